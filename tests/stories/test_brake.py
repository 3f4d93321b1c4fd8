"""The brake holds a change as a whole, through restarts, until it is approved or taken back."""

from tests.simulation.git import Add, Drop, Remove, Rename, SetFile, SetStore
from tests.simulation.steps import Approve, Fail, Kill, Meddle, Revert, TakeBack, Until, Wait
from tests.stories.telling import ANNE, BLOCKED, EDITOR, VIEWER, Look, commit, story


def limit(count):
    return SetStore("revocationLimit", count)


def test_a_change_at_the_limit_passes():
    assert story([limit(2), VIEWER, Add("b", ANNE)], commit(Remove("a"), Remove("b")), Wait(5)) == [
        "1 -user:anne viewer doc:1, -user:eve viewer doc:1"
    ]


def test_a_change_past_it_is_held_until_it_is_approved():
    steps = [commit(Drop(VIEWER), Remove("b")), Wait(5), Look(with_advice=True), Approve(), Wait(5)]
    assert story([limit(1), VIEWER, Add("b", ANNE)], *steps) == [
        "5 s: RevocationsHeld: revocationLimit holds back 2 revocations: user:anne viewer",
        "   doc:1; user:eve viewer doc:1. Revert it, or approve just these with: kubectl -n",
        "   home annotate --overwrite fgastore s",
        "   fgaops.dev/approveRevocations=a786b9c632c6bc46",
        "5 a: RevocationsHeld: the revocationLimit of FGAStore home/s holds back 1",
        "   revocation: user:eve viewer doc:1. Its status says how to approve them; to keep",
        "   the tuples, revert the edit",
        "5 b: RevocationsHeld: the revocationLimit of FGAStore home/s holds back 1",
        "   revocation: user:anne viewer doc:1. Its status says how to approve them; to keep",
        "   the tuples, set deletionPolicy: Retain",
        "5 -user:anne viewer doc:1, -user:eve viewer doc:1",
    ]


def test_recent_revocations_count():
    steps = [commit(Drop(VIEWER)), Wait(5), Kill(), commit(Drop(ANNE)), Wait(5)]
    assert story([limit(1), VIEWER, ANNE], *steps) == [
        "1 -user:eve viewer doc:1",
        "10 s: RevocationsHeld: revocationLimit holds back 1 revocation: user:anne viewer",
        "   doc:1",
        "10 a: RevocationsHeld: the revocationLimit of FGAStore home/s holds back 1",
        "   revocation: user:anne viewer doc:1",
    ]


def test_a_leaver_does_not_wait_for_a_resource_that_is_over_the_limit_by_itself():
    assert story(
        [limit(1), VIEWER, EDITOR, Add("b", ANNE)], commit(Remove("a"), Remove("b")), Wait(5)
    ) == [
        "1 -user:anne viewer doc:1",
        "5 s: RevocationsHeld: revocationLimit holds back 2 revocations: user:eve editor",
        "   doc:1; user:eve viewer doc:1",
        "5 a: RevocationsHeld: the revocationLimit of FGAStore home/s holds back 2",
        "   revocations: user:eve editor doc:1; user:eve viewer doc:1",
    ]


def test_what_came_with_it_waits_and_a_revert_writes_nothing():
    steps = [commit(Drop(VIEWER), Add("a", "user:anne viewer org:1")), Wait(5), Revert(), Wait(5)]
    assert story([limit(0), VIEWER], *steps) == []


def test_a_later_grant_and_a_repair_do_not_wait():
    steps = [
        commit(Drop(VIEWER)),
        Wait(5),
        commit(Add("a", "user:anne viewer org:1")),
        Meddle(0),
        Wait(8),
    ]
    assert story([limit(0), VIEWER, ANNE], *steps) == [
        "6 +user:anne viewer org:1",
        "7 +user:anne viewer doc:1",
        "13 s: RevocationsHeld: revocationLimit holds back 1 revocation: user:eve viewer",
        "   doc:1",
        "13 a: RevocationsHeld: the revocationLimit of FGAStore home/s holds back 1",
        "   revocation: user:eve viewer doc:1",
    ]


def test_a_hold_outlasts_a_restart():
    steps = [commit(Remove("a"), Remove("b")), Wait(5), commit(limit(1)), Kill(), Wait(5)]
    assert story([limit(0), VIEWER, EDITOR, Add("b", ANNE)], *steps) == [
        "10 s: RevocationsHeld: revocationLimit holds back 3 revocations: user:eve editor",
        "   doc:1; user:anne viewer doc:1; user:eve viewer doc:1",
        "10 a: RevocationsHeld: the revocationLimit of FGAStore home/s holds back 2",
        "   revocations: user:eve editor doc:1; user:eve viewer doc:1",
        "10 b: RevocationsHeld: the revocationLimit of FGAStore home/s holds back 1",
        "   revocation: user:anne viewer doc:1",
    ]


def test_an_approval_outlasts_a_restart():
    steps = [commit(Remove("a")), Wait(5), Fail("tuple status", "failed", 3), Approve()]
    assert story(
        [limit(0), VIEWER, BLOCKED], *steps, Until("store status"), Wait(0.1), Kill(), Wait(15)
    ) == ["6 -user:eve viewer doc:1", "15 -user:eve blocked doc:1"]


def test_an_approval_serves_once():
    steps = [
        commit(Drop(VIEWER)),
        Wait(5),
        Approve(),
        Wait(5),
        Revert(),
        Wait(5),
        commit(Drop(VIEWER)),
    ]
    assert story([limit(0), VIEWER], *steps, Wait(5)) == [
        "5 -user:eve viewer doc:1",
        "10 +user:eve viewer doc:1",
        "20 s: RevocationsHeld: revocationLimit holds back 1 revocation: user:eve viewer",
        "   doc:1",
        "20 a: RevocationsHeld: the revocationLimit of FGAStore home/s holds back 1",
        "   revocation: user:eve viewer doc:1",
    ]


def test_what_has_passed_is_not_counted_again_after_a_restart():
    assert story([limit(2), VIEWER, BLOCKED], commit(Remove("a")), Wait(5), Kill(), Wait(15)) == [
        "1 -user:eve viewer doc:1",
        "15 -user:eve blocked doc:1",
    ]


def test_a_hold_that_an_edit_has_shrunk_is_judged_anew():
    steps = [commit(Drop(VIEWER), Drop(ANNE)), Wait(5), commit(Add("a", ANNE)), Wait(5)]
    assert story([limit(1), VIEWER, ANNE], *steps) == ["5 -user:eve viewer doc:1"]


def test_a_prune_that_is_taken_back_piece_by_piece_does_not_slip_under_the_limit():
    steps = [commit(Drop(VIEWER), Drop(ANNE)), Wait(5), commit(Add("b", ANNE)), Wait(5)]
    assert story([limit(1), VIEWER, Add("b", ANNE)], *steps) == [
        "10 s: RevocationsHeld: revocationLimit holds back 1 revocation: user:eve viewer",
        "   doc:1",
        "10 a: RevocationsHeld: the revocationLimit of FGAStore home/s holds back 1",
        "   revocation: user:eve viewer doc:1",
    ]


def test_the_way_back_from_a_prune_writes_nothing():
    steps = [commit(Remove("a")), Wait(5), TakeBack(), Wait(5), Revert(), Wait(5)]
    assert story([limit(0), VIEWER, BLOCKED], *steps) == []


def test_without_a_limit_nothing_is_held():
    assert story(
        [limit(0), VIEWER], commit(Remove("a")), Wait(5), commit(limit(None)), Wait(5)
    ) == ["5 -user:eve viewer doc:1"]


def test_the_end_of_a_drain_is_not_counted():
    assert story(
        [limit(0), VIEWER], commit(Rename("viewer", "reader")), Wait(5), Kill(40), Wait(5)
    ) == [
        "0 bridge #3",
        "0 +user:eve reader doc:1",
        "1 model #4",
        "1 publish #4",
        "46 -user:eve viewer doc:1",
    ]


def test_a_withdrawn_delegation_is_not_counted():
    start = [limit(0), Add("guest", "user:eve viewer doc:2")]
    assert story(start, commit(SetStore("delegates", False)), Wait(5)) == [
        "1 -user:eve viewer doc:2",
        "5 guest: NotDelegated: namespace guest has no delegation from an FGAStore home/s",
    ]


def test_a_pruned_store_holds_a_delegates_retained_tuple_too():
    start = [
        limit(0),
        VIEWER,
        Add("guest", "user:eve viewer doc:2"),
        SetFile("guest", "retain", True),
    ]
    steps = [
        commit(Remove("guest")),
        Wait(5),
        commit(SetStore("is_pruned", True)),
        Wait(15),
        Look(),
    ]
    assert story(start, *steps, Approve(), Wait(15)) == [
        "20 s: RevocationsHeld: revocationLimit holds back 2 revocations: user:eve viewer",
        "   doc:1; user:eve viewer doc:2",
        "20 a: RevocationsHeld: the revocationLimit of FGAStore home/s holds back 1",
        "   revocation: user:eve viewer doc:1",
        "20 -user:eve viewer doc:1, -user:eve viewer doc:2",
    ]


def test_what_exclusive_would_remove_is_held_through_a_restart():
    steps = [
        Meddle("user:eve viewer doc:2"),
        commit(SetFile("a", "exclusive", "viewer")),
        Wait(5),
        Kill(),
    ]
    assert story([limit(0), ANNE], *steps, Wait(5), Look(), Approve(), Wait(5)) == [
        "10 s: RevocationsHeld: revocationLimit holds back 1 revocation: user:eve viewer",
        "   doc:2",
        "10 a: RevocationsHeld: the revocationLimit of FGAStore home/s holds back 1",
        "   revocation: user:eve viewer doc:2",
        "10 -user:eve viewer doc:2",
        "10 Event UndeclaredRemoved: removed 1 tuple that nobody declares: user:eve viewer",
        "   doc:2",
    ]
