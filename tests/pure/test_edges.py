"""Small facts of planning that no story turns on."""

from dataclasses import replace

import pytest

from fgaops.language.model import digest_of
from fgaops.language.terms import Effect
from fgaops.planning.desired.inference import Evidence, infer
from fgaops.planning.desired.managed import Managed
from fgaops.planning.holds.brake import approved, brake_of, digest_to_approve, mark_of, review
from fgaops.planning.observed.expiry import record_of_gone
from fgaops.planning.observed.models import Edit, Models, Settings, rank
from fgaops.planning.observed.state import Brake, Inspection, Lack, Observed
from fgaops.planning.operations.kinds import Cause
from fgaops.planning.operations.tuples import with_intent
from fgaops.planning.status import unseen_in_words
from fgaops.planning.stranded import Stranded, in_words
from fgaops.resources.conditions import NotReadyError, Reason
from fgaops.resources.inventory import Inventory
from fgaops.resources.names import Kind
from fgaops.resources.tuples import TupleSpec
from tests.e2e.space import entry
from tests.pure.making import (
    DSL,
    LIMIT,
    MODEL,
    compiled,
    fgatuple,
    key,
    owner,
    owners_of,
    plan_of,
    planner_of,
    resource,
)
from tests.pure.outlines import draining, editing, model

A, B, C = (f"user:{name} viewer doc:1" for name in "abc")
BAN = "user:a blocked doc:1"
EXCLUSIVE = [{"object": "doc:1", "relation": "viewer"}]
ENDS = "1970-01-01T00:00:10Z"


def renames_between(old, new):
    evidence = Evidence([], [], lambda _: False, frozenset())
    found = infer(compiled(old), compiled(new), set(), evidence)
    return [(rename.as_status()["from"], rename.as_status()["to"]) for rename in found]


def test_a_userset_is_renamed_with_its_relation():
    assert renames_between(DSL, DSL.replace("member", "staff")) == [("team#member", "team#staff")]


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("[team#member]", "[team#lead]"),
        ("[team#member]", "[team]"),
        ("[team#member]", "[team:*]"),
        ("[team]", "[folder]"),
    ],
)
def test_another_kind_of_user_that_was_there_before_is_no_rename(old, new):
    base = DSL.replace("define member: [user]", "define member: [user]\n    define lead: [user]")
    first, second = (base.replace("cleared: [user]", f"cleared: {kind}") for kind in (old, new))
    assert renames_between(first, second) == []


def test_a_type_that_goes_is_not_renamed_to_one_that_was_there():
    old = DSL.replace("type team", "type bot\ntype team").replace(
        "cleared: [user]", "cleared: [bot]"
    )
    assert renames_between(old, DSL) == []


def test_a_renamed_type_s_relations_are_matched_by_what_they_serve():
    old = "model\n  schema 1.1\ntype user\ntype doc\n  relations\n    define a: [user]\n"
    old += "    define b: [user]\n    define can_read: a\n    define can_write: b\n"
    new = old.replace("doc", "page").replace(" a", " x").replace(" b", " y")
    assert renames_between(old, new) == [("doc", "page"), ("doc#a", "page#x"), ("doc#b", "page#y")]


def test_an_approval_serves_once_and_keeps_what_had_passed():
    brake = Brake(0, held={"a": frozenset([key(A)])}, passed={"a": frozenset([key(B)])})
    after = approved(brake)
    assert (after.held, after.passed) == ({}, {"a": {key(A), key(B)}})
    assert after.approved == digest_to_approve(brake)
    assert digest_to_approve(replace(after, held=brake.held)) != digest_to_approve(brake)


def test_the_last_approval_outlasts_a_restart():
    store = resource(Kind.STORE, "s", spec={}, status={"approvedRevocations": "abc"})
    assert brake_of(store).approved == "abc"


def test_without_a_limit_nothing_is_held_or_counted():
    held = {"a": frozenset([key(A)])}
    observed = Observed(brake=Brake(None, held=held, held_at={"a": 1}, passed=held))
    assert review(observed, [], lambda _: True, 5, 0) == (Brake(), 0)


def reviewed(one, brake, **facts):
    planner, observed = planner_of(one, brake=brake, **facts)
    return review(observed, planner.operations(), lambda _: True, 0, 7)


def test_a_hold_grows_by_later_revocations():
    brake = Brake(0, held={"a": frozenset([key(A)])}, held_at={"a": 1})
    after, passed = reviewed(owner("a", stored=[A, B]), brake)
    assert (after.held, after.held_at, passed) == ({"a": {key(A), key(B)}}, {"a": 7}, 0)


def test_what_was_approved_during_a_restart_passes_and_no_more():
    inventory = owner("a", stored=[A, B]).inventory
    mark = mark_of("a", inventory, Brake(0, held={"a": frozenset([key(A), key(C)])}))
    one = owner("a", B, stored=[A, B], exclusive=EXCLUSIVE, status={"heldRevocations": mark})
    other = key("user:d viewer doc:1")
    for found, held in (({key(C)}, {}), ({key(C), other}, {"a": {key(C), other}})):
        seen = {"a": Inspection(one.inspection_version, frozenset(found))}
        after, _ = reviewed(one, Brake(0, approved="since"), inspections=seen)
        assert after.held == held
        assert key(A) in after.passed["a"]


def test_exclusive_spares_what_another_has_declared_since_the_read():
    guard, other = owner("a", exclusive=EXCLUSIVE), owner("b", "user:b veiwer doc:1", B)
    seen = {"a": Inspection(guard.inspection_version, frozenset([key(A), key(B)]))}
    operations = plan_of(guard, other, inspections=seen).diffs["a"].operations
    assert [(one.key, one.cause) for one in operations] == [(key(A), Cause.EXCLUSIVE)]


def test_what_exclusive_finds_has_waited_since_the_read_began():
    guard = owner("a", B, exclusive=EXCLUSIVE)
    planner, observed = planner_of(guard)
    seen = {"a": Inspection(guard.inspection_version, frozenset([key(A)]))}
    list(planner.refresh(replace(observed, inspections=seen), ["a"], 5))
    assert {(one.key, one.since) for one in planner.operations()} == {(key(A), 0), (key(B), 0)}


def test_a_pending_tuple_of_an_unreadable_fgatuple_expires_too():
    first = owner("a", A, pending=[A], expiresAt=ENDS)
    fields = {"pending": [A], "status": {"expiries": first.expiry.pack(first.inventory)}}
    before, after = (
        owner("a", configMapRef={"name": "f", "key": "t.csv"}, now=now, **fields) for now in (5, 20)
    )
    assert (before.keeps(key(A)), after.keeps(key(A))) == (True, False)
    assert plan_of(before).order.tuples == []
    assert [one.cause for one in plan_of(after).order.tuples] == [Cause.EXPIRED]


def test_the_record_of_expired_tuples_knows_each_one():
    expiry = owner("a", A, B, expiresAt=ENDS, now=20).expiry
    as_in_the_first_version = digest_of(sorted([A, B]))[-16:]
    records = ("", record_of_gone([key(A)]), "v2.!", as_in_the_first_version, "0" * 16)
    both = {key(A), key(B)}
    unseen = [expiry.unseen(Inventory(), record) for record in records]
    assert unseen == [both, {key(B)}, both, set(), both]
    assert record_of_gone([]) is None


def test_a_record_of_expiries_for_another_inventory_is_not_applied():
    first = owner("a", A, B, stored=[A, B], expiresAt=ENDS)
    record = {"expiries": first.expiry.pack(first.inventory)}
    assert owner("a", stored=[C], status=record, now=20).expiry.times == {}


def test_a_deletion_is_recorded_only_by_who_has_the_tuple():
    holder, stranger = owner("a", stored=[A]), owner("b", stored=[B])
    deletion = plan_of(holder).order.tuples
    assert with_intent(holder, Inventory("S"), deletion, "S").pending == {key(A)}
    assert with_intent(stranger, holder.inventory, deletion, "S").pending == {key(A)}
    assert with_intent(stranger, stranger.inventory, deletion, "S") is stranger.inventory


def test_a_member_is_a_block_while_the_team_s_ban_is_on_its_way():
    leaver = owner("a", stored=["user:a member team:x"])
    links = {("doc", "team:x#member"): set()}

    def effect(*others):
        return plan_of(leaver, *others, links=links).diffs["a"].operations[0].effect

    assert effect() is Effect.GRANT
    assert Effect.BLOCK in effect(owner("b", "team:x#member blocked doc:1"))


def test_a_rebuild_keeps_the_order_of_fgamodels():
    def ranked(**status):
        return rank(resource(Kind.MODEL, "m", status=status))

    assert ranked(modelId="9", order="1") < ranked(modelId="2") < ranked()
    assert ranked(modelId="ZZZ") < ranked()


def test_an_fgamodel_is_not_suspended_unless_it_says_so_or_might():
    def is_suspended(**fields):
        spec = {"storeRef": {"name": "s"}, "dsl": DSL, **fields}
        return Settings.of(resource(Kind.MODEL, "m", spec=spec)).is_suspended

    assert (is_suspended(), is_suspended(suspend=True), is_suspended(later=1)) == (
        False,
        True,
        True,
    )


def test_a_spec_that_makes_no_sense_without_a_later_field_says_that_nothing_is_revoked():
    body = fgatuple("a", user=None, secretRef={"name": "x"})
    with pytest.raises(NotReadyError, match=r"spec\.secretRef.*neither write nor revoke") as caught:
        body.spec(TupleSpec)
    assert caught.value.state.reason is Reason.UNKNOWN_FIELD


def test_a_too_new_fgatuple_writes_no_ban_and_holds_up_the_grant_beside_it():
    plan = plan_of(owner("a", BAN, stored=[B], later=1), owner("b", A))
    assert [one.key for one in plan.batch()] == [key(B)]


def test_a_tuple_is_stranded_by_its_condition():
    narrower = compiled(DSL.replace("viewer: [user, user with limit,", "viewer: [user,"))
    stranded = Stranded(narrower, MODEL, Managed(owners_of()), is_complete=False)
    stranded.note_stored({key(A): LIMIT, key(B): None})
    assert in_words(stranded.as_status(only_new=True)).startswith("1 stored tuple or more (")
    stranded = Stranded(narrower, narrower, Managed(owners_of()), is_complete=False)
    stranded.note_stored({key(A): LIMIT})
    assert stranded.as_status(only_new=True)["count"] == 0


def test_blocks_that_old_pods_cannot_see_are_named():
    operations = plan_of(owner("a", entry(BAN, max=1))).order.tuples
    assert unseen_in_words(operations).endswith(f"with their new condition: {BAN}")


def test_writes_of_one_form_are_each_judged_by_their_own_tuple():
    def writes(one, **facts):
        operations = plan_of(one, **facts).diffs["a"].operations
        return {str(o.key): o for o in operations if o.is_write}

    members = "user:a member team:x", "user:a member team:y"
    links = {
        ("doc", "team:x#member"): {key("team:x#member blocked doc:1")},
        ("doc", "team:y#member"): set(),
    }
    found = writes(owner("a", *members, stored=[A]), links=links)
    assert [Effect.BLOCK in found[text].effect for text in members] == [True, False]

    changed, new, lost = (f"user:{name} viewer doc:2" for name in "abc")
    facts = {"found": {key(lost): Lack.ABSENT}}
    found = writes(owner("a", changed, new, lost, limited=[changed], stored=[lost]), **facts)
    assert [(found[text].replaces, found[text].cause) for text in (changed, new, lost)] == [
        (True, Cause.DECLARED),
        (False, Cause.DECLARED),
        (False, Cause.DRIFT),
    ]

    found = writes(owner("a", entry(changed, max=1), new))
    assert [found[text].condition for text in (changed, new)] == [LIMIT, None]

    moved, fresh = (f"user:{name} reader doc:1" for name in "ab")
    models = editing(
        model("reader: [user]"), model("viewer: [user]"), renamed=["doc#viewer to doc#reader"]
    )
    found = writes(owner("a", moved, fresh, stored=["user:a viewer doc:1"]), models=models)
    assert [found[text].cause for text in (moved, fresh)] == [Cause.RENAMED, Cause.DECLARED]

    # While a revert is held, a ban's old form is written; a ban declared by the old name waits.
    new, old = (
        model(f"{ban}: [user]", f"viewer: [user] but not {ban}") for ban in ("banned", "blocked")
    )
    [drain] = draining(new, old, renamed=["doc#blocked to doc#banned"]).states
    reverting = replace(drain, edit=Edit(old, 0, 0, True, None))
    models = Models((reverting,), drain.live, is_latest_ours=True)
    found = writes(owner("a", "user:b banned doc:1", BAN), models=models)
    assert [bool(found[text].needs) for text in ("user:b blocked doc:1", BAN)] == [False, True]
