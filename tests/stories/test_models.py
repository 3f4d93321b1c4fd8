"""Models in the plan: what they wait for, what waits for them, and which is the latest."""

from tests.simulation.git import Add, Amend, Canary, Drop, Gate, Rename, Reshape, SetFile, SetStore
from tests.simulation.steps import Fail, Kill, Meddle, Revert, Until, Wait
from tests.stories.telling import (
    ANNE,
    BLOCKED,
    EDITOR,
    PARENT,
    PUBLIC,
    TYPO,
    VIEWER,
    Look,
    commit,
    story,
)

OPEN, GUARDED = "viewer or editor", "(viewer or editor) but not blocked"
BOTH = "viewer and cleared"


def test_a_model_that_changes_what_no_tuple_means_goes_at_once():
    assert story([], commit(Reshape("folder", "editor or viewer")), Wait(5)) == [
        "0 model #3",
        "0 publish #3",
    ]


def test_a_grant_comes_after_the_model_that_restricts_it():
    edit = commit(Reshape("doc", BOTH), Add("a", VIEWER), Add("a", "user:eve viewer org:1"))
    assert story([], edit, Wait(15), doc=OPEN) == [
        "0 +user:eve viewer org:1",
        "1 model #3",
        "1 publish #3",
        "1 +user:eve viewer doc:1",
    ]


def test_a_model_comes_after_the_revocation_of_what_it_would_widen():
    edit = commit(Reshape("doc", OPEN), Drop(VIEWER), SetFile("a", "suspend", True))
    cure = commit(SetFile("a", "suspend", False))
    assert story([VIEWER], edit, Wait(15), Look(), cure, Wait(5), doc=BOTH) == [
        "15 m: Progressing: the model waits for the revocation of user:eve viewer doc:1 by",
        "   FGATuple home/a, which waits until its FGATuple is cured (Suspended)",
        "15 a: Suspended: spec.suspend is set; nothing is written to OpenFGA | Still in the",
        "   store: user:eve viewer doc:1",
        "15 -user:eve viewer doc:1",
        "15 model #3",
        "15 publish #3",
    ]


def test_a_model_does_not_wait_for_a_revocation_that_came_long_after_it():
    start = [VIEWER, Add("b", ANNE)]
    first = commit(Reshape("doc", OPEN), Drop(VIEWER), SetFile("a", "suspend", True))
    later = commit(Drop(ANNE), SetFile("b", "suspend", True))
    cure = commit(SetFile("a", "suspend", False))
    assert story(start, first, Wait(13), later, Wait(5), cure, Wait(5), doc=BOTH) == [
        "18 -user:eve viewer doc:1",
        "18 model #3",
        "18 publish #3",
        "23 b: Suspended: spec.suspend is set; nothing is written to OpenFGA | Still in the",
        "   store: user:anne viewer doc:1",
    ]


def test_a_model_waits_for_a_delegate_but_not_for_long():
    row = "user:eve viewer doc:2"
    edit = commit(Reshape("doc", OPEN), Drop(row), SetFile("guest", "suspend", True))
    assert story([Add("guest", row)], edit, Wait(15), doc=BOTH)[:2] == [
        "12 model #3",
        "12 publish #3",
    ]


def test_a_model_that_drops_a_ban_waits_as_a_lift_does():
    assert story([VIEWER, BLOCKED], commit(Reshape("doc", OPEN)), Wait(15)) == [
        "10 model #3",
        "10 publish #3",
    ]


def test_a_model_lifts_no_ban_of_a_resource_with_a_fault():
    edits = Drop("team:a#member blocked doc:1"), SetFile("a", "typo", TYPO)
    edit = commit(*edits, Reshape("for_teams", frozenset({"viewer"})))
    start, teams = ["team:a#member blocked doc:1"], frozenset({"viewer", "blocked"})
    assert story(start, edit, Wait(15), for_teams=teams) == [
        "15 m: BreakingChange: the model would lift blocks of FGATuple home/a; cure that one",
        "   first",
        "15 a: TupleInvalid: spec.tuples[0]: user:eve blokced doc:2: type 'doc' has no",
        "   relation 'blokced' | Still in the store: team:a#member blocked doc:1",
    ]


def test_a_wildcard_waits_for_the_bans_behind_a_syntax_error():
    edits = Rename("blocked", "banned"), Add("a", BLOCKED), Add("b", PUBLIC), Gate("syntax")
    assert story([], commit(*edits), Wait(15), Look(), commit(Gate("")), Wait(45)) == [
        "15 m: ModelInvalid: spec.dsl:29:1: expected 'condition' or the end of the file,",
        "   found 'nonsense' |     nonsense",
        "15 a: TupleInvalid: spec.tuples[0]: user:eve banned doc:1: type 'doc' has no",
        "   relation 'banned' | The edit of FGAModel m is held back; renamed tuples stay.",
        "15 b: ModelNotReady: waiting with 1 change: the grant user:* viewer doc:1 waits for",
        "   the edit of FGAModel m to go live, which is held back; its status says why",
        "15 +user:eve blocked doc:1",
        "15 bridge #3",
        "15 +user:* viewer doc:1, +user:eve banned doc:1",
        "25 model #4",
        "25 publish #4",
        "56 -user:eve blocked doc:1",
    ]


def test_single_users_come_and_go_behind_a_syntax_error():
    edit = commit(Gate("syntax"), Drop(ANNE), Drop(BLOCKED), Add("b", "user:anne editor doc:2"))
    assert story([ANNE, BLOCKED], edit, Wait(15)) == [
        "0 +user:anne editor doc:2",
        "1 -user:anne viewer doc:1",
        "15 m: ModelInvalid: spec.dsl:29:1: expected 'condition' or the end of the file,",
        "   found 'nonsense' |     nonsense",
        "15 a: ModelNotReady: waiting with 1 change: the lift of user:eve blocked doc:1 waits",
        "   for the edit of FGAModel m to go live, which is held back; its status says why |",
        "   Still in the store: user:eve blocked doc:1",
    ]


def test_a_grant_that_a_held_model_does_not_restrict_goes_ahead():
    edit = commit(
        Reshape("doc", BOTH), Gate("tests"), Add("a", VIEWER), Add("b", "user:eve viewer org:1")
    )
    assert story([], edit, Wait(15), doc=OPEN) == [
        "0 +user:eve viewer org:1",
        "15 m: TestsFailed: spec.tests[0]: check user:eve can_view doc:1: expected true, got",
        "   false",
        "15 a: ModelNotReady: waiting with 1 change: the grant user:eve viewer doc:1 waits",
        "   for the edit of FGAModel m to go live, which is held back; its status says why",
    ]


def test_a_tuple_of_a_new_kind_comes_after_its_model():
    edit = commit(
        Reshape("for_teams", frozenset({"viewer", "editor"})),
        Add("a", "team:a#member editor doc:1"),
    )
    assert story([], edit, Wait(5)) == [
        "1 model #3",
        "1 publish #3",
        "1 +team:a#member editor doc:1",
    ]


def test_a_ban_of_a_new_kind_comes_before_its_model_under_a_bridge():
    edit = commit(
        Reshape("for_teams", frozenset({"viewer", "blocked"})),
        Add("a", "team:a#member blocked doc:1"),
        Reshape("doc", GUARDED),
    )
    assert story([], edit, Wait(5), doc=BOTH) == [
        "0 bridge #3",
        "0 +team:a#member blocked doc:1",
        "1 model #4",
        "1 publish #4",
    ]


def test_a_tuple_that_a_held_model_would_take_is_named():
    edits = (
        Reshape("for_teams", frozenset({"viewer", "editor"})),
        Add("a", "team:a#member editor doc:1"),
    )
    assert story([], commit(*edits, Gate("tests")), Wait(5)) == [
        "5 m: TestsFailed: spec.tests[0]: check user:eve can_view doc:1: expected true, got",
        "   false",
        "5 a: TupleInvalid: spec.tuples[0]: team:a#member editor doc:1: doc#editor allows",
        "   only [user, user with limit, user:*] | The edit of FGAModel m is held back;",
        "   renamed tuples stay.",
    ]


def test_the_old_model_is_restored_after_a_revert_during_its_write():
    steps = [
        commit(Rename("blocked", "banned")),
        Until("model write"),
        Wait(1),
        Until("model write"),
    ]
    assert story([PUBLIC, BLOCKED], *steps, Revert(), Kill(), Wait(60)) == [
        "0 bridge #3",
        "0 +user:eve banned doc:1",
        "10 model #4",
        "20 model #5",
        "20 publish #5",
        "21 -user:eve banned doc:1",
    ]


def test_a_revert_writes_the_old_model_over_a_bridge():
    steps = [commit(Rename("blocked", "banned")), Wait(5), Revert(), Wait(25)]
    assert story([PUBLIC, BLOCKED], *steps) == [
        "0 bridge #3",
        "0 +user:eve banned doc:1",
        "5 model #4",
        "5 publish #4",
        "6 -user:eve banned doc:1",
    ]


def test_a_lost_reply_writes_no_second_model():
    steps = [Fail("model write", "lost"), commit(Reshape("doc", BOTH)), Wait(15)]
    assert story([], *steps, doc=OPEN) == ["1 model #3", "1 publish #3"]


def test_a_second_model_renames_a_block_and_model_ref_moves_to_it():
    edit = commit(Canary(True), Rename("blocked", "banned"), SetFile("a", "model_ref", "last"))
    assert story([PUBLIC, BLOCKED], edit, Wait(15), Look(), Wait(45)) == [
        "0 bridge #3",
        "0 +user:eve banned doc:1",
        "10 model #4",
        "10 publish #4",
        "15 a: Reconciled: 2 tuples in the store; draining: the old form of 1 renamed tuple",
        "   stays until 2023-11-14T22:30:45Z",
        "50 -user:eve blocked doc:1",
    ]


def test_the_deletion_of_a_canary_keeps_its_bans():
    start = [PUBLIC, BLOCKED]
    steps = [commit(Canary(True), Rename("blocked", "banned")), Wait(60), commit(Canary(False))]
    assert story(start, *steps, Wait(60)) == [
        "0 bridge #3",
        "0 +user:eve banned doc:1",
        "10 model #4",
        "10 publish #4",
        "50 -user:eve blocked doc:1",
        "60 +user:eve blocked doc:1",
        "70 model #5",
        "70 publish #5",
        "71 -user:eve banned doc:1",
    ]


def test_a_held_canary_restricts_no_tuple_that_names_another_model():
    edit = commit(Add("a", VIEWER), SetFile("a", "model_ref", "first"), Add("b", ANNE))
    steps = [commit(Canary(True), Reshape("doc", BOTH), Gate("tests")), Wait(5), edit, Wait(5)]
    assert story([], *steps, doc=OPEN) == [
        "5 +user:eve viewer doc:1",
        "10 canary: TestsFailed: spec.tests[0]: check user:eve can_view doc:1: expected true,",
        "   got false",
        "10 b: ModelNotReady: waiting with 1 change: the grant user:anne viewer doc:1 waits",
        "   for the edit of FGAModel canary to go live, which is held back; its status says",
        "   why",
    ]


def test_a_tuple_waits_for_the_first_live_model_of_its_model_ref():
    edit = commit(
        Canary(True),
        Gate("tests"),
        Reshape("doc", BOTH),
        Add("a", ANNE),
        SetFile("a", "model_ref", "last"),
    )
    assert story([], edit, Wait(5), doc=OPEN) == [
        "5 canary: TestsFailed: spec.tests[0]: check user:eve can_view doc:1: expected true,",
        "   got false",
        "5 a: ModelNotReady: FGAModel canary has no live model yet; its status says why",
    ]


def test_an_adopted_older_model_is_written_again_to_be_the_latest():
    steps = [commit(Gate("suspend")), commit(Reshape("folder", "editor"), Canary(True)), Wait(5)]
    steps += [commit(Rename("blocked", "banned", True)), Wait(15), commit(Canary(False), Gate(""))]
    assert story([], *steps, Wait(30)) == [
        "1 model #3",
        "1 publish #3",
        "15 model #4",
        "15 publish #4",
        "30 publish #3",
        "40 model #5",
        "40 publish #5",
    ]


def test_a_suspended_model_is_not_restored():
    steps = [commit(Gate("suspend")), commit(Canary(True), Reshape("doc", BOTH)), Wait(5)]
    steps += [commit(Canary(False)), Wait(15), Look(), commit(Gate("")), Wait(5)]
    assert story([], *steps, doc=OPEN) == [
        "1 model #3",
        "1 publish #3",
        "20 m: Suspended: spec.suspend is set; nothing is written to OpenFGA",
        "20 model #4",
        "20 publish #4",
    ]


def test_block_holds_a_model_that_would_strand_the_applications_tuples():
    steps = [Meddle(EDITOR), commit(Rename("editor", "writer"), Gate("Block")), Wait(5), Look()]
    assert story([], *steps, Meddle(0), Wait(5)) == [
        "5 m: BreakingChange: the model would strand 1 stored tuple: user:eve editor doc:1.",
        "   Delete those tuples, or set breakingChanges: Warn",
        "7 model #3",
        "7 publish #3",
    ]


def test_what_must_come_before_and_after_a_model_is_announced():
    edit = commit(Reshape("doc", "viewer but not blocked from parent"), Add("a", PARENT))
    assert story([], edit, Wait(15), inherited=frozenset({"editor", "blocked"})) == [
        "10 Event UnsafeOrder: 1 change of doc#parent can both grant and block, and no order",
        "   of them is safe",
        "10 model #3",
        "10 publish #3",
        "10 +folder:1 parent doc:1",
    ]


def test_an_observed_store_is_told_what_would_change():
    steps = [
        commit(SetStore("mode", "Observe")),
        commit(Reshape("doc", BOTH), Drop(VIEWER), Add("a", ANNE)),
    ]
    assert story([VIEWER, Add("b", EDITOR)], *steps, Wait(5), doc=OPEN) == [
        "5 m: WouldChange: would write a model: changed relation doc#can_view: viewer or",
        "   editor -> viewer and cleared",
        "5 a: WouldChange: would write 1 tuple: user:anne viewer doc:1 | would revoke 1",
        "   tuple: user:eve viewer doc:1",
        "5 b: Reconciled: 1 tuple in the store, which is only observed",
    ]


def test_a_ban_that_a_model_stops_reading_stays_for_the_drain():
    edit = commit(Reshape("doc", BOTH), Drop(BLOCKED))
    assert story([PUBLIC, BLOCKED], edit, Wait(15), Look(), Wait(30)) == [
        "10 model #3",
        "10 publish #3",
        "15 a: Reconciled: 1 tuple in the store; draining: for pods on the former model,",
        "   these stay until 2023-11-14T22:30:45Z: user:eve blocked doc:1",
        "40 -user:eve blocked doc:1",
    ]


def test_a_model_waits_for_the_rest_of_the_apply_that_resumes_its_store():
    edit = commit(SetStore("suspend", True), Rename("editor", "writer"), Amend(VIEWER, 1))
    steps = [edit, Wait(5), Revert(gap=0.05, order=22), Wait(5)]
    assert story([Add("file", VIEWER), EDITOR], *steps) == []


def test_a_config_map_that_is_collected_as_it_is_made_is_no_conflict():
    steps = [commit(Canary(True)), Until("ids"), commit(Canary(False)), commit(Canary(True))]
    assert story([], *steps, Wait(5)) == ["0 publish #2", "0 publish #2"]


def test_a_stranded_tuple_that_gets_a_new_condition_is_still_counted():
    steps = [commit(Rename("pardoned", "excused"), Canary(True))]
    steps += [commit(Rename("viewer", "reader"), Add("a", VIEWER, 1), gap=3), Wait(3)]
    told = story([], *steps, commit(Amend(VIEWER)), Wait(8))
    assert [line for line in told if " m: " in line] == [
        "14 m: Reconciled: model #3 is live; it strands 1 stored tuple: user:eve reader doc:1"
    ]


def test_a_model_stops_waiting_when_its_restore_is_no_longer_needed():
    steps = [commit(Canary(True), Reshape("doc", BOTH)), Wait(5), Revert(), Wait(0.5), Revert()]
    assert story([], *steps, Wait(5), doc=OPEN) == ["1 model #3", "1 publish #3", "6 publish #3"]


def test_no_old_form_of_a_ban_is_written_that_another_model_grants_by():
    first = commit(Rename("blocked", "banned", True), Canary(True), Reshape("doc", BOTH))
    second = commit(Add("b", VIEWER), Add("a", BLOCKED), Rename("cleared", "blocked"))
    assert story([], first, second, Wait(60)) == [
        "0 +user:eve blocked doc:1",
        "0 bridge #3",
        "1 +user:eve banned doc:1",
        "10 model #4",
        "10 publish #4",
        "40 -user:eve blocked doc:1",
        "40 model #5",
        "40 publish #5",
        "40 +user:eve viewer doc:1",
    ]


def test_a_model_whose_status_cannot_be_written_keeps_its_old_forms():
    edit = commit(Canary(True), Rename("viewer", "seer", is_declared=True))
    assert story([VIEWER], edit, Fail("model status", "refused", 12), Wait(15)) == [
        "0 bridge #3",
        "0 +user:eve seer doc:1",
        "1 model #4",
        "1 publish #4",
        "15 canary: :",
        "15 a: Reconciled: 1 tuple in the store; draining: the old form of 1 renamed tuple",
        "   stays until its model is replaced",
    ]
