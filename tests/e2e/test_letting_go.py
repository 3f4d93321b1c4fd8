"""Handing a store to another FGAStore or another cluster, and meeting a second writer."""

import time

import pytest

from testbed.processes import wait_for
from tests.e2e.space import Space, entry

A, B, C = (f"user:{name} viewer doc:1" for name in "abc")
GUARD = [{"object": "doc:1", "relation": "viewer"}]


def deletions(space, store):
    changes = space.openfga.changes(store)
    return [c["tuple_key"]["user"] for c in changes if c["operation"].endswith("DELETE")]


def test_deleting_a_suspended_store_leaves_it_and_all_its_tuples(space, new_space):
    guest = new_space()
    spec = {
        "deletionPolicy": "Delete",
        "delegations": [{"namespace": guest.name, "objects": ["*"]}],
    }
    space.with_model(**spec).tuples("early", A)
    space.tuples("late", B)
    guest.tuples("t", C, storeRef={"name": "s", "namespace": space.name})
    space.holds(A, B, C)
    store = space.store_id
    space.store(**spec, suspend=True)
    space.reason("FGAStore", "s", "Suspended")
    space.delete("FGATuple", "early", wait=False)
    space.delete("FGAStore", "s")
    space.gone("FGATuple", "early")
    space.delete("FGATuple", "late")
    guest.delete("FGATuple", "t")
    assert (space.openfga.stores(f"{space.name}/s"), deletions(space, store)) == ([store], [])
    left = ["get", "events", "--field-selector=reason=LeftBehind"]
    wait_for(lambda: f"store {store} and all its tuples" in space.cluster.kubectl(*left).stdout)


def test_an_fgastore_that_waits_inherits_the_store(space):
    space.with_model(name=space.name, deletionPolicy="Delete")
    store = space.store_id
    space.store("next", name=space.name)
    space.reason("FGAStore", "next", "StoreAlreadyBound")
    space.delete("FGAStore", "s")
    assert (
        [space.ready("FGAStore", "next")["storeId"]] == [store] == space.openfga.stores(space.name)
    )


@pytest.mark.parametrize("prunes_first", [True, False])
def test_renaming_store_model_and_tuples_in_one_commit_leaves_no_gap(space, prunes_first):
    space.with_model(name=space.name, deletionPolicy="Delete").tuples("t", A, B)
    store = space.ready("FGATuple", "t")["storeId"]

    def prune():
        for kind, name in (("FGATuple", "t"), ("FGAModel", "m"), ("FGAStore", "s")):
            space.delete(kind, name, wait=False)

    def create():
        space.model("m2", store="s2")
        space.store("s2", name=space.name, deletionPolicy="Delete")
        space.tuples("t2", A, C, storeRef={"name": "s2"})

    for step in (prune, create) if prunes_first else (create, prune):
        step()
        time.sleep(0.1)
    assert space.ready("FGATuple", "t2")["storeId"] == store
    assert (space.openfga.tuples(store).keys(), deletions(space, store)) == ({A, C}, ["user:b"])
    assert len(space.openfga.models(store)) == 1
    space.delete("FGATuple", "t2")
    assert space.openfga.tuples(store) == {}


def test_the_runbook_for_moving_to_another_cluster(space, lone, start_operator):
    def apply(cluster, **store):
        cluster.store(**store)
        cluster.model(publish={"configMapName": "ids"})
        cluster.tuples("t", A, B, exclusive=GUARD)
        for kind, name in (("FGAStore", "s"), ("FGAModel", "m"), ("FGATuple", "t")):
            cluster.ready(kind, name)
        return cluster.get("ConfigMap", "ids")["data"]

    start_operator()
    old, new = space, lone
    ids = apply(old, deletionPolicy="Delete")
    store, before = old.store_id, old.openfga.changes(old.store_id)
    assert apply(new, storeId=store, mode="Observe") == ids
    old.patch("FGAStore", "s", spec={"suspend": True})
    old.reason("FGAStore", "s", "Suspended")
    new.store(storeId=store)
    new.until("FGATuple", "t", lambda resource: resource["status"]["applied"] == 2)
    old.kubectl("delete", "fgastores,fgamodels,fgatuples", "--all")
    assert (old.openfga.changes(store), len(old.openfga.models(store))) == (before, 1)
    new.tuples("t", A)
    new.holds(A)


def test_two_operators_that_disagree_back_off_and_say_so(space, lone, start_operator):
    start_operator()
    space.with_model().tuples("t", A, B)
    space.ready("FGATuple", "t")
    lone.with_model(storeId=space.store_id).tuples("t", A, exclusive=GUARD)

    def reasons():
        return [
            one.status("FGATuple", "t").get("conditions", [{}])[0].get("reason")
            for one in (space, lone)
        ]

    wait_for(lambda: "Contested" in reasons())
    settled = len(space.openfga.changes(space.store_id))
    time.sleep(2)  # several rounds, if they went on
    assert len(space.openfga.changes(space.store_id)) == settled <= 8
    [event] = (e for e in space.list("Event") if e["reason"] == "DriftRepaired")
    assert event["count"] == 3
    lone.tuples("t", A, B, exclusive=GUARD)
    for one in (space, lone):
        one.ready("FGATuple", "t")


def test_a_revocation_that_someone_undoes_is_reported(space):
    space.with_model().tuples("t", A, B)
    space.ready("FGATuple", "t")
    space.tuples("t", A)
    space.ready("FGATuple", "t")
    space.nudge("FGAStore", "s")
    assert space.events("RevocationUndone") == []
    space.openfga.write(space.store_id, B)
    assert B in space.event("RevocationUndone")
    space.ready("FGAStore", "s")


def test_two_installs_with_their_own_leases_do_not_both_work_a_store(lone, start_operator):
    elsewhere = Space(lone.cluster, lone.openfga)
    flags = [[], [f"--lease-namespace={elsewhere.name}"]]
    installs = [start_operator("--lease-name=shared", *more, elect=True) for more in flags]
    names = [f"s{n}" for n in range(5)]
    for name in names:
        lone.store(name)
    for name in names:
        assert [lone.ready("FGAStore", name)["storeId"]] == lone.openfga.stores(
            f"{lone.name}/{name}"
        )
    assert elsewhere.name in lone.event("SecondOperator")

    lone.with_model().tuples("t", A)
    lone.ready("FGATuple", "t")
    assert sorted(one.metric("fgaops_tuples_written_total") for one in installs) == [0, 1]
    next(one for one in installs if one.metric("fgaops_tuples_written_total")).stop()
    lone.delete("FGATuple", "t")
    assert lone.stored() == {}


def test_a_contested_tuple_that_leaves_git_is_revoked_at_once(space):
    space.with_model().tuples("t", entry(A, max=1), B)
    space.ready("FGATuple", "t")
    for repairs in range(4):
        wait_for(lambda n=repairs: sum(e["count"] for e in repaired(space)) == n)
        space.openfga.delete(space.store_id, A)
        if repairs == 3:
            space.openfga.write(space.store_id, entry(A, max=999))
    space.reason("FGATuple", "t", "Contested")
    space.tuples("t", B)
    wait_for(lambda: A not in space.stored(), 20)  # the pause is 30 s


def repaired(space):
    return [event for event in space.list("Event") if event["reason"] == "DriftRepaired"]


def test_a_rename_that_takes_seconds_to_apply_leaves_no_gap(lone, start_operator):
    start_operator("--move-window=1")
    lone.with_model(name=lone.name)
    grants = {f"t{n}": f"user:{n} viewer doc:1" for n in range(10)}
    for name, grant in grants.items():
        lone.tuples(name, grant)
    lone.holds(*grants.values())
    store = lone.store_id
    lone.kubectl("delete", "fgastores,fgamodels,fgatuples", "--all", "--wait=false")
    lone.store("s2", name=lone.name)
    lone.model("m2", store="s2")
    for name, grant in grants.items():
        lone.tuples(f"new-{name}", grant, storeRef={"name": "s2"})
        time.sleep(0.3)
    for name in grants:
        lone.ready("FGATuple", f"new-{name}")
    assert deletions(lone, store) == []
