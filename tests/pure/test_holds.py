"""One plan each: who answers for a tuple, and what holds an operation."""

import math
from dataclasses import replace

from fgaops.planning.delegation import Scope
from fgaops.planning.observed.state import Backoff, Brake, Inspection, Lack
from fgaops.planning.operations import effects
from fgaops.planning.operations.tuples import with_intent
from fgaops.resources.conditions import Reason, waiting
from tests.e2e.space import entry
from tests.pure.making import LIMIT, key, owner, plan_of, planner_of
from tests.pure.outlines import outline

A, B, C = (f"user:{name} viewer doc:1" for name in "abc")
BAN, TYPO = "user:a blocked doc:1", "user:a veiwer doc:2"
DOWN = waiting(Reason.SERVER_UNAVAILABLE, "down")
UNREADABLE = {"configMapRef": {"name": "f", "key": "t.csv"}}
EXCLUSIVE = [{"object": "doc:1", "relation": "viewer"}]
ENDS = "1970-01-01T00:00:10Z"


def expired(*tuples, **fields):
    first = owner("a", *tuples, stored=tuples, expiresAt=ENDS)
    record = {"expiries": first.expiry.pack(first.inventory)}
    return owner("a", stored=tuples, status=record, now=20, **fields)


def test_a_tuple_that_another_has_written_is_written_again_and_waits_for_nothing():
    ban = owner("c", BAN, suspend=True)
    assert outline(owner("a", A, stored=[A]), owner("b", A), ban) == [
        "the grant a viewer (b shared M) goes",
        "the block a blocked (c declared M narrows FAULT) waits until its FGATuple is cured",
        "  (Suspended)",
        "a: Reconciled: 1 tuple in the store",
        "c: Suspended: spec.suspend is set; nothing is written to OpenFGA",
    ]


def test_one_that_a_read_has_shown_is_only_recorded():
    assert outline(owner("a", A, B, pending=[A, C]), found={key(A): None, key(B): None}, now=0) == [
        "the revocation of c viewer (a dropped narrows WINDOW) waits for the rest of the apply",
        "a: Progressing: waiting with 1 change: the revocation of c viewer waits for the rest",
        "  of the apply | Still in the store: c viewer",
        "a is to record ['perhaps c viewer', 'a viewer', 'b viewer']",
    ]


def test_a_dropped_tuple_waits_for_its_heir():
    assert outline(owner("a", limited=[A]), owner("b", entry(A, max=1))) == [
        "the grant a viewer (b shared M limit) goes",
        "a: Progressing: waiting for FGATuple n/b to take over its tuples",
    ]


def test_an_heir_with_another_condition_inherits_nothing():
    assert outline(owner("a", stored=[A]), owner("b", entry(A, max=1))) == [
        "the revocation of a viewer (a dropped narrows) goes",
        "the grant a viewer (b declared M limit widens) goes",
        "the revocation of a viewer (b declared narrows) goes",
    ]


def test_an_heir_whose_status_is_in_doubt_is_waited_for():
    owners = owner("a", stored=[A]), owner("b", entry(A, max=1), pending=[A])
    assert outline(*owners, backoffs={"b": Backoff(DOWN, 101)}) == [
        "the grant a viewer (b declared M limit widens BACKOFF) waits for another try",
        "  (ServerUnavailable)",
        "the revocation of a viewer (b declared narrows BACKOFF) waits for another try",
        "  (ServerUnavailable)",
        "a: Progressing: waiting for FGATuple n/b to take over its tuples",
        "b: ServerUnavailable: down",
    ]


def test_of_those_who_drop_it_the_least_able_revokes_it():
    def revoker(*owners):
        return [operation.owner for operation in plan_of(*owners).order.tuples]

    plain = [owner("x", stored=[A]), owner("y", stored=[A])]
    assert revoker(*plain) == ["y"]
    assert revoker(owner("typo", TYPO, stored=[A]), owner("z", stored=[A])) == ["typo"]
    assert revoker(plain[0], replace(plain[1], is_gone=True)) == ["x"]
    assert revoker(plain[0], expired(A)) == ["x"]


def test_a_loser_records_what_is_its_own_and_forgets_what_is_not():
    winner = owner(
        "a", entry(A, max=1), entry(B, max=1), entry(C, max=1), limited=[B], suspend=True
    )
    loser = owner("b", A, B, C, pending=[A, B, C])
    assert outline(winner, loser, found={key(A): None, key(C): Lack.ABSENT})[-6:] == [
        "  (Suspended)",
        "a: Suspended: spec.suspend is set; nothing is written to OpenFGA",
        "b: TupleConflict!: a viewer: the older FGATuple n/a declares it with another condition",
        "  | b viewer: the older FGATuple n/a declares it with another condition | c viewer:",
        "  the older FGATuple n/a declares it with another condition",
        "b is to record ['a viewer']",
    ]


def test_what_may_be_in_the_store_stays_while_nobody_can_read_it():
    assert outline(owner("a", stored=[A], pending=[B], **UNREADABLE)) == [
        "a: SourceNotFound!: ConfigMap f is missing, or lacks the label fgaops.dev/watch:",
        '  "true"',
    ]


def test_but_not_past_its_time():
    assert outline(expired(A, **UNREADABLE)) == [
        "the revocation of a viewer (a expired narrows) goes"
    ]


def test_nor_outside_its_delegation():
    assert outline(owner("a", stored=[A], scope=Scope(("doc:2",)), **UNREADABLE)) == [
        "the revocation of a viewer (a undelegated narrows) goes"
    ]


def test_a_stored_tuple_with_a_wrong_condition_stays_as_it_is():
    row = "user:a owner doc:1"
    assert outline(
        owner("a", entry(row, max=1), entry(f"{row}1", max=1), stored=[row], pending=[f"{row}1"])
    ) == [
        "a: TupleInvalid!: spec.tuples[0]: a owner: doc#owner allows only [user] |",
        "  spec.tuples[1]: a owner1: doc#owner allows only [user]",
    ]


def test_an_inventory_of_another_store_holds_everything():
    one = owner("a", A, stored=[A, B])
    assert outline(replace(one, inventory=replace(one.inventory, store_id="X"))) == [
        "the grant a viewer (a declared M widens FAULT) waits until its FGATuple has left a",
        "  former store",
        "a: Progressing: waiting with 1 change: the grant a viewer waits until its FGATuple has",
        "  left a former store",
    ]


def test_a_closed_store_takes_only_revocations():
    one = owner("a", A, BAN, "user:c blocked doc:1", stored=[B], pending=[BAN], exclusive=EXCLUSIVE)
    assert outline(one, closed=DOWN, is_ending=True) == [
        "the revocation of b viewer (a dropped narrows) goes",
        "the block a blocked (a declared M narrows FAULT) waits until its FGATuple is cured",
        "  (ServerUnavailable)",
    ]


def test_what_the_next_fgastore_has_taken_over_is_forgotten():
    assert outline(owner("a", stored=[A]), inherited={key(A)}) == [
        "a: Reconciled: 0 tuples in the store",
        "a is to record []",
    ]


def test_until_exclusive_has_been_read_it_stands_for_anything():
    assert outline(
        owner("a", "user:a owner doc:2", BAN, exclusive=EXCLUSIVE),
        owner("b", "user:b cleared doc:1"),
    ) == [
        "what may have to go from (a unread narrows READ) waits for a read of the store",
        "what may have to go from (a unread narrows READ) waits for a read of the store",
        "the grant a owner doc:2 (a declared M widens READ) waits for a read of the store",
        "the block a blocked (a declared M narrows) goes",
        "the grant b cleared (b declared M widens) waits for what may have to go from by",
        "  FGATuple n/a, which waits for a read of the store",
        "b: Progressing: waiting with 1 change: the grant b cleared waits for what may have to",
        "  go from by FGATuple n/a, which waits for a read of the store",
    ]


def test_exclusive_spares_what_is_declared_or_not_delegated():
    one, others = (
        owner("a", exclusive=EXCLUSIVE, scope=Scope(("doc:1",))),
        owner("b", B, stored=[B]),
    )
    found = frozenset(map(key, (A, B, "user:a owner doc:1")))
    assert outline(one, others, inspections={"a": Inspection(one.inspection_version, found)}) == [
        "the revocation of a viewer (a exclusive narrows) goes",
        "b: Reconciled: 1 tuple in the store",
    ]


def test_a_read_that_fails_is_reported_and_holds_no_unrelated_grant():
    one, seen = (
        owner("a", "user:a owner doc:2", exclusive=EXCLUSIVE),
        Inspection(None, failure=DOWN),
    )
    assert (
        outline(one, inspections={"a": seen})[2]
        == "the grant a owner doc:2 (a declared M widens) goes"
    )


def test_a_failed_read_is_what_its_resource_reports():
    assert (
        outline(owner("a", exclusive=EXCLUSIVE), inspections={"a": Inspection(None, failure=DOWN)})[
            -1
        ]
        == "a: ServerUnavailable: down"
    )


def test_a_delegate_waits_until_all_its_edits_have_been_read():
    one = owner("a", "user:a owner doc:1", stored=["user:b viewer doc:2"], scope=Scope(("doc:1",)))
    assert outline(one, unread={"n"}) == [
        "the revocation of b viewer doc:2 (a undelegated narrows) goes",
        "the grant a owner (a declared M widens READ) waits for a read of the store",
    ]


def test_a_back_off_of_the_resource_holds_all_of_it_until_it_ends():
    facts = {"backoffs": {"a": Backoff(DOWN, 100)}}
    assert plan_of(owner("a", A), now=99, **facts).wake_at == 100
    assert plan_of(owner("a", A), **facts).wake_at == math.inf
    assert outline(owner("a", A), now=99, **facts) == [
        "the grant a viewer (a declared M widens BACKOFF) waits for another try",
        "  (ServerUnavailable)",
        "a: ServerUnavailable: down",
    ]


def test_a_tuple_that_the_server_refuses_is_named_with_its_place():
    failures = {key(A): Backoff(DOWN, 101), key(B): Backoff(DOWN, 101, is_refusal=True)}
    assert outline(owner("a", A, B), failures=failures) == [
        "the grant a viewer (a declared M widens BACKOFF) waits for another try",
        "  (ServerUnavailable)",
        "the grant b viewer (a declared M widens BACKOFF) waits for another try",
        "  (ServerUnavailable)",
        "a: TupleInvalid!: spec.tuples[1]: b viewer: down",
    ]


def test_a_failure_holds_no_longer_than_it_says():
    assert outline(owner("a", A), failures={key(A): Backoff(DOWN, 100)}) == [
        "the grant a viewer (a declared M widens) goes"
    ]


def test_a_contest_holds_a_repair_and_no_edit():
    contests = dict.fromkeys(map(key, (A, B)), Backoff(DOWN, 101))
    assert outline(
        owner("a", A, B, stored=[A]), found={key(A): Lack.ABSENT}, contests=contests
    ) == [
        "the grant a viewer (a drift M widens BACKOFF) waits for another try",
        "  (ServerUnavailable)",
        "the grant b viewer (a declared M widens) goes",
    ]


def test_a_repair_waits_for_no_edit_but_a_grant_waits_for_any_repair():
    owners = owner("a", A, stored=[A]), owner("b", BAN, suspend=True), owner("d", B)
    owners += (owner("c", "user:b blocked doc:1", stored=["user:b blocked doc:1"], suspend=True),)
    found = dict.fromkeys(map(key, (A, "user:b blocked doc:1")), Lack.ABSENT)
    assert outline(*owners, found=found)[:7] == [
        "the grant a viewer (a drift M widens) goes",
        "the block a blocked (b declared M narrows FAULT) waits until its FGATuple is cured",
        "  (Suspended)",
        "the grant b viewer (d declared M widens) waits for the block b blocked by FGATuple",
        "  n/c, which waits until its FGATuple is cured (Suspended)",
        "the block b blocked (c drift M narrows FAULT) waits until its FGATuple is cured",
        "  (Suspended)",
    ]


def test_the_brake_holds_what_it_has_judged_and_the_rest_waits_for_that():
    brake = Brake(0, held={"a": frozenset([key(A)])}, held_at={"a": 0})
    assert outline(owner("a", "user:a owner doc:2", stored=[A, B]), brake=brake) == [
        "the revocation of a viewer (a dropped narrows BRAKE) is held back by the FGAStore's",
        "  revocationLimit",
        "the revocation of b viewer (a dropped narrows WINDOW) has yet to be counted against",
        "  revocationLimit",
        "the grant a owner doc:2 (a declared M widens BRAKE) is held back by the FGAStore's",
        "  revocationLimit",
        "a: RevocationsHeld!: the revocationLimit of FGAStore n/s holds back 1 revocation: a",
        "  viewer. Its status says how to approve them; to keep the tuples, revert the edit",
    ]


def test_a_fault_does_not_name_what_only_waits_out_its_window():
    assert outline(owner("a", TYPO, stored=[A, BAN]), now=0.5) == [
        "the lift of a blocked (a dropped widens FAULT) waits until its FGATuple is cured",
        "  (TupleInvalid)",
        "the revocation of a viewer (a dropped narrows WINDOW) waits for the rest of the apply",
        "a: TupleInvalid!: spec.tuples[0]: a veiwer doc:2: type 'doc' has no relation 'veiwer'",
        "  | Still in the store: a blocked",
    ]


MEMBER, BANNED_TEAM = "user:a member team:x", "team:x#member blocked doc:1"
TEAM = ("doc", "team:x#member")


def test_a_member_waits_a_second_for_a_read_of_the_teams_uses():
    planner, observed = planner_of(owner("a", stored=[MEMBER]))
    assert (list(planner.effects.missing), planner.effects.followed) == ([TEAM], {TEAM})
    ends = [planner.plan(observed, now).wake_at for now in (0.9, 1)]
    assert ends == [1, 10]


def test_a_team_with_too_many_uses_counts_as_the_model_says():
    assert (
        outline(owner("a", stored=[MEMBER]), links={TEAM: None}, now=5)[0]
        == "the revocation of a member team:x (a dropped narrows widens WINDOW) waits for the rest"
    )


def test_a_team_that_is_only_banned_makes_its_members_blocks():
    owners = owner("a", MEMBER, TYPO), owner("b", stored=["user:b member team:x"])
    assert outline(*owners, links={TEAM: {key(BANNED_TEAM)}}, now=5)[:4] == [
        "the block a member team:x (a declared M narrows) goes",
        "the lift of b member team:x (b dropped widens WINDOW) waits for the rest of the apply",
        "b: Progressing: waiting to lift 1 block, which goes last | Still in the store: b",
        "  member team:x",
    ]


def test_only_so_many_links_are_read_at_once(monkeypatch):
    monkeypatch.setattr(effects, "_MOST_LINKS_AT_ONCE", 2)
    planner, _ = planner_of(owner("a", stored=[f"user:a member team:{n}" for n in range(4)]))
    assert (len(planner.effects.missing), len(planner.effects.unread)) == (2, 4)


def test_the_intent_makes_pending_all_that_is_about_to_change():
    one = owner(
        "a", A, entry(B, max=1), "user:d viewer doc:1", stored=[B, C, "user:d viewer doc:1"]
    )
    plan = plan_of(one, found={key("user:d viewer doc:1"): Lack.ABSENT})
    intent = with_intent(one, plan.inventory_of(one), plan.order.tuples, "S")
    assert (list(intent.applied), intent.pending) == (
        [key("user:d viewer doc:1")],
        {*map(key, (A, B, C))},
    )
    again = replace(one, inventory=intent)
    assert with_intent(again, intent, plan.order.tuples, "S") is intent
    outdated = [str(o) for o in plan.order.tuples if o.outdates(one.inventory)]
    assert [text.replace("user:", "") for text in outdated] == [
        "the revocation of c viewer doc:1",
        "the grant b viewer doc:1",
        "the revocation of b viewer doc:1",
    ]


def test_several_conflicts_are_listed():
    winner = owner("a", entry(A, max=1), entry(B, max=1), limited=[A, B])
    assert winner.inventory.applied[key(A)] == LIMIT
    assert outline(winner, owner("b", A, B)) == [
        "a: Reconciled: 2 tuples in the store",
        "b: TupleConflict!: a viewer: the older FGATuple n/a declares it with another condition",
        "  | b viewer: the older FGATuple n/a declares it with another condition",
    ]
