"""An expiry is on time, whatever else is wrong."""

from tests.simulation.git import Add, Amend, Drop, Gate, Remove, Rename, SetFile, SetStore
from tests.simulation.steps import Approve, Kill, Meddle, Wait
from tests.stories.telling import ANNE, BLOCKED, EDITOR, TYPO, VIEWER, Look, commit, story


def brief(text, file="a", limit=None):
    """It ends in the story's second 3."""
    return Add(file, text, limit, expires_in=8)


def test_a_grant_and_a_ban_end_on_time():
    steps = [Look(("nextExpiry",)), Wait(6), Look(("nextExpiry", "expired"))]
    assert story([brief(VIEWER), brief(BLOCKED), ANNE], *steps) == [
        "0 a.nextExpiry: 2023-11-14T22:30:08Z",
        "3 -user:eve viewer doc:1",
        "3 -user:eve blocked doc:1",
        "6 a: Reconciled: 1 tuple in the store; 2 expired",
        "6 a.expired: 2",
    ]


def test_behind_a_held_model_that_renames_it():
    assert story([brief(VIEWER)], commit(Rename("viewer", "reader"), Gate("tests")), Wait(8)) == [
        "3 -user:eve viewer doc:1",
        "8 m: TestsFailed: spec.tests[0]: check user:eve can_view doc:1: expected true, got",
        "   false",
        "8 a: Reconciled: 0 tuples in the store; 1 expired",
    ]


def test_in_both_forms_during_a_drain():
    assert story([brief(VIEWER)], commit(Rename("viewer", "reader")), Wait(8)) == [
        "0 bridge #3",
        "0 +user:eve reader doc:1",
        "1 model #4",
        "1 publish #4",
        "3 -user:eve reader doc:1, -user:eve viewer doc:1",
        "8 a: Reconciled: 0 tuples in the store; 1 expired",
    ]


def test_under_suspension_though_its_row_has_gone():
    edit = commit(SetFile("a", "suspend", True), Drop(VIEWER))
    assert story([brief(VIEWER), brief(ANNE)], edit, Wait(8)) == [
        "3 -user:anne viewer doc:1, -user:eve viewer doc:1",
        "8 a: Suspended: spec.suspend is set; nothing is written to OpenFGA",
    ]


def test_beside_a_typo():
    assert story([brief(VIEWER), brief(BLOCKED)], commit(SetFile("a", "typo", TYPO)), Wait(8)) == [
        "3 -user:eve viewer doc:1",
        "3 -user:eve blocked doc:1",
        "8 a: TupleInvalid: spec.tuples[2]: user:eve blokced doc:2: type 'doc' has no",
        "   relation 'blokced'",
    ]


def test_in_a_file_that_cannot_be_read_and_after_a_restart():
    steps = [commit(SetFile("file", "is_unreadable", True)), Wait(1), Kill(), Wait(8)]
    assert story([brief(VIEWER, "file"), Add("file", ANNE)], *steps) == [
        "3 -user:eve viewer doc:1",
        "9 file: SourceInvalid: t.json:1:2: invalid JSON: Expecting value |     [",
    ]


def test_the_loser_of_a_conflict_takes_over():
    assert story([brief(VIEWER, limit=1), Add("b", VIEWER, 2)], Look(), Wait(8)) == [
        "0 b: TupleConflict: user:eve viewer doc:1: the older FGATuple home/a declares it",
        "   with another condition",
        "3 -user:eve viewer doc:1",
        "3 +user:eve viewer doc:1 with 2",
        "8 a: Reconciled: 0 tuples in the store; 1 expired",
    ]


def test_a_shared_tuple_lasts_until_the_last_time():
    assert story([brief(VIEWER), Add("b", VIEWER, expires_in=12)], Wait(12)) == [
        "7 -user:eve viewer doc:1",
        "12 a: Reconciled: 0 tuples in the store; 1 expired",
        "12 b: Reconciled: 0 tuples in the store; 1 expired",
    ]


def test_an_observed_store_keeps_it_until_the_mode_ends():
    steps = [commit(SetStore("mode", "Observe")), Wait(8), Look(), commit(SetStore("mode", None))]
    assert story([brief(VIEWER)], *steps, Wait(5)) == [
        "8 a: WouldChange: would revoke 1 tuple: user:eve viewer doc:1",
        "8 -user:eve viewer doc:1",
        "13 a: Reconciled: 0 tuples in the store; 1 expired",
    ]


def test_a_grant_that_is_renewed_again_and_again_is_no_contest():
    steps = [step for _ in range(5) for step in (commit(Amend(VIEWER, expires_in=2)), Wait(4))]
    assert story([VIEWER], *steps) == [
        "2 -user:eve viewer doc:1",
        "4 +user:eve viewer doc:1",
        "6 -user:eve viewer doc:1",
        "8 +user:eve viewer doc:1",
        "10 -user:eve viewer doc:1",
        "12 +user:eve viewer doc:1",
        "14 -user:eve viewer doc:1",
        "16 +user:eve viewer doc:1",
        "18 -user:eve viewer doc:1",
        "20 a: Reconciled: 0 tuples in the store; 1 expired",
    ]


def test_the_brake_does_not_hold_it():
    assert story([SetStore("revocationLimit", 0), brief(VIEWER)], Wait(8)) == [
        "3 -user:eve viewer doc:1",
        "8 a: Reconciled: 0 tuples in the store; 1 expired",
    ]


def test_it_ends_a_revocation_that_the_brake_holds():
    start = [SetStore("revocationLimit", 0), Add("a", VIEWER, expires_in=10), ANNE]
    assert story(start, commit(Remove("a")), Wait(3), Kill(), Wait(8)) == [
        "5 -user:eve viewer doc:1",
        "11 s: RevocationsHeld: revocationLimit holds back 1 revocation: user:anne viewer",
        "   doc:1",
        "11 a: RevocationsHeld: the revocationLimit of FGAStore home/s holds back 1",
        "   revocation: user:anne viewer doc:1",
    ]


def test_a_time_that_an_edit_puts_in_the_past_is_an_edit():
    edit = commit(Amend(VIEWER, expires_in=-(10**9)), Amend(ANNE, expires_in=-(10**9)))
    steps = [edit, Wait(5), Look(), Approve(), Wait(5)]
    assert story([SetStore("revocationLimit", 1), VIEWER, ANNE], *steps) == [
        "5 s: RevocationsHeld: revocationLimit holds back 2 revocations: user:anne viewer",
        "   doc:1; user:eve viewer doc:1",
        "5 a: RevocationsHeld: the revocationLimit of FGAStore home/s holds back 2",
        "   revocations: user:anne viewer doc:1; user:eve viewer doc:1",
        "5 -user:anne viewer doc:1, -user:eve viewer doc:1",
        "10 a: Reconciled: 0 tuples in the store; 2 expired",
    ]


def test_what_had_expired_before_it_was_declared_is_revoked_once():
    steps = [
        Meddle(VIEWER),
        commit(Add("a", VIEWER, expires_in=-100)),
        Wait(5),
        Meddle(VIEWER),
        Kill(),
    ]
    assert story([], *steps, Wait(5)) == [
        "1 -user:eve viewer doc:1",
        "10 a: Reconciled: 0 tuples in the store; 1 expired",
    ]


def test_nobody_inherits_a_tuple_that_ends_for_both():
    start = [brief(VIEWER, "b"), brief(VIEWER, limit=2)]
    assert story(start, commit(Add("a", ANNE)), Wait(8))[:2] == [
        "0 +user:anne viewer doc:1",
        "3 -user:eve viewer doc:1",
    ]


def test_an_application_may_grant_again_what_has_expired():
    start = [Add("a", VIEWER, expires_in=8), Add("a", ANNE, expires_in=20)]
    edits = commit(Add("a", EDITOR, expires_in=-5)), Wait(5), commit(Drop(ANNE)), Wait(5)
    assert story(start, Wait(10), Meddle(VIEWER), Wait(15), *edits) == [
        "3 -user:eve viewer doc:1",
        "15 -user:anne viewer doc:1",
        "35 a: Reconciled: 0 tuples in the store; 2 expired",
    ]
