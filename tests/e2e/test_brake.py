"""A brake on mass revocation."""

import re

from testbed.processes import wait_for
from tests.e2e.space import MODEL, entries
from tests.e2e.test_commands import manifest
from tests.e2e.test_renames import OLD

GUARD = [{"object": "doc:1", "relation": "viewer"}]
MANY = [f"user:{n} viewer doc:1" for n in range(30)]
LEAVER, OTHER = "user:leaver viewer doc:2", "user:other viewer doc:2"


def declare(space, name, *tuples, **spec):
    space.tuples(name, *tuples, **spec)
    space.ready("FGATuple", name)


def hold(space, count):
    status = space.reason("FGAStore", "s", "RevocationsHeld", f"holds back {count} revocation")
    assert status["heldRevocations"]["count"] == count
    return status


def approve(space, count):
    """With the very command that status gives."""
    message = hold(space, count)["conditions"][0]["message"]
    space.cluster.kubectl(*re.search(r"kubectl (.*)", message)[1].split())


def changes(space):
    return space.openfga.changes(space.store_id)


def test_a_large_revocation_raises_an_event_even_without_a_limit(space, shared_operator):
    before = shared_operator.metric("fgaops_mass_revocations_total")
    declare(space.with_model(), "t", *(f"user:{n} viewer doc:1" for n in range(150)))
    declare(space, "t", "user:0 viewer doc:1")
    assert (
        space.event("MassRevocation")
        == f"revoked 149 tuples, for the FGATuples {space.name}/t (149)"
    )
    assert shared_operator.metric("fgaops_mass_revocations_total") == before + 1


def test_a_bad_render_is_held_whole_and_a_revert_writes_nothing(lone, start_operator, api_proxy):
    operator = start_operator(kubeconfig=api_proxy.kubeconfig)
    declare(lone.with_model(revocationLimit=10), "t", *MANY, LEAVER)
    declare(lone, "other", OTHER)
    lone.tuples("t", LEAVER, "user:intruder viewer doc:1")
    held = hold(lone, 30)["heldRevocations"]
    assert MANY[0] in held["examples"]
    assert operator.metric("fgaops_revocations_held") == 30

    lone.tuples("t", "user:intruder viewer doc:1")
    lone.delete("FGATuple", "other")
    lone.holds(*MANY)
    lone.reason("FGATuple", "t", "RevocationsHeld", "30 revocations")

    before = changes(lone)
    operator.stop()
    api_proxy.calls.clear()
    operator.start()
    operator.wait_until_ready()
    wait_for(lambda: operator.metric("fgaops_drift_verifications_total"))
    assert [call.path for call in api_proxy.calls if call.method != "GET"] == []
    declare(lone, "t", *MANY)
    assert "heldRevocations" not in lone.ready("FGAStore", "s")
    assert changes(lone) == before


def test_an_approval_is_for_just_that_set_and_serves_once(space):
    declare(space.with_model(revocationLimit=10), "t", *MANY, LEAVER)
    space.tuples("t", LEAVER, *MANY[:5])
    stale = hold(space, 25)["heldRevocations"]["digest"]
    space.tuples("t", LEAVER, *MANY[:1], *MANY[-1:])
    hold(space, 28)
    space.kubectl("annotate", "fgastore", "s", f"fgaops.dev/approveRevocations={stale}")
    space.nudge("FGAStore", "s")
    assert len(space.stored()) == 31
    for _ in range(2):
        declare(space, "t", *MANY, LEAVER)
        space.tuples("t", LEAVER)
        approve(space, 30)
        space.holds(LEAVER)
    declare(space, "t")  # what was approved does not use up the limit


def test_small_changes_add_up_across_a_restart(lone, start_operator):
    operator = start_operator()
    declare(lone.with_model(revocationLimit=10), "t", *MANY)
    declare(lone, "t", *MANY[6:])
    for step in ("count", "hold"):
        operator.stop()
        if step == "hold":
            lone.patch("FGAStore", "s", status={"recentRevocations": None})  # as ten minutes later
        lone.tuples("t", *MANY[12:])
        operator.start()
        lone.nudge("FGATuple", "t")
        lone.reason("FGATuple", "t", "RevocationsHeld")
        hold(lone, 6)
    lone.store(revocationLimit=12)
    lone.holds(*MANY[12:])


def test_the_way_back_from_a_prune_made_by_mistake(space):
    space.with_model(revocationLimit=10)
    for number, declared in enumerate(MANY):
        space.tuples(f"t{number}", declared)
    space.holds(*MANY)
    before = changes(space)
    space.kubectl("delete", "fgatuples", "--all", "--wait=false")
    hold(space, 30)
    for number in range(30):
        space.patch("FGATuple", f"t{number}", spec={"deletionPolicy": "Retain"})
        space.gone("FGATuple", f"t{number}")
    declare(space, "again", *MANY)
    space.ready("FGAStore", "s")
    assert changes(space) == before


def test_exclusive_counts_too(space):
    space.with_model(revocationLimit=10).openfga.write(space.store_id, *MANY)
    space.tuples("t", exclusive=[{"object": "doc:1", "relation": "viewer"}])
    hold(space, 30)
    assert len(space.stored()) == 30
    approve(space, 30)
    space.holds()


def test_a_withdrawn_delegation_and_the_end_of_a_drain_are_never_held(space, new_space):
    guest = new_space()
    space.with_model(revocationLimit=0, delegations=[{"namespace": guest.name, "objects": ["*"]}])
    declare(guest, "t", *MANY, storeRef={"name": "s", "namespace": space.name})
    declare(space, "t", "user:a editor doc:1")
    space.store(revocationLimit=0)
    space.model(dsl=MODEL.replace("editor", "writer"), drainPeriod="1s")
    space.tuples("t", "user:a writer doc:1")
    space.holds("user:a writer doc:1")


def test_plan_says_when_the_brake_would_act(space):
    def plan(*tuples):
        change = manifest("FGATuple", "t", tuples=entries(*tuples))
        return space.fgaops("plan", "-f", "-", stdin=change).stdout

    declare(space.with_model(revocationLimit=10), "t", *MANY)
    assert "revocationLimit" not in plan(*MANY[10:])
    declare(space, "t", *MANY[1:])
    assert "! revocationLimit would hold 10 revocations for approval" in plan(*MANY[11:])


def test_a_leaver_passes_beside_a_hold_of_exclusive(space):
    declare(space.with_model(revocationLimit=10), "t", LEAVER, OTHER)
    space.openfga.write(space.store_id, *MANY)
    space.tuples("t", LEAVER, OTHER, exclusive=GUARD)
    hold(space, 30)
    space.tuples("t", OTHER, exclusive=GUARD)
    space.holds(*MANY, OTHER)
    hold(space, 30)


def test_tuples_that_go_with_their_relation_are_held_too(space):
    editors = [text.replace("viewer", "editor") for text in MANY]
    declare(space.with_model(revocationLimit=10), "t", *editors, LEAVER)
    without = MODEL.replace("    define editor: [user, team#member]\n", "")
    space.model(dsl=without.replace(" or editor", ""))
    space.tuples("t", LEAVER)
    hold(space, 30)
    assert len(space.stored()) == 31


def test_the_blocks_of_a_held_change_wait_with_it(space):
    space.store(revocationLimit=10)
    space.model(dsl=OLD)
    declare(space, "t", *MANY)
    before = changes(space)
    space.tuples("t", *(text.replace("viewer", "blocked") for text in MANY))
    hold(space, 30)
    declare(space, "t", *MANY)
    space.ready("FGAStore", "s")
    assert changes(space) == before


def test_observe_holds_nothing(space):
    declare(space.with_model(revocationLimit=10), "t", *MANY)
    space.tuples("t")
    hold(space, 30)
    space.store(revocationLimit=10, mode="Observe")
    assert "heldRevocations" not in space.ready("FGAStore", "s")
    space.store(revocationLimit=10)
    hold(space, 30)


def test_a_limit_raised_while_no_operator_runs_ends_the_hold(lone, start_operator):
    operator = start_operator()
    declare(lone.with_model(revocationLimit=10), "t", *MANY)
    lone.tuples("t")
    lone.reason("FGATuple", "t", "RevocationsHeld")
    operator.stop()
    lone.store(revocationLimit=1000)
    operator.start()
    lone.holds()


def test_a_restart_keeps_a_hold_of_exclusive_and_writes_nothing(lone, start_operator, api_proxy):
    operator = start_operator(kubeconfig=api_proxy.kubeconfig)
    lone.with_model(revocationLimit=10).openfga.write(lone.store_id, *MANY)
    lone.tuples("t", exclusive=GUARD)
    hold(lone, 30)
    lone.reason("FGATuple", "t", "RevocationsHeld")
    operator.stop()
    api_proxy.calls.clear()
    operator.start()
    operator.wait_until_ready()
    wait_for(lambda: operator.metric("fgaops_openfga_requests_total", operation="ReadChanges") > 3)
    assert [call.path for call in api_proxy.calls if call.method != "GET"] == []


def test_the_way_back_from_a_prune_of_the_store_too(space):
    declare(space.with_model(revocationLimit=10, deletionPolicy="Delete"), "t", *MANY)
    store, before = space.store_id, changes(space)
    space.kubectl("delete", "fgastores,fgamodels,fgatuples", "--all", "--wait=false")
    hold(space, 30)
    space.patch("FGAStore", "s", spec={"deletionPolicy": "Retain"})
    space.patch("FGATuple", "t", spec={"deletionPolicy": "Retain"})
    space.gone("FGAStore", "s")
    declare(space.with_model(revocationLimit=10, deletionPolicy="Delete"), "t", *MANY)
    assert (space.store_id, changes(space)) == (store, before)


def test_one_who_leaves_while_no_operator_runs_passes_beside_a_hold(lone, start_operator):
    operator = start_operator()
    declare(lone.with_model(revocationLimit=10), "t", *MANY, LEAVER)
    lone.tuples("t", LEAVER)
    lone.reason("FGATuple", "t", "RevocationsHeld")
    operator.stop()
    lone.tuples("t")
    operator.start()
    lone.holds(*MANY)
    hold(lone, 30)
