"""Who answers for a tuple: sharing, conflicts, delegates, drift and exclusive."""

import pytest

from tests.simulation.git import (
    FUTURE,
    Add,
    Drop,
    Move,
    Reassign,
    Remove,
    Rename,
    Reshape,
    SetFile,
    SetStore,
)
from tests.simulation.steps import Fail, Meddle, Until, Wait
from tests.stories.telling import ANNE, BLOCKED, PUBLIC, TYPO, VIEWER, Look, commit, story

OUTSIDER = "user:eve viewer doc:2"
EXCLUSIVE = SetFile("a", "exclusive", "viewer")


def test_a_shared_tuple_lasts_until_the_last_one_drops_it():
    steps = [commit(Remove("a")), Wait(5), commit(Remove("b")), Wait(5)]
    assert story([VIEWER, Add("b", VIEWER)], *steps) == ["6 -user:eve viewer doc:1"]


def test_the_older_resource_wins_a_conflict():
    steps = [commit(Add("b", VIEWER, 2), Add("b", ANNE), Add("file", VIEWER)), Wait(5), Look()]
    assert story([Add("a", VIEWER, 1)], *steps, commit(Remove("a")), Wait(5)) == [
        "0 +user:anne viewer doc:1",
        "5 b: TupleConflict: user:eve viewer doc:1: the older FGATuple home/a declares it",
        "   with another condition",
        "5 file: TupleConflict: user:eve viewer doc:1: the older FGATuple home/a declares it",
        "   with another condition",
        "5 -user:eve viewer doc:1",
        "5 +user:eve viewer doc:1 with 2",
        "10 file: TupleConflict: user:eve viewer doc:1: the older FGATuple home/b declares it",
        "   with another condition",
    ]


def test_the_loser_answers_for_a_tuple_until_the_winner_replaces_it():
    edit = commit(Add("a", VIEWER), SetFile("a", "suspend", True))
    steps = [edit, Wait(5), Look(("applied",)), commit(SetFile("a", "suspend", False)), Wait(5)]
    assert story([ANNE, Add("b", VIEWER, 2)], *steps, Look(("applied",))) == [
        "5 a: Suspended: spec.suspend is set; nothing is written to OpenFGA",
        "5 a.applied: 1",
        "5 b: TupleConflict: user:eve viewer doc:1: the older FGATuple home/a declares it",
        "   with no condition",
        "5 b.applied: 1",
        "5 -user:eve viewer doc:1",
        "5 +user:eve viewer doc:1",
        "10 a.applied: 2",
        "10 b: TupleConflict: user:eve viewer doc:1: the older FGATuple home/a declares it",
        "   with no condition",
    ]


def test_a_suspended_resource_keeps_what_both_drop():
    edit = commit(SetFile("a", "suspend", True), Drop(VIEWER), Drop(VIEWER))
    assert story(
        [VIEWER, Add("b", VIEWER)], edit, Wait(5), Look(), commit(Remove("a")), Wait(5)
    ) == [
        "5 a: Suspended: spec.suspend is set; nothing is written to OpenFGA | Still in the",
        "   store: user:eve viewer doc:1",
        "5 -user:eve viewer doc:1",
    ]


def test_a_suspended_resource_can_take_a_tuple_over():
    edit = commit(Move(VIEWER, "b"), SetFile("b", "suspend", True), Remove("a"))
    assert story([VIEWER], edit, Wait(5), Look(("applied",))) == [
        "5 b: Suspended: spec.suspend is set; nothing is written to OpenFGA",
        "5 b.applied: 1",
    ]


def test_a_resource_waits_for_an_heir_whose_status_cannot_be_written():
    steps = [commit(Move(VIEWER, "b")), Until("tuple write"), Fail("tuple status", "failed", 6)]
    assert story([VIEWER], *steps, Wait(45)) == []


def test_no_status_vouches_for_an_old_form_that_another_resource_replaces():
    edit = commit(
        Add("b", VIEWER, 2), Reassign(VIEWER, "editor", "b"), Rename("viewer", "reader", True)
    )
    assert story([VIEWER], edit, Wait(5)) == [
        "0 -user:eve viewer doc:1",
        "0 +user:eve editor doc:1, +user:eve viewer doc:1 with 2",
        "0 bridge #3",
        "0 +user:eve reader doc:1 with 2",
        "1 model #4",
        "1 publish #4",
        "5 b: Reconciled: 2 tuples in the store; draining: the old form of 1 renamed tuple",
        "   stays until 2023-11-14T22:30:36Z",
    ]


def test_a_file_that_cannot_be_read_keeps_its_tuples():
    steps = [commit(SetFile("file", "is_unreadable", True), Remove("a")), Wait(5)]
    assert story([VIEWER, Add("file", VIEWER), Add("file", ANNE)], *steps) == [
        "5 file: SourceInvalid: t.json:1:2: invalid JSON: Expecting value |     ["
    ]


def test_retain_leaves_the_tuples():
    assert story([VIEWER, SetFile("a", "retain", True)], commit(Remove("a")), Wait(5)) == []


def test_retain_leaves_them_while_the_finalizer_cannot_go():
    start = [VIEWER, SetFile("a", "retain", True), Add("b", ANNE), SetFile("b", "retain", True)]
    steps = Fail("finalizer", "hung", 4), commit(Remove("a")), Wait(0.2), commit(Remove("b"))
    assert story(start, *steps, Wait(30)) == []


def test_a_deletion_says_why_it_cannot_revoke():
    steps = [Fail("tuple write", "refused", 60), commit(Remove("a")), Wait(3)]
    assert story([VIEWER, ANNE], *steps) == [
        "3 a: Unauthorized: waiting to revoke 2 tuples: user:anne viewer doc:1: OpenFGA",
        "   answered 401 to Write: refused | user:eve viewer doc:1: OpenFGA answered 401 to",
        "   Write: refused. To delete this resource and leave them, set deletionPolicy:",
        "   Retain",
    ]


def test_a_withdrawn_delegation_revokes_even_under_suspension():
    start = [Add("guest", OUTSIDER), Add("guest", "user:eve blocked doc:2")]
    edit = commit(SetFile("guest", "suspend", True), SetStore("delegates", False))
    assert story(start, edit, Wait(15)) == [
        "1 -user:eve viewer doc:2",
        "10 -user:eve blocked doc:2",
        "15 guest: NotDelegated: namespace guest has no delegation from an FGAStore home/s",
    ]


def test_a_delegate_is_told_what_its_delegation_does_not_cover():
    edit = commit(Add("guest", OUTSIDER), SetFile("guest", "typo", "user:eve blokced doc:1"))
    assert story([], edit, Wait(5)) == [
        "5 guest: NotDelegated: the delegation from FGAStore home/s does not cover doc:1"
    ]


def test_a_pruned_store_still_revokes_in_order():
    steps = [commit(SetStore("is_pruned", True), gap=3)]
    assert story([VIEWER, BLOCKED], *steps, Wait(15)) == [
        "7 -user:eve viewer doc:1",
        "16 -user:eve blocked doc:1",
    ]


def test_drift_is_repaired_also_beside_a_typo_but_not_under_suspension():
    edit = commit(SetFile("a", "typo", TYPO), SetFile("b", "suspend", True))
    assert story([VIEWER, Add("b", ANNE)], edit, Wait(1), Meddle(0), Meddle(0), Wait(8)) == [
        "1 +user:eve viewer doc:1",
        "9 a: TupleInvalid: spec.tuples[1]: user:eve blokced doc:2: type 'doc' has no",
        "   relation 'blokced'",
        "9 b: Suspended: spec.suspend is set; nothing is written to OpenFGA",
    ]


def test_a_second_writer_is_not_fought():
    assert story([VIEWER], *[Meddle(0), Wait(4)] * 4, Look(), Wait(30)) == [
        "1 +user:eve viewer doc:1",
        "4 +user:eve viewer doc:1",
        "10 +user:eve viewer doc:1",
        "16 a: Contested: user:eve viewer doc:1: another writer keeps undoing this, so the",
        "   next try is put off. Stop it, or declare the same",
        "40 +user:eve viewer doc:1",
    ]


def test_exclusive_removes_only_what_nobody_declares():
    steps = [Meddle(OUTSIDER), Meddle("user:eve editor doc:2"), commit(EXCLUSIVE), Wait(8)]
    assert story([ANNE, Add("b", "user:anne viewer doc:2")], *steps) == [
        "1 -user:eve viewer doc:2",
        "1 Event UndeclaredRemoved: removed 1 tuple that nobody declares: user:eve viewer",
        "   doc:2",
    ]


def test_exclusive_removes_nothing_beside_a_typo():
    steps = [Meddle(OUTSIDER), commit(EXCLUSIVE, SetFile("a", "typo", TYPO)), Wait(8)]
    assert story([ANNE], *steps) == [
        "8 a: TupleInvalid: spec.tuples[1]: user:eve blokced doc:2: type 'doc' has no",
        "   relation 'blokced'",
    ]


def test_a_grant_waits_for_what_exclusive_may_find():
    edit = commit(EXCLUSIVE, Add("b", "user:eve cleared doc:2"))
    steps = [Meddle(OUTSIDER), Fail("read", "failed", 12), edit, Wait(2.5), Look(), Wait(5)]
    assert story([ANNE], *steps, doc="viewer and cleared") == [
        "2 a: StoreNotReady: FGAStore home/s is not ready (ServerUnavailable)",
        "2 b: StoreNotReady: FGAStore home/s is not ready (ServerUnavailable)",
        "3 -user:eve viewer doc:2, +user:eve cleared doc:2",
        "3 Event UndeclaredRemoved: removed 1 tuple that nobody declares: user:eve viewer",
        "   doc:2",
    ]


def test_an_observed_store_reports_drift_and_conflicts():
    steps = [commit(SetStore("mode", "Observe")), Wait(1), Meddle(0), Wait(8)]
    assert story([ANNE, Add("b", VIEWER, 1), Add("file", VIEWER, 2)], *steps) == [
        "9 a: WouldChange: would write 1 tuple: user:anne viewer doc:1",
        "9 b: Reconciled: 1 tuple in the store, which is only observed",
        "9 file: TupleConflict: user:eve viewer doc:1: the older FGATuple home/b declares it",
        "   with another condition",
    ]


def test_a_ban_that_moves_in_a_store_that_takes_only_revocations_stays():
    steps = [commit(SetStore(FUTURE, True)), Wait(5), commit(Move(BLOCKED, "file"), Remove("b"))]
    lines = story([VIEWER, Add("b", BLOCKED)], *steps, Wait(15))
    assert [line for line in lines if "user:eve" in line] == []


@pytest.mark.parametrize("call", ["ids", "revision", "model status", "store status"])
def test_a_write_that_hangs_costs_a_leaver_a_second_at_most(call):
    edit = commit(Reshape("folder", "editor"), SetStore("revocationLimit", 9))
    lines = story([VIEWER], Fail(call, "hung", 12), edit, Wait(2), commit(Drop(VIEWER)), Wait(9))
    assert {f"{second} -{VIEWER}" for second in (3, 4)} & set(lines)


def test_a_deletion_after_observe_has_ended_revokes_though_the_pass_began_before():
    observe, manage = commit(SetStore("mode", "Observe")), commit(SetStore("mode", None))
    steps = Fail("store status", "slow"), observe, Wait(0.3), manage, commit(Remove("a"))
    assert story([VIEWER], *steps, Wait(10)) == ["2 -user:eve viewer doc:1"]


def test_a_store_that_takes_no_model_lifts_no_block_that_a_model_may_have_to_precede():
    start = [PUBLIC, Add("b", BLOCKED), Add("b", "user:anne viewer doc:2")]
    edit = commit(Reshape("doc", "editor"), Remove("b"))
    steps = commit(SetStore(FUTURE, True)), Wait(1), edit, Wait(15), Look()
    cure = commit(SetStore(FUTURE, False)), Wait(50)
    lines = story(start, *steps, *cure, doc="viewer but not blocked")
    assert [lines[0], *lines[-5:]] == [
        "2 -user:anne viewer doc:2",
        "16 b: StoreNotReady: FGAStore home/s is not ready (UnknownField) | Still in the",
        "   store: user:eve blocked doc:1",
        "26 model #3",
        "26 publish #3",
        "56 -user:eve blocked doc:1",
    ]
