"""A rename: bridge, new forms, switch, publish, drain, and the end of the old forms."""

import pytest

from tests.simulation.designs import SHAPES
from tests.simulation.git import (
    BY_NAME,
    Add,
    Amend,
    Canary,
    Drop,
    Gate,
    Move,
    Remove,
    Rename,
    Reshape,
    SetFile,
    SetStore,
)
from tests.simulation.steps import Fail, Kill, Meddle, Revert, Until, Wait
from tests.stories.telling import (
    ANNE,
    BLOCKED,
    CLEARED,
    EDITOR,
    MEMBER,
    PARDONED,
    PARENT,
    PUBLIC,
    TYPO,
    VIEWER,
    Look,
    commit,
    story,
)

BANNED = Rename("blocked", "banned")
READER = Rename("viewer", "reader")
RENAMES = Look(("renames",))


def test_a_declared_rename():
    edit = commit(Rename("blocked", "banned", is_declared=True))
    assert story(
        [PUBLIC, BLOCKED], edit, Wait(5), Look(), Wait(10), RENAMES, Wait(30), RENAMES
    ) == [
        "0 bridge #3",
        "0 +user:eve banned doc:1",
        "5 m: Progressing: the model waits for the rest of the apply",
        "5 a: Reconciled: 2 tuples in the store; draining: the old form of 1 renamed tuple",
        "   stays until its model is replaced",
        "10 model #4",
        "10 publish #4",
        "15 m.renames: [{'from': 'doc#blocked', 'to': 'doc#banned', 'inferred': False},",
        "   {'from': 'folder#blocked', 'to': 'folder#banned', 'inferred': False}]",
        "15 a: Reconciled: 2 tuples in the store; draining: the old form of 1 renamed tuple",
        "   stays until 2023-11-14T22:30:45Z",
        "41 -user:eve blocked doc:1",
    ]


def test_an_inferred_rename():
    assert story([VIEWER], commit(READER), Wait(5), RENAMES, Wait(30), RENAMES) == [
        "0 bridge #3",
        "0 +user:eve reader doc:1",
        "1 model #4",
        "1 publish #4",
        "5 m.renames: [{'from': 'doc#viewer', 'to': 'doc#reader', 'inferred': True}, {'from':",
        "   'folder#viewer', 'to': 'folder#reader', 'inferred': True}, {'from': 'org#viewer',",
        "   'to': 'org#reader', 'inferred': True}]",
        "5 a: Reconciled: 1 tuple in the store; draining: the old form of 1 renamed tuple",
        "   stays until 2023-11-14T22:30:36Z",
        "32 -user:eve viewer doc:1",
    ]


def test_a_relation_that_no_rule_reads_is_matched_by_its_tuples():
    start = [CLEARED, PARDONED, "user:anne cleared doc:2"]
    edit = commit(Rename("cleared", "vetted"), Rename("pardoned", "excused"))
    assert story(start, edit, Wait(5), RENAMES, Wait(30)) == [
        "0 bridge #3",
        "0 +user:anne vetted doc:2, +user:eve excused doc:1, +user:eve vetted doc:1",
        "1 model #4",
        "1 publish #4",
        "5 m.renames: [{'from': 'doc#cleared', 'to': 'doc#vetted', 'inferred': True},",
        "   {'from': 'doc#pardoned', 'to': 'doc#excused', 'inferred': True}]",
        "5 a: Reconciled: 3 tuples in the store; draining: the old form of 3 renamed tuples",
        "   stays until 2023-11-14T22:30:36Z",
        "32 -user:anne cleared doc:2, -user:eve cleared doc:1, -user:eve pardoned doc:1",
    ]


def test_a_tie_is_reported_as_ambiguous():
    edit = commit(Rename("cleared", "vetted"), Rename("pardoned", "excused"))
    assert story([CLEARED, PARDONED], edit, Wait(5)) == [
        "0 bridge #3",
        "0 +user:eve excused doc:1, +user:eve vetted doc:1",
        "1 model #4",
        "1 publish #4",
        "5 m: Reconciled: model #4 is live; it is ambiguous what became of doc#cleared,",
        "   doc#pardoned; say so in spec.renames",
        "5 a: Reconciled: 2 tuples in the store; draining: the old form of 2 renamed tuples",
        "   stays until 2023-11-14T22:30:36Z",
    ]


def test_a_renamed_type():
    start = [MEMBER, "team:a#member viewer doc:1"]
    assert story(start, commit(Rename("team", "group")), Wait(5), RENAMES, Wait(30)) == [
        "0 bridge #3",
        "0 +group:a#member viewer doc:1, +user:eve member group:a",
        "1 model #4",
        "1 publish #4",
        "5 m.renames: [{'from': 'team', 'to': 'group', 'inferred': True}]",
        "5 a: Reconciled: 2 tuples in the store; draining: the old form of 2 renamed tuples",
        "   stays until 2023-11-14T22:30:36Z",
        "32 -team:a#member viewer doc:1, -user:eve member team:a",
    ]


BANS_TEAMS = {"for_teams": frozenset({"blocked"})}
DELEGATED_BAN = [
    PUBLIC,
    "team:b#member blocked doc:1",
    Add("guest", "user:eve member team:b"),
    SetStore("delegates", BY_NAME),
]


@pytest.mark.parametrize("is_declared", [False, True])
def test_a_delegation_that_is_renamed_with_its_type_covers_the_old_forms(is_declared):
    edit = commit(Rename("team", "group", is_declared))
    assert story(DELEGATED_BAN, edit, Wait(15), Wait(35), **BANS_TEAMS) == [
        "0 bridge #3",
        "0 +group:b#member blocked doc:1, +user:eve member group:b",
        "10 model #4",
        "10 publish #4",
        "41 -team:b#member blocked doc:1, -user:eve member team:b",
    ]


@pytest.mark.parametrize("gate", ["tests", "syntax"])
def test_and_lifts_no_ban_while_the_model_is_held(gate):
    edit = commit(Rename("team", "group"), Gate(gate))
    lines = story(DELEGATED_BAN, edit, Wait(20), **BANS_TEAMS)
    assert lines[0].startswith("20 m: ")


def test_a_ban_that_can_now_be_pardoned_is_not_written_in_its_old_form():
    edit = commit(BANNED, Reshape("doc", SHAPES[4]), Add("a", BLOCKED), Add("a", PARDONED))
    start = [PUBLIC, "user:anne blocked doc:1"]
    assert story(start, edit, Wait(50), doc="viewer but not blocked") == [
        "0 bridge #3",
        "0 +user:anne banned doc:1, +user:eve banned doc:1, +user:eve pardoned doc:1",
        "10 model #4",
        "10 publish #4",
        "40 -user:anne blocked doc:1",
    ]


def test_a_new_type_beside_a_renamed_one_lends_it_no_bans():
    squad = Reshape("has_squads", True), Add("a", "user:eve member squad:a")
    edit = commit(Rename("team", "group"), *squad)
    assert story([PUBLIC, "team:a#member blocked doc:1"], edit, Wait(50), **BANS_TEAMS) == [
        "0 bridge #3",
        "0 +group:a#member blocked doc:1",
        "10 model #4",
        "10 publish #4",
        "10 +user:eve member squad:a",
        "41 -team:a#member blocked doc:1",
    ]


def test_a_renamed_relation_of_a_userset():
    start = [MEMBER, "team:a#member viewer doc:1"]
    assert story(start, commit(Rename("member", "staff")), Wait(5), RENAMES, Wait(30)) == [
        "0 bridge #3",
        "0 +team:a#staff viewer doc:1, +user:eve staff team:a",
        "1 model #4",
        "1 publish #4",
        "5 m.renames: [{'from': 'team#member', 'to': 'team#staff', 'inferred': True}]",
        "5 a: Reconciled: 2 tuples in the store; draining: the old form of 2 renamed tuples",
        "   stays until 2023-11-14T22:30:36Z",
        "32 -team:a#member viewer doc:1, -user:eve member team:a",
    ]


def test_a_relation_that_is_split_drains_the_half_that_moves():
    start = [PARENT, "org:1 tenant doc:1", "user:eve viewer org:1"]
    assert story(start, commit(Rename("tenant", "tenant")), Wait(5), RENAMES, Wait(30)) == [
        "0 bridge #3",
        "0 +org:1 tenant doc:1",
        "1 model #4",
        "1 publish #4",
        "5 m.renames: [{'from': 'doc#parent', 'to': 'doc#tenant', 'inferred': True}]",
        "5 a: Reconciled: 3 tuples in the store; draining: the old form of 1 renamed tuple",
        "   stays until 2023-11-14T22:30:36Z",
        "32 -org:1 parent doc:1",
    ]


def test_a_leaver_loses_both_forms_in_one_write():
    assert story([VIEWER, ANNE], commit(READER), Wait(5), commit(Drop(VIEWER)), Wait(5)) == [
        "0 bridge #3",
        "0 +user:anne reader doc:1, +user:eve reader doc:1",
        "1 model #4",
        "1 publish #4",
        "6 -user:eve reader doc:1, -user:eve viewer doc:1",
        "10 a: Reconciled: 1 tuple in the store; draining: the old form of 1 renamed tuple",
        "   stays until 2023-11-14T22:30:36Z",
    ]


def test_a_leaver_of_the_same_commit_gets_no_drain():
    assert story([VIEWER, ANNE], commit(READER, Drop(VIEWER)), Wait(5)) == [
        "0 bridge #3",
        "1 -user:eve viewer doc:1, +user:anne reader doc:1",
        "1 model #4",
        "1 publish #4",
        "5 a: Reconciled: 1 tuple in the store; draining: the old form of 1 renamed tuple",
        "   stays until 2023-11-14T22:30:36Z",
    ]


def test_a_new_ban_reaches_old_pods_and_a_new_grant_does_not():
    steps = [commit(BANNED, READER), Wait(15), commit(Add("a", BLOCKED), Add("a", ANNE)), Wait(5)]
    assert story([PUBLIC, "user:anne blocked doc:2"], *steps) == [
        "0 bridge #3",
        "0 +user:* reader doc:1, +user:anne banned doc:2",
        "10 model #4",
        "10 publish #4",
        "15 +user:eve blocked doc:1",
        "15 +user:eve banned doc:1",
        "15 +user:anne reader doc:1",
        "20 a: Reconciled: 4 tuples in the store; draining: the old form of 3 renamed tuples",
        "   stays until 2023-11-14T22:30:45Z",
    ]


def test_a_ban_that_only_the_former_model_needs_stays_for_its_pods():
    edit = commit(BANNED, Drop(BLOCKED), Reshape("doc", "viewer and cleared"))
    assert story([PUBLIC, BLOCKED], edit, Wait(15), Look(), Wait(30)) == [
        "10 model #3",
        "10 publish #3",
        "15 a: Reconciled: 1 tuple in the store; draining: for pods on the former model,",
        "   these stay until 2023-11-14T22:30:45Z: user:eve blocked doc:1",
        "40 -user:eve blocked doc:1",
    ]


def test_a_new_condition_reaches_both_forms():
    assert story(
        [VIEWER],
        commit(Rename("viewer", "reader", is_declared=True)),
        Wait(5),
        commit(Amend(VIEWER, 2)),
        Wait(5),
    ) == [
        "0 bridge #3",
        "0 +user:eve reader doc:1",
        "1 model #4",
        "1 publish #4",
        "5 -user:eve reader doc:1, -user:eve viewer doc:1",
        "5 +user:eve viewer doc:1 with 2",
        "5 +user:eve reader doc:1 with 2",
        "10 a: Reconciled: 1 tuple in the store; draining: the old form of 1 renamed tuple",
        "   stays until 2023-11-14T22:30:36Z",
    ]


def test_the_drain_starts_when_the_new_id_is_published():
    steps = [Fail("ids", "refused", 12), commit(READER), Wait(40), Look(), Wait(60)]
    assert story([VIEWER], *steps) == [
        "0 bridge #3",
        "0 +user:eve reader doc:1",
        "1 model #4",
        "40 m: KubernetesError: Kubernetes answered 403: refused",
        "40 a: Reconciled: 1 tuple in the store; draining: the old form of 1 renamed tuple",
        "   stays until its model is replaced",
        "64 publish #4",
        "95 -user:eve viewer doc:1",
    ]


def test_a_grant_that_the_new_model_restricts_waits_for_the_drain():
    steps = [commit(Rename("editor", "writer"), Reshape("doc", "viewer and cleared")), Wait(5)]
    steps += [commit(Add("b", ANNE)), Wait(5), Look(), Wait(30)]
    assert story([EDITOR], *steps, doc="viewer or editor") == [
        "0 bridge #3",
        "0 +user:eve writer doc:1",
        "1 model #4",
        "1 publish #4",
        "10 a: Reconciled: 1 tuple in the store; draining: the old form of 1 renamed tuple",
        "   stays until 2023-11-14T22:30:36Z",
        "10 b: ModelNotReady: waiting with 1 change: the grant user:anne viewer doc:1 waits",
        "   for the drain of model #2, which ends at 2023-11-14T22:30:36Z, or sooner with a",
        "   shorter drainPeriod",
        "31 +user:anne viewer doc:1",
        "32 -user:eve editor doc:1",
    ]


def test_a_held_model_keeps_the_old_forms_and_lets_leavers_go():
    steps = [commit(READER, Drop(ANNE), Gate("tests")), Wait(5), Look(), commit(Gate("")), Wait(5)]
    assert story([VIEWER, ANNE], *steps) == [
        "1 -user:anne viewer doc:1",
        "5 m: TestsFailed: spec.tests[0]: check user:eve can_view doc:1: expected true, got",
        "   false",
        "5 a: TupleInvalid: spec.tuples[0]: user:eve reader doc:1: type 'doc' has no relation",
        "   'reader' | The edit of FGAModel m is held back; renamed tuples stay. | Still in",
        "   the store: user:eve viewer doc:1",
        "5 bridge #5",
        "5 +user:eve reader doc:1",
        "6 model #6",
        "6 publish #6",
        "10 a: Reconciled: 1 tuple in the store; draining: the old form of 1 renamed tuple",
        "   stays until 2023-11-14T22:30:41Z",
    ]


def test_a_model_that_does_not_compile_keeps_the_old_forms():
    steps = [commit(READER, Rename("team", "group"), Drop(ANNE), Gate("syntax")), Wait(5), RENAMES]
    assert story([VIEWER, ANNE, MEMBER], *steps) == [
        "1 -user:anne viewer doc:1",
        "5 m: ModelInvalid: spec.dsl:29:1: expected 'condition' or the end of the file, found",
        "   'nonsense' |     nonsense",
        "5 m.renames: [{'from': 'doc#viewer', 'to': 'doc#reader', 'inferred': True}, {'from':",
        "   'team', 'to': 'group', 'inferred': True}]",
        "5 a: TupleInvalid: spec.tuples[0]: user:eve reader doc:1: type 'doc' has no relation",
        "   'reader' | spec.tuples[1]: user:eve member group:a: the model has no type 'group'",
        "   | The edit of FGAModel m is held back; renamed tuples stay. | Still in the store:",
        "   user:eve viewer doc:1; user:eve member team:a",
    ]


def test_the_model_waits_for_the_new_forms_of_a_suspended_resource():
    steps = [commit(READER, SetFile("a", "suspend", True)), Wait(45), Look()]
    assert story([VIEWER], *steps, commit(SetFile("a", "suspend", False)), Wait(5)) == [
        "0 bridge #3",
        "45 m: Progressing: the model waits for the grant user:eve reader doc:1 by FGATuple",
        "   home/a, which waits until its FGATuple is cured (Suspended)",
        "45 a: Suspended: spec.suspend is set; nothing is written to OpenFGA | Still in the",
        "   store: user:eve viewer doc:1",
        "45 +user:eve reader doc:1",
        "45 model #4",
        "45 publish #4",
        "50 a: Reconciled: 1 tuple in the store; draining: the old form of 1 renamed tuple",
        "   stays until 2023-11-14T22:31:20Z",
    ]


def test_tuples_that_come_before_their_model_wait_for_it():
    assert story([VIEWER], commit(READER, gap=0.7, order=1), Wait(5)) == [
        "0 bridge #3",
        "0 +user:eve reader doc:1",
        "1 model #4",
        "1 publish #4",
        "5 a: Reconciled: 1 tuple in the store; draining: the old form of 1 renamed tuple",
        "   stays until 2023-11-14T22:30:36Z",
    ]


def test_a_rename_across_resources():
    assert story(
        [VIEWER], commit(READER, Move(VIEWER, "b"), Remove("a")), Wait(5), Look(), Wait(30)
    ) == [
        "0 bridge #3",
        "0 +user:eve reader doc:1",
        "1 model #4",
        "1 publish #4",
        "5 b: Reconciled: 1 tuple in the store; draining: the old form of 1 renamed tuple",
        "   stays until 2023-11-14T22:30:36Z",
        "32 -user:eve viewer doc:1",
    ]


def test_two_renames_in_a_row_drain_each_for_its_own_time():
    steps = [commit(READER), Wait(15), commit(Rename("viewer", "seer")), Wait(5), Look(), Wait(30)]
    assert story([VIEWER], *steps) == [
        "0 bridge #3",
        "0 +user:eve reader doc:1",
        "1 model #4",
        "1 publish #4",
        "15 bridge #5",
        "15 +user:eve seer doc:1",
        "16 model #6",
        "16 publish #6",
        "20 a: Reconciled: 1 tuple in the store; draining: the old form of 2 renamed tuples",
        "   stays until 2023-11-14T22:30:51Z",
        "32 -user:eve viewer doc:1",
        "47 -user:eve reader doc:1",
    ]


def test_a_revert_during_the_drain():
    assert story([PUBLIC, BLOCKED], commit(BANNED), Wait(15), Revert(), Wait(60)) == [
        "0 bridge #3",
        "0 +user:eve banned doc:1",
        "10 model #4",
        "10 publish #4",
        "25 model #5",
        "25 publish #5",
        "56 -user:eve banned doc:1",
    ]


def test_a_name_that_is_used_again_during_its_drain_inherits_no_tuple():
    steps = [commit(READER), Wait(5), commit(Rename("editor", "viewer")), Wait(5), Look(), Wait(70)]
    assert story([VIEWER, "user:anne editor doc:1"], *steps) == [
        "0 bridge #3",
        "0 +user:eve reader doc:1",
        "1 model #4",
        "1 publish #4",
        "10 m: Progressing: the model waits for the revocation of user:eve viewer doc:1 by",
        "   FGATuple home/a, which waits for the drain of model #2, which ends at",
        "   2023-11-14T22:30:36Z, or sooner with a shorter drainPeriod",
        "10 a: ModelNotReady: waiting with 1 change: the grant user:anne viewer doc:1 waits",
        "   for the drain of model #2, which ends at 2023-11-14T22:30:36Z, or sooner with a",
        "   shorter drainPeriod",
        "31 -user:eve viewer doc:1",
        "31 bridge #5",
        "31 +user:anne viewer doc:1",
        "32 model #6",
        "32 publish #6",
        "63 -user:anne editor doc:1",
    ]


def test_a_restart_keeps_the_drain():
    assert story([VIEWER], commit(READER), Wait(5), Kill(12), Wait(5), Look(), Wait(15)) == [
        "0 bridge #3",
        "0 +user:eve reader doc:1",
        "1 model #4",
        "1 publish #4",
        "22 a: Reconciled: 1 tuple in the store; draining: the old form of 1 renamed tuple",
        "   stays until 2023-11-14T22:30:36Z",
        "32 -user:eve viewer doc:1",
    ]


def test_an_old_form_that_someone_deletes_is_restored():
    steps = [commit(BANNED, READER), Wait(15), Meddle(3), Meddle(1), Wait(5)]
    assert story([VIEWER, "user:anne blocked doc:1"], *steps) == [
        "0 bridge #3",
        "0 +user:anne banned doc:1, +user:eve reader doc:1",
        "10 model #4",
        "10 publish #4",
        "16 +user:anne blocked doc:1, +user:eve viewer doc:1",
        "20 a: Reconciled: 2 tuples in the store; draining: the old form of 2 renamed tuples",
        "   stays until 2023-11-14T22:30:45Z",
    ]


def test_a_tuple_that_is_written_ahead_has_an_owner_through_kills():
    steps = [
        commit(BANNED),
        Until("model write"),
        Fail("tuple write", "lost"),
        Until("tuple write"),
    ]
    assert story([BLOCKED], *steps, commit(Remove("a")), Kill(), Wait(60)) == [
        "0 bridge #3",
        "0 +user:eve banned doc:1",
        "10 -user:eve banned doc:1, -user:eve blocked doc:1",
        "10 model #4",
        "10 publish #4",
    ]


def test_the_deletion_of_a_canary_matches_forms_by_their_tuples():
    steps = [
        commit(Canary(True), Rename("cleared", "vetted")),
        Wait(45),
        commit(Canary(False)),
        Wait(5),
    ]
    assert story([CLEARED], *steps) == [
        "0 bridge #3",
        "0 +user:eve vetted doc:1",
        "1 model #4",
        "1 publish #4",
        "32 -user:eve cleared doc:1",
        "45 +user:eve cleared doc:1",
        "46 model #5",
        "46 publish #5",
        "47 -user:eve vetted doc:1",
    ]


def test_nothing_is_inferred_into_the_new_form_of_a_declared_rename():
    edit = commit(Rename("cleared", "vetted", is_declared=True), Rename("pardoned", "excused"))
    assert story([CLEARED, PARDONED], edit, Wait(5), RENAMES) == [
        "0 bridge #3",
        "0 +user:eve excused doc:1, +user:eve vetted doc:1",
        "1 model #4",
        "1 publish #4",
        "5 m.renames: [{'from': 'doc#cleared', 'to': 'doc#vetted', 'inferred': False},",
        "   {'from': 'folder#cleared', 'to': 'folder#vetted', 'inferred': False}, {'from':",
        "   'doc#pardoned', 'to': 'doc#excused', 'inferred': True}]",
        "5 a: Reconciled: 2 tuples in the store; draining: the old form of 2 renamed tuples",
        "   stays until 2023-11-14T22:30:36Z",
    ]


def test_the_worked_example_of_the_docs():
    bob, carol = "user:bob viewer doc:1", "user:carol viewer doc:1"
    edit = commit(Rename("blocked", "banned", is_declared=True), Drop(bob), Add("a", carol))
    assert story([ANNE, bob, VIEWER, BLOCKED], edit, Wait(45), doc="viewer but not blocked") == [
        "0 bridge #3",
        "1 -user:bob viewer doc:1, +user:carol viewer doc:1, +user:eve banned doc:1",
        "10 model #4",
        "10 publish #4",
        "41 -user:eve blocked doc:1",
    ]


def test_names_are_not_shifted_in_one_edit():
    edit = commit(Rename("viewer", "reader", True), Rename("editor", "viewer", True))
    assert story([VIEWER], edit, Wait(15)) == [
        "15 m: InvalidSpec: spec.renames[0]: the model still has doc#viewer; remove it, or",
        "   drop the entry. A later edit can use the name again",
        "15 a: TupleInvalid: spec.tuples[0]: user:eve reader doc:1: type 'doc' has no",
        "   relation 'reader' | The edit of FGAModel m is held back; renamed tuples stay. |",
        "   Still in the store: user:eve viewer doc:1",
    ]


def test_an_old_form_that_was_inferred_gets_no_new_condition():
    assert story(
        [Add("a", VIEWER, 1)], commit(READER), Wait(5), commit(Amend(VIEWER)), Wait(5)
    ) == [
        "0 bridge #3",
        "0 +user:eve reader doc:1 with 1",
        "1 model #4",
        "1 publish #4",
        "6 -user:eve reader doc:1",
        "6 -user:eve viewer doc:1, +user:eve reader doc:1",
    ]


def test_a_model_still_waits_for_the_new_forms_of_a_resource_that_is_cured():
    start, shape = [PARDONED, MEMBER], "viewer but not (blocked but not pardoned)"
    edit = commit(SetFile("a", "typo", TYPO), Rename("team", "group"), Drop(PARDONED))
    steps = [edit, Wait(15), commit(SetFile("a", "typo", "")), Wait(1)]
    assert story(start, *steps, doc=shape, has_blocks=True) == [
        "0 bridge #3",
        "15 -user:eve pardoned doc:1, +user:eve member group:a",
        "15 model #4",
        "15 publish #4",
        "16 a: Reconciled: 1 tuple in the store; draining: the old form of 1 renamed tuple",
        "   stays until 2023-11-14T22:30:50Z",
    ]


def test_a_revert_that_reaches_the_tuples_first_does_not_let_their_model_go():
    held = commit(SetFile("a", "is_too_new", True))
    steps = [held, commit(Rename("viewer", "reader")), Wait(5), Revert(1, 0.05, 1), Wait(5)]
    written = [line for line in story([VIEWER], *steps) if " #" in line]
    assert written == ["0 bridge #3", "5 model #4", "5 publish #4"]  # the first model, again


def test_a_lift_waits_for_a_drain_though_a_further_model_goes_live_meanwhile():
    start = [EDITOR, Add("b", MEMBER), "team:a#member blocked doc:1"]
    no_bans = commit(Reshape("doc", "can_view from parent"))
    leaves = commit(Reshape("folder", "(viewer and cleared) but not blocked"), Drop(MEMBER))
    teams = frozenset({"editor", "blocked"})
    assert story(start, no_bans, Wait(15), leaves, Wait(30), for_teams=teams) == [
        "10 model #3",
        "10 publish #3",
        "16 model #4",
        "16 publish #4",
        "40 -user:eve member team:a",
    ]


def test_an_old_form_gives_no_more_under_the_model_that_a_canary_replaces():
    canary = commit(Canary(True), Rename("viewer", "reader", True), Reshape("doc", "editor"))
    assert story([VIEWER, BLOCKED], canary, commit(Drop(BLOCKED)), Wait(45)) == [
        "0 bridge #3",
        "1 +user:eve reader doc:1",
        "10 model #4",
        "10 publish #4",
        "41 -user:eve blocked doc:1, -user:eve viewer doc:1",
    ]


def test_a_rename_is_inferred_though_another_might_have_taken_its_name():
    edit = commit(READER, Reshape("doc", SHAPES[5]), Rename("editor", "writer"))
    assert story([EDITOR], edit, Wait(40), doc=SHAPES[3]) == [
        "0 bridge #3",
        "0 +user:eve writer doc:1",
        "1 model #4",
        "1 publish #4",
        "32 -user:eve editor doc:1",
    ]
