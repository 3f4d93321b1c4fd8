"""Restores of etcd, of resources, and of OpenFGA's database."""

import shutil
import signal
import time
from functools import partial

import pytest

from testbed.cluster import running_cluster
from testbed.processes import wait_for
from tests.e2e.space import MODEL, Space

A, B, C = (f"user:{name} viewer doc:1" for name in "abc")
WIDER = MODEL.replace("type team", "type more\ntype team")
KINDS = ("ConfigMap", "FGAModelRevision", "FGAStore", "FGAModel", "FGATuple")
CRDS = "/apis/apiextensions.k8s.io/v1/customresourcedefinitions"


class TestInItsOwnCluster:
    @pytest.fixture
    def lone(self, openfga, stack):
        cluster = stack.enter_context(running_cluster(controllers=False))
        cluster.install_crds()
        return Space(cluster, openfga)

    def test_after_a_restore_of_etcd_a_leaver_still_leaves(self, lone, start_operator, tmp_path):
        first = start_operator()
        lone.with_model().tuples("t", A, B)
        lone.ready("FGATuple", "t")
        first.stop()
        with lone.cluster.stopped() as data:
            shutil.copytree(data, tmp_path / "snapshot")
        operator = start_operator()
        for number in range(200):
            lone.tuples("t", A, B, metadata={"n": number})
        lone.ready("FGATuple", "t")
        with lone.cluster.stopped() as data:
            shutil.rmtree(data)
            shutil.copytree(tmp_path / "snapshot", data)
        lone.tuples("t", A)
        lone.holds(A)
        assert "gone back in time" in operator.log.read_text()
        operator.popen.terminate()
        assert operator.popen.wait(30) == 0

    @pytest.mark.parametrize("are_modules_first", [False, True])
    def test_deleting_the_crds_ends_in_plain_words_and_the_brake_holds(
        self, lone, start_operator, are_modules_first
    ):
        operator = start_operator()
        lone.with_model(revocationLimit=1).tuples("t", A, B)
        store = lone.ready("FGATuple", "t")["storeId"]
        lone.cluster.kubectl("delete", "crd", "fgatuples.fgaops.dev", "--wait=false")
        lone.reason("FGAStore", "s", "RevocationsHeld", "2 revocations")
        if are_modules_first:  # the others then go while the watches start anew
            lone.cluster.kubectl("delete", "crd", "fgamodules.fgaops.dev", "--wait=false")
            wait_for(lambda: "are left out" in operator.log.read_text(), pause=0.05)
        for plural in ("fgamodelrevisions", "fgamodels", "fgastores"):
            lone.cluster.http.delete(f"{CRDS}/{plural}.fgaops.dev").raise_for_status()
        assert operator.popen.wait(90) == 1
        assert "lacks the CRDs" in operator.log.read_text()
        assert "Traceback" not in operator.log.read_text()
        assert lone.openfga.tuples(store).keys() == {A, B}


def with_history(space):
    space.store()
    for revision, dsl in (("m-1", MODEL), ("m-2", WIDER)):
        space.model(dsl=dsl, publish={"configMapName": "ids"})
        space.ready("FGAModel", "m")
        space.until("FGAModelRevision", revision, bool)  # Ready does not wait for a slow write
    space.tuples("t", A)
    space.ready("FGATuple", "t")


def restore(backup, space):
    """As Velero does: new UIDs, and neither owners nor status."""
    for kind, item in backup:
        metadata = {key: item["metadata"].get(key) for key in ("name", "labels", "annotations")}
        body = {key: item[key] for key in ("spec", "data") if key in item} | {"metadata": metadata}
        body |= {"kind": kind, "apiVersion": "v1" if kind == "ConfigMap" else "fgaops.dev/v1alpha1"}
        space.cluster.http.post(space.path(kind), json=body).raise_for_status()


def backup_of(space, kinds=KINDS):
    return [(kind, item) for kind in kinds for item in space.list(kind)]


def test_an_orphaned_config_map_and_revisions_are_taken_back(space):
    with_history(space)
    space.kubectl("delete", "fgamodel", "m", "--cascade=orphan")
    model = space.model(
        publish={"configMapName": "ids"}, dsl=WIDER.replace("more", "most"), revisionHistoryLimit=2
    )
    status = space.ready("FGAModel", "m")
    assert space.get("ConfigMap", "ids")["data"]["FGA_MODEL_ID"] == status["modelId"]
    owned = [space.get("ConfigMap", "ids"), *space.list("FGAModelRevision")]
    assert [item["metadata"]["name"] for item in owned] == ["ids", "m-2", "m-3"]
    assert {item["metadata"]["ownerReferences"][0]["uid"] for item in owned} == {
        model["metadata"]["uid"]
    }


def test_a_copy_in_another_namespace_never_keeps_the_originals_ids(space, new_space):
    with_history(space)
    copy = new_space()
    restore(backup_of(space, ("ConfigMap", "FGAModelRevision", "FGAModel", "FGATuple")), copy)
    copy.gone("ConfigMap", "ids")
    restore(backup_of(space, ["FGAStore"]), copy)
    status = copy.ready("FGAModel", "m")
    assert copy.get("ConfigMap", "ids")["data"]["FGA_STORE_ID"] == copy.store_id != space.store_id
    assert status["revision"] == 3
    copy.delete("FGATuple", "t")
    assert space.stored().keys() == {A}


def dump(postgres, space):
    """Returns what puts the store's rows back as they are now."""
    store, database, tables = space.store_id, space.openfga.database, ("tuple", "changelog")
    where = f"WHERE store = '{store}'"
    save = (f'CREATE TABLE "{t}{store}" AS SELECT * FROM {t} {where};' for t in tables)
    postgres.sql(database, "".join(save))
    load = (f'DELETE FROM {t} {where}; INSERT INTO {t} SELECT * FROM "{t}{store}";' for t in tables)
    return partial(postgres.sql, database, f"BEGIN; {''.join(load)} COMMIT;")


def wait_for_polls(operator, count):
    def reads():
        return operator.metric("fgaops_openfga_requests_total", operation="ReadChanges")

    before = reads()
    wait_for(lambda: reads() >= before + count)


@pytest.mark.parametrize("restarts", [False, True])
def test_a_database_from_an_older_dump_is_noticed(lone, start_operator, postgres, restarts):
    operator = start_operator()
    lone.with_model().tuples("t", A, B)
    store = lone.ready("FGATuple", "t")["storeId"]
    load = dump(postgres, lone)
    lone.tuples("t", A, C)
    lone.ready("FGATuple", "t")
    wait_for_polls(operator, 3)
    if restarts:
        operator.stop()
    load()
    if restarts:
        operator.start()
    else:
        lone.event("StoreRewound")
    lone.reason("FGAStore", "s", "RevokedTuplesBack", f"1 revoked tuple is back: {B}")
    assert B in lone.event("RevokedTuplesBack")
    lone.holds(A, B, C)
    lone.openfga.delete(store, B)
    lone.ready("FGAStore", "s")


def test_a_copy_with_status_under_another_install_leaves_the_original_alone(lone, start_operator):
    start_operator()
    lone.with_model().tuples("t", A, B)
    lone.ready("FGATuple", "t")
    copy, store = Space(lone.cluster, lone.openfga), lone.store_id
    for kind, item in backup_of(lone, ("FGAStore", "FGAModel", "FGATuple")):
        restore([(kind, item)], copy)
        copy.patch(kind, item["metadata"]["name"], status=item["status"])
    original, lone.name = lone.name, copy.name  # the fixture watches the namespace of `lone`
    start_operator()
    lone.name = original
    copy.until("FGATuple", "t", lambda t: t["status"].get("storeId") not in (None, store))
    copy.delete("FGATuple", "t")
    assert len(lone.openfga.changes(store)) == 2


def test_a_dump_from_between_two_changes_of_one_poll_is_noticed(lone, start_operator, postgres):
    operator = start_operator("--drift-interval=3")
    lone.with_model().tuples("t", A, B)
    lone.ready("FGATuple", "t")
    wait_for_polls(operator, 1)
    lone.openfga.write(lone.store_id, "user:app viewer doc:9")
    load = dump(postgres, lone)
    lone.tuples("t", A, C)
    lone.ready("FGATuple", "t")
    wait_for_polls(operator, 1)
    load()
    lone.reason("FGAStore", "s", "RevokedTuplesBack", B)


@pytest.mark.parametrize("after", [[A], [A, B, C]], ids=["revocation", "grant"])
def test_a_dump_is_noticed_though_the_operator_has_seen_no_change(
    lone, start_operator, postgres, after
):
    first = start_operator()
    lone.with_model().tuples("t", A, B)
    lone.ready("FGATuple", "t")
    load = dump(postgres, lone)
    lone.tuples("t", *after)
    lone.ready("FGATuple", "t")
    first.stop()
    time.sleep(3)  # past where a new reader of the feed starts
    wait_for_polls(start_operator(), 3)
    load()
    lone.event("StoreRewound")
    lone.holds(*{*after, B})


def test_a_slow_commit_is_no_restore(lone, start_operator, postgres):
    operator, openfga = start_operator(), lone.openfga
    lone.with_model().tuples("t", A, B)
    store = lone.ready("FGATuple", "t")["storeId"]
    database, where = openfga.database, f"WHERE store = '{store}'"
    lone.tuples("t", A)
    lone.holds(A)
    time.sleep(3)

    # The changes take their places in the feed at once, and the first commits late.
    operator.popen.send_signal(signal.SIGSTOP)
    openfga.write(store, B)
    late = f"{where} AND ulid = (SELECT max(ulid) FROM changelog {where})"
    hide = f'CREATE TABLE "late{store}" AS SELECT * FROM changelog {late};'
    hide += f"DELETE FROM changelog {late};"
    started = f"UPDATE tuple SET inserted_at = inserted_at - interval '20 s' {where};"
    postgres.sql(database, hide + started)
    openfga.write(store, *(f"user:{number} viewer doc:2" for number in range(100)))
    operator.popen.send_signal(signal.SIGCONT)
    wait_for_polls(operator, 4)
    postgres.sql(database, f'INSERT INTO changelog SELECT * FROM "late{store}"')
    assert B in lone.event("RevocationUndone")
    assert lone.events("StoreRewound") + lone.events("RevokedTuplesBack") == []
