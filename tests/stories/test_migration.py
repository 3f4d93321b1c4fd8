"""The application's tuples follow a declared rename."""

from tests.simulation.git import Add, Canary, Drop, Gate, Migrate, Rename, SetStore
from tests.simulation.steps import Fail, Kill, Pod, Revert, Until, Wait
from tests.stories.telling import VIEWER, Look, commit, story

READER, BANNED = Rename("viewer", "reader", True), Rename("blocked", "banned", True)
GRANT, BLOCK, MEMBER = 0, 1, 2
PROGRESS = Look(("migration",))


def migration(*steps, start=(), rows=(GRANT, BLOCK)):
    told = story([Migrate(), *start], *steps, rows=[Pod(row) for row in rows])
    return [line for line in told if " s.migration" not in line and not line.startswith("   ")]


def test_blocks_are_copied_first_and_removed_last():
    assert migration(commit(READER, BANNED), Wait(15), PROGRESS, Wait(30)) == [
        "0 bridge #3",
        "0 +user:eve banned doc:app1",
        "0 +user:eve reader doc:app0",
        "10 model #4",
        "10 publish #4",
        "15 m: Reconciled: model #4 is live; the migration of the application's tuples is",
        "15 m.migration: {'phase': 'Mirroring', 'count': 2}",
        "40 -user:eve viewer doc:app0",
        "40 -user:eve blocked doc:app1",
    ]


def test_either_pod_reaches_the_other():
    old, new = Pod(GRANT, False, "draining"), Pod(GRANT, True, "live", 2)
    steps = old, Wait(3), new, Wait(3), Pod(BLOCK, False), Wait(3), Pod(BLOCK, True, "draining")
    assert migration(commit(READER, BANNED), Wait(12), *steps, Wait(3)) == [
        "0 bridge #3",
        "0 +user:eve banned doc:app1",
        "0 +user:eve reader doc:app0",
        "10 model #4",
        "10 publish #4",
        "12 -user:eve reader doc:app0",
        "15 +user:eve viewer doc:app0 with 2",
        "18 -user:eve blocked doc:app1",
        "21 +user:eve banned doc:app1",
        "24 m: Reconciled: model #4 is live; the migration of the application's tuples is",
    ]


def test_an_inferred_rename_moves_nothing():
    assert migration(commit(Rename("viewer", "reader")), Wait(40)) == [
        "1 model #3",
        "1 publish #3",
        "40 m: Reconciled: model #3 is live; it strands 1 stored tuple: user:eve viewer",
    ]


def test_a_revocation_while_the_operator_is_down_outlasts_the_drain():
    steps = Wait(5), commit(SetStore("suspend", True)), Wait(1), Pod(GRANT, False, "draining")
    ending = Kill(40), commit(SetStore("suspend", False)), Wait(8)
    assert migration(commit(READER), *steps, *ending) == [
        "0 bridge #3",
        "0 +user:eve reader doc:app0",
        "1 model #4",
        "1 publish #4",
        "46 -user:eve reader doc:app0",
    ]


def test_a_copy_that_overtakes_a_revocation_goes_even_after_a_kill():
    racing = Fail("tuple write", "slow"), commit(READER), Wait(2), Pod(GRANT, False)
    assert migration(*racing, Until("tuple write"), Kill(), Wait(8)) == [
        "0 bridge #3",
        "4 +user:eve reader doc:app0",
        "4 -user:eve reader doc:app0",
        "5 model #4",
        "5 publish #4",
        "12 m: Reconciled: model #4 is live; the migration of the application's tuples is",
    ]


def test_a_revert_before_the_switch():
    assert migration(commit(BANNED), Wait(3), Revert(), Wait(15)) == [
        "0 bridge #3",
        "0 +user:eve banned doc:app1",
        "3 model #4",
        "3 publish #4",
        "3 -user:eve banned doc:app1",
    ]


def test_a_revert_after_the_switch_has_a_drain():
    assert migration(commit(READER), Wait(5), Revert(), Wait(5), PROGRESS, Wait(35)) == [
        "0 bridge #3",
        "0 +user:eve reader doc:app0",
        "1 model #4",
        "1 publish #4",
        "6 model #5",
        "6 publish #5",
        "10 m: Reconciled: model #5 is live; the migration of the application's tuples is",
        "10 m.migration: {'phase': 'Mirroring', 'count': 1}",
        "36 -user:eve reader doc:app0",
    ]


def test_a_revert_during_the_removal_copies_back_first():
    removing = commit(READER, BANNED), Wait(35), Until("tuple write")
    assert migration(*removing, Revert(), Wait(50)) == [
        "0 bridge #3",
        "0 +user:eve banned doc:app1",
        "0 +user:eve reader doc:app0",
        "10 model #4",
        "10 publish #4",
        "40 -user:eve viewer doc:app0",
        "40 -user:eve blocked doc:app1",
        "40 +user:eve blocked doc:app1",
        "40 +user:eve viewer doc:app0",
        "50 model #5",
        "50 publish #5",
        "80 -user:eve reader doc:app0",
        "80 -user:eve banned doc:app1",
    ]


def test_a_second_rename_waits_for_the_first():
    second = commit(Rename("member", "staff", True)), Wait(5), Look(), Wait(65)
    assert migration(commit(READER), Wait(5), *second, rows=(GRANT, MEMBER)) == [
        "0 bridge #3",
        "0 +user:eve reader doc:app0",
        "1 model #4",
        "1 publish #4",
        "10 m: Progressing: the model waits for the end of an earlier migration, which is",
        "31 -user:eve viewer doc:app0",
        "31 bridge #5",
        "31 +user:eve staff team:app2",
        "32 model #6",
        "32 publish #6",
        "62 -user:eve member team:app2",
    ]


def test_an_edit_that_overtakes_the_switch_does_not_wait_for_ever():
    overtaking = commit(BANNED), Wait(1.1), Until("model write"), commit(READER)
    assert migration(*overtaking, Wait(70)) == [
        "0 bridge #3",
        "0 +user:eve banned doc:app1",
        "10 model #4",
        "20 model #5",
        "20 publish #5",
        "20 -user:eve banned doc:app1",
        "20 bridge #6",
        "20 +user:eve banned doc:app1",
        "20 +user:eve reader doc:app0",
        "30 model #7",
        "30 publish #7",
        "60 -user:eve viewer doc:app0",
        "60 -user:eve blocked doc:app1",
    ]


def test_nothing_is_copied_or_switched_off_the_record():
    refused = Fail("store status", "refused", 8), commit(READER), Wait(5), Look()
    assert migration(*refused, Wait(30)) == [
        "0 bridge #3",
        "1 +user:eve reader doc:app0",
        "1 model #4",
        "1 publish #4",
        "5 m: Reconciled: model #4 is live; the migration of the application's tuples is",
        "31 -user:eve viewer doc:app0",
    ]


def test_a_held_edit_starts_nothing():
    assert migration(commit(READER, Gate("tests")), Wait(20)) == [
        "20 m: TestsFailed: spec.tests[0]: check user:eve can_view doc:1: expected true, got"
    ]


def test_an_edit_that_does_not_compile_ends_nothing():
    assert migration(commit(READER), Wait(5), commit(Gate("syntax")), Wait(40), PROGRESS) == [
        "0 bridge #3",
        "0 +user:eve reader doc:app0",
        "1 model #4",
        "1 publish #4",
        "45 m: ModelInvalid: spec.dsl:29:1: expected 'condition' or the end of the file,",
        "45 m.migration: {'phase': 'Mirroring', 'count': 1}",
    ]


def test_a_canary_keeps_both_forms():
    steps = commit(Canary(True)), Wait(5), commit(READER), Wait(45), PROGRESS
    assert migration(*steps, commit(Canary(False)), Wait(15)) == [
        "0 publish #2",
        "5 bridge #3",
        "5 +user:eve reader doc:app0",
        "6 model #4",
        "6 publish #4",
        "50 canary: Reconciled: model #4 is live; the migration of the application's tuples",
        "50 canary.migration: {'phase': 'Mirroring', 'count': 1}",
        "51 model #5",
        "51 publish #5",
        "51 -user:eve reader doc:app0",
    ]


def test_declared_tuples_are_not_the_migrations():
    steps = commit(READER, Drop(VIEWER)), Wait(40)
    assert migration(*steps, start=[Add("a", VIEWER)], rows=()) == [
        "0 bridge #3",
        "1 -user:eve viewer doc:1",
        "1 model #4",
        "1 publish #4",
    ]


def test_the_applications_own_grant_from_an_earlier_try_is_not_deleted():
    there = commit(Migrate(False), READER), Wait(5), Pod(GRANT), Revert(), Wait(40)
    assert migration(*there, commit(READER), Wait(5), rows=()) == [
        "1 model #3",
        "1 publish #3",
        "6 model #4",
        "6 publish #4",
        "45 bridge #5",
        "46 model #6",
        "46 publish #6",
        "50 m: Reconciled: model #6 is live; the migration of the application's tuples is",
    ]


def test_a_backlog_too_long_to_hold_is_first_skimmed_for_revocations(monkeypatch):
    monkeypatch.setattr("fgaops.reconcile.migration.mirror.MOST_AT_ONCE", 1)
    monkeypatch.setattr("fgaops.reconcile.migration.trail._PAGES_AT_A_TIME", 1)
    noise = [Pod(MEMBER, writes) for _ in range(60) for writes in (True, False)]
    backlog = Pod(BLOCK, False, "draining"), *noise, Pod(GRANT, False, "draining")
    paused = Wait(12), commit(SetStore("suspend", True)), Wait(1), *backlog
    steps = commit(READER, BANNED), *paused, commit(SetStore("suspend", False)), Wait(5)
    assert migration(*steps) == [
        "0 bridge #3",
        "0 +user:eve banned doc:app1",
        "0 +user:eve reader doc:app0",
        "10 model #4",
        "10 publish #4",
        "13 -user:eve reader doc:app0",
        "13 -user:eve banned doc:app1",
        "18 m: Reconciled: model #4 is live; the migration of the application's tuples is",
    ]


def test_a_model_that_is_restored_beside_its_parked_edit_finds_its_old_forms():
    staff = commit(Rename("member", "staff", True), Gate("suspend"), Canary(True)), Wait(24)
    parked = commit(READER), Wait(2), commit(Gate("")), Wait(1)
    cure = commit(lambda git: git.with_model("m", gate="")), Wait(12), commit(Canary(False))
    start = "user:eve member team:a", VIEWER
    assert migration(*staff, *parked, *cure, Wait(5), start=start, rows=()) == [
        "0 bridge #3",
        "0 +user:eve staff team:a",
        "1 model #4",
        "1 publish #4",
        "24 bridge #5",
        "24 +user:eve reader doc:1",
        "25 model #6",
        "25 publish #6",
        "40 model #7",
        "40 publish #7",
        "40 bridge #8",
        "41 -user:eve reader doc:1",
        "41 model #9",
        "41 publish #9",
        "44 m: Reconciled: model #9 is live; the migration of the application's tuples is",
        "44 a: Reconciled: 2 tuples in the store; draining: the old form of 1 renamed tuple",
    ]
