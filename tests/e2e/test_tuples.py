"""Edits, ownership and bad tuples."""

import time
import uuid

import pytest

from testbed.processes import wait_for
from testbed.proxy import Fault
from tests.e2e.observer import writes
from tests.e2e.space import MODEL, entry

A, B, C = (f"user:{name} viewer doc:1" for name in "abc")


@pytest.fixture
def space(space, proxy):
    return space.with_model(server={"url": proxy.url})


def deletions(space):
    changes = space.openfga.changes(space.store_id)
    return [c["tuple_key"]["user"] for c in changes if c["operation"].endswith("DELETE")]


def test_tuples_are_written_revoked_and_nothing_else_is_touched(space, proxy):
    space.openfga.write(space.store_id, "user:app viewer doc:1")
    space.tuples("one", **entry(C, max=5))
    space.tuples("list", A, B, A)
    status = space.ready("FGATuple", "list")
    assert (status["declared"], status["applied"]) == (2, 2)
    space.ready("FGATuple", "one")
    assert space.openfga.check(space.store_id, C, context={"used": 4})
    assert not space.openfga.check(space.store_id, C, context={"used": 5})
    space.tuples("list", A)
    space.holds(A, C, "user:app viewer doc:1")
    space.delete("FGATuple", "one")
    space.delete("FGATuple", "list")
    assert space.stored().keys() == {"user:app viewer doc:1"}
    assert {write["authorization_model_id"] for write in writes(proxy)} == {status["modelId"]}
    assert [e for e in space.list("Event") if e["involvedObject"]["kind"] == "FGATuple"] == []


def test_a_shared_tuple_lasts_until_the_last_declarer_goes(space):
    space.openfga.write(space.store_id, A)  # the application's, until declared
    for name in ("x", "y"):
        space.tuples(name, A)
        space.ready("FGATuple", name)
    space.delete("FGATuple", "x")
    assert deletions(space) == []
    space.delete("FGATuple", "y")
    assert space.stored() == {}


@pytest.mark.parametrize("spec", [{"suspend": True}, {"metadata": {"bad": []}}])
def test_a_declarer_that_may_not_write_still_keeps_a_shared_tuple(space, spec):
    space.tuples("x", A)
    space.ready("FGATuple", "x")
    space.tuples("y", A, B, **spec)
    space.until("FGATuple", "y", lambda resource: "conditions" in resource["status"])
    space.delete("FGATuple", "x")
    assert space.stored().keys() == {A}
    space.delete("FGATuple", "y")
    assert space.stored() == {}


def test_a_tuple_moved_in_one_apply_is_never_revoked(space):
    space.tuples("x", A, B)
    space.ready("FGATuple", "x")
    space.tuples("x", B)
    space.tuples("y", A)
    assert space.ready("FGATuple", "x")["applied"] == space.ready("FGATuple", "y")["applied"] == 1
    assert (space.stored().keys(), deletions(space)) == ({A, B}, [])


def test_a_resource_that_is_pruned_before_its_successor_comes_leaves_no_gap(space):
    space.tuples("old", A, B)
    space.ready("FGATuple", "old")
    space.delete("FGATuple", "old", wait=False)
    time.sleep(0.15)
    space.tuples("new", A, B)
    space.gone("FGATuple", "old")
    assert (space.ready("FGATuple", "new")["applied"], deletions(space)) == (2, [])


def test_many_resources_that_are_pruned_before_their_successors_come_leave_no_gap(space):
    tuples = [f"user:{n} viewer doc:1" for n in range(30)]
    for number, declared in enumerate(tuples):
        space.tuples(f"old{number}", declared)
    space.holds(*tuples)
    for number in range(len(tuples)):
        space.delete("FGATuple", f"old{number}", wait=False)
    for number, declared in enumerate(tuples):
        time.sleep(0.1)
        space.tuples(f"new{number}", declared)
    space.ready("FGATuple", "new29")
    assert deletions(space) == []


@pytest.mark.parametrize(("comes_first", "revoked"), [(True, []), (False, ["user:a"])])
def test_a_deletion_waits_for_edits_that_follow_it_but_not_for_work_under_way(
    space, comes_first, revoked
):
    def edit_others(count):
        for _ in range(count):
            space.tuples("other", B, metadata={"n": str(uuid.uuid4())})
            time.sleep(0.05)

    space.tuples("old", A)
    space.ready("FGATuple", "old")
    time.sleep(1) if comes_first else edit_others(5)
    space.delete("FGATuple", "old", wait=False)
    edit_others(50)
    space.tuples("new", A)
    space.ready("FGATuple", "new")
    assert deletions(space) == revoked


def test_the_older_condition_wins_until_its_resource_goes(space):
    space.tuples("first", entry(A, max=1))
    space.ready("FGATuple", "first")
    space.tuples("second", A, B)
    status = space.reason("FGATuple", "second", "TupleConflict", f"{space.name}/first", A)
    assert (status["declared"], status["applied"]) == (2, 1)
    for name in ("second", "first"):
        space.nudge("FGATuple", name)
    assert (space.stored()[A]["context"], deletions(space)) == ({"max": 1}, [])
    space.delete("FGATuple", "first")
    space.ready("FGATuple", "second")
    assert space.stored() == {A: None, B: None}


def test_an_older_resource_that_adds_a_tuple_displaces_the_younger(space):
    space.tuples("first", B)
    space.tuples("second", A)
    space.ready("FGATuple", "second")
    space.tuples("first", B, entry(A, max=1))
    space.reason("FGATuple", "second", "TupleConflict")
    space.ready("FGATuple", "first")
    assert space.stored()[A]["context"] == {"max": 1}


def test_exclusive_removes_and_reports_only_the_undeclared(space):
    space.openfga.write(space.store_id, C, "user:c editor doc:1", "user:c viewer doc:2")
    space.tuples("guard", A, exclusive=[{"object": "doc:1", "relation": "viewer"}])
    space.tuples("other", B)
    space.ready("FGATuple", "guard")
    expected = (A, B, "user:c editor doc:1", "user:c viewer doc:2")
    assert space.stored().keys() == set(expected)
    assert C in space.event("UndeclaredRemoved")
    space.openfga.write(space.store_id, "user:late viewer doc:1")
    space.holds(*expected)


def test_each_user_switches_in_one_transaction_after_the_leavers_have_left(space, proxy):
    def many(relation, users):
        return [f"user:{n} {relation} doc:1" for n in users]

    space.tuples("t", *many("viewer", range(200)))
    space.ready("FGATuple", "t")
    proxy.calls.clear()
    space.tuples("t", *many("editor", range(100, 300)))
    space.ready("FGATuple", "t")
    users = [
        [
            {key["user"] for key in write.get(part, {}).get("tuple_keys", ())}
            for part in ("writes", "deletes")
        ]
        for write in writes(proxy)
    ]
    assert [(len(new), len(old), len(new & old)) for new, old in users] == [
        (0, 100, 0),
        (50, 50, 50),
        (50, 50, 50),
        (100, 0, 0),
    ]


def test_context_compares_as_the_server_stores_it(space, proxy):
    def declare(**condition):
        space.tuples("t", entry(A) | {"condition": {"name": "limit", **condition}})
        space.nudge("FGATuple", "t")
        space.ready("FGATuple", "t")
        return len(deletions(space))

    assert [declare(), declare(context={})] == [0, 0]
    assert [declare(context={"max": 1}), declare(context={"max": 1.0})] == [1, 1]
    proxy.calls.clear()
    assert declare(context={"max": 2}) == 2
    calls = [
        call.body for call in proxy.calls if call.is_tuple_write or call.path.endswith("/read")
    ]
    deleted = next(index for index, body in enumerate(calls) if b"deletes" in body)
    assert b'"writes"' in calls[deleted + 1]


def test_a_replacement_that_does_not_fit_deletes_nothing(space):
    space.tuples("t", entry(A, max=1))
    space.ready("FGATuple", "t")
    space.tuples("t", entry(A, max=True))
    space.reason("FGATuple", "t", "TupleInvalid", "must be of type int")
    assert space.stored()[A]["context"] == {"max": 1}


@pytest.mark.parametrize(
    ("typo", "cause", "is_stalled"),
    [("user:c veiwer doc:1", "no relation 'veiwer'", False), ("c viewer doc:1", "type:id", True)],
)
def test_a_typo_stops_new_grants_but_not_revocations(space, typo, cause, is_stalled):
    space.tuples("t", A, "user:leaver viewer doc:1")
    space.ready("FGATuple", "t")
    space.tuples("t", A, B, typo)
    space.tuples("neighbour", C)
    space.reason("FGATuple", "t", "TupleInvalid", "spec.tuples[2]", cause)
    space.ready("FGATuple", "neighbour")
    assert space.stored().keys() == {A, C}
    assert space.is_stalled("FGATuple", "t") == is_stalled


def test_a_tuple_that_only_the_server_refuses_delays_no_other(space, proxy):
    refusal = Fault(status=400, body='{"code": "validation_error", "message": "not this one"}')
    proxy.fail(refusal, lambda call: call.is_tuple_write and b"user:b" in call.body)
    space.patch("FGAStore", "s", spec={"suspend": True})
    space.reason("FGAStore", "s", "Suspended")
    space.tuples("bad", B)
    space.tuples("good", A, C)
    space.reason("FGATuple", "good", "StoreNotReady", "Suspended")
    space.patch("FGAStore", "s", spec={"suspend": False})
    space.reason("FGATuple", "bad", "TupleInvalid", "spec.tuples[0]", "not this one")
    space.ready("FGATuple", "good")
    assert len(writes(proxy)[0]["writes"]["tuple_keys"]) == 3
    assert space.stored().keys() == {A, C}


def test_tuples_are_written_when_the_model_catches_up(space):
    space.tuples("t", "user:a owner doc:1")
    space.tuples("pinned", "user:b owner doc:1", modelRef={"name": "m"})
    space.reason("FGATuple", "t", "TupleInvalid")
    space.model(
        "next", dsl=MODEL.replace("define editor", "define owner: [user]\n    define editor")
    )
    space.ready("FGATuple", "t")
    space.reason("FGATuple", "pinned", "TupleInvalid")
    assert space.stored().keys() == {"user:a owner doc:1"}


def test_without_an_fgamodel_tuples_follow_the_stores_latest(space):
    model = space.openfga.models(space.store_id)[0]
    space.store("bare")
    space.tuples("t", A, storeRef={"name": "bare"})
    space.reason("FGATuple", "t", "ModelNotReady")
    bare = space.ready("FGAStore", "bare")["storeId"]
    space.openfga.post(f"/stores/{bare}/authorization-models", model)
    space.ready("FGATuple", "t")
    assert space.openfga.tuples(bare) == {A: None}


def test_a_missing_or_unreadable_file_changes_nothing(space):
    header = "User_Type;User_ID;Relation;Object_Type;Object_ID\r\n"
    good = f"{header}user; 007 ;viewer;doc;1\r\n\r\nuser;b;viewer;doc;1\r\n"
    space.config_map("grants", {"t.csv": good.encode("utf-16")})
    space.tuples("t", configMapRef={"name": "grants", "key": "t.csv"})
    space.holds("user:007 viewer doc:1", B)
    space.config_map("grants", {"t.csv": f"{header}user;b;viewer\r\n"})
    space.reason("FGATuple", "t", "SourceInvalid", "t.csv:2")
    space.delete("ConfigMap", "grants")
    space.reason("FGATuple", "t", "SourceNotFound")
    space.nudge("FGATuple", "t")
    assert deletions(space) == []
    space.config_map("grants", {"t.csv": f"{header}user;b;viewer;doc;1\r\nuser;c;x;doc;1"})
    space.reason("FGATuple", "t", "TupleInvalid", "t.csv[1] (line 3)")
    assert space.stored().keys() == {B}
    space.delete("ConfigMap", "grants")
    space.delete("FGATuple", "t")
    assert space.stored() == {}


def uuid_tuples(count):
    return [f"user:{uuid.uuid4()} viewer doc:{uuid.uuid4()}" for _ in range(count)]


def test_five_thousand_tuples_can_all_be_replaced_and_one_costs_one_write(space, proxy):
    for tuples in (uuid_tuples(5000), uuid_tuples(5000)):
        space.tuples("t", *tuples)
        space.ready("FGATuple", "t")
    assert space.stored().keys() == set(tuples)
    proxy.calls.clear()
    space.tuples("t", A, *tuples[1:])
    space.ready("FGATuple", "t")
    assert len(writes(proxy)) == 1


def test_too_many_tuples_are_refused_before_any_write(space, proxy):
    rows = "".join(f"user,{n},viewer,doc,1\n" for n in range(10_001))
    space.config_map("big", {"t.csv": "user_type,user_id,relation,object_type,object_id\n" + rows})
    space.tuples("many", configMapRef={"name": "big", "key": "t.csv"})
    space.tuples("heavy", *uuid_tuples(8000))
    space.reason("FGATuple", "many", "TooLarge", "10,000")
    space.reason("FGATuple", "heavy", "TooLarge", "bytes")
    assert writes(proxy) == []


def test_an_inventory_of_a_later_format_is_left_alone(space):
    space.tuples("t", A)
    inventory = space.ready("FGATuple", "t")["inventory"] | {"format": "v99"}
    space.patch("FGATuple", "t", status={"inventory": inventory})
    space.delete("FGATuple", "t", wait=False)
    assert space.reason("FGATuple", "t", "InventoryUnreadable")["inventory"] == inventory
    space.patch("FGATuple", "t", status={"inventory": {"format": "v1"}})
    space.gone("FGATuple", "t")
    assert space.stored() == {}


def test_a_removed_finalizer_is_put_back(space):
    space.tuples("t", A)
    space.ready("FGATuple", "t")
    space.patch("FGATuple", "t", metadata={"finalizers": None})
    assert wait_for(lambda: space.get("FGATuple", "t")["metadata"].get("finalizers")) == [
        "fgaops.dev/finalizer"
    ]
