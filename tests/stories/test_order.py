"""What widens access comes after what narrows it, and after nothing else."""

from tests.simulation.git import (
    Add,
    Amend,
    Drop,
    DropModels,
    Gate,
    Reassign,
    Remove,
    Reshape,
    SetFile,
    SetStore,
)
from tests.simulation.steps import Fail, Wait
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

BOTH = "viewer and cleared"
TEAMS = frozenset({"viewer", "blocked"})


def test_a_ban_below_a_parent_is_a_block():
    start = [PARENT, "user:eve viewer folder:1", "user:eve blocked folder:1"]
    shapes = {"doc": "can_view from parent", "folder": "(viewer or editor) but not blocked"}
    assert story(start, commit(Remove("a")), Wait(5), Look(), Wait(10), **shapes) == [
        "1 -folder:1 parent doc:1, -user:eve viewer folder:1",
        "5 a: Progressing: waiting to lift 1 block, which goes last | Still in the store:",
        "   user:eve blocked folder:1",
        "10 -user:eve blocked folder:1",
    ]


def test_a_grant_waits_for_a_revocation_that_a_long_sync_keeps_waiting():
    sync = [
        commit(Add(file, f"user:anne editor folder:{n}")) for file in ("b", "file") for n in "12"
    ]
    steps = [step for each in sync for step in (Wait(0.7), each)]
    start = [commit(Remove("a")), commit(Add("b", CLEARED))]
    assert story([VIEWER], *start, *steps, Look(), Wait(5), doc=BOTH) == [
        "0 +user:anne editor folder:1",
        "1 +user:anne editor folder:2",
        "2 a: Progressing: waiting with 1 change: the revocation of user:eve viewer doc:1",
        "   waits for the rest of the apply | Still in the store: user:eve viewer doc:1",
        "2 b: Progressing: waiting with 1 change: the grant user:eve cleared doc:1 waits for",
        "   the revocation of user:eve viewer doc:1 by FGATuple home/a, which waits for the",
        "   rest of the apply",
        "3 -user:eve viewer doc:1, +user:eve cleared doc:1",
    ]


def test_a_grant_that_combines_with_nothing_goes_at_once():
    edit = commit(
        Remove("a"), Add("b", "user:anne cleared doc:1"), Add("file", "user:eve viewer org:1")
    )
    assert story([VIEWER], edit, Wait(5), doc=BOTH) == [
        "0 +user:anne cleared doc:1, +user:eve viewer org:1",
        "1 -user:eve viewer doc:1",
    ]


def test_a_wildcard_combines_with_every_user():
    edit = commit(Remove("a"), Add("b", CLEARED))
    assert story([PUBLIC], edit, Wait(5), doc=BOTH) == [
        "1 -user:* viewer doc:1, +user:eve cleared doc:1"
    ]


def test_a_grant_waits_for_a_suspended_ban_and_says_so():
    edit = commit(
        Add("b", BLOCKED), SetFile("b", "suspend", True), Add("a", VIEWER), Add("a", ANNE)
    )
    cure = commit(SetFile("b", "suspend", False))
    assert story([], edit, Wait(5), Look(), cure, Wait(5)) == [
        "0 +user:anne viewer doc:1",
        "5 a: Progressing: waiting with 1 change: the grant user:eve viewer doc:1 waits for",
        "   the block user:eve blocked doc:1 by FGATuple home/b, which waits until its",
        "   FGATuple is cured (Suspended)",
        "5 b: Suspended: spec.suspend is set; nothing is written to OpenFGA",
        "5 +user:eve blocked doc:1, +user:eve viewer doc:1",
    ]


def test_a_grant_waits_for_a_ban_that_the_server_refuses():
    steps = [
        Fail("tuple write", "refused", 12),
        commit(Add("b", BLOCKED)),
        commit(Add("a", VIEWER)),
    ]
    assert story([], *steps, Wait(5), Look(), Wait(200)) == [
        "5 a: Progressing: waiting with 1 change: the grant user:eve viewer doc:1 waits for",
        "   the block user:eve blocked doc:1 by FGATuple home/b, which waits for another try",
        "   (Unauthorized)",
        "5 b: Unauthorized: user:eve blocked doc:1: OpenFGA answered 401 to Write: refused",
        "6 +user:eve blocked doc:1, +user:eve viewer doc:1",
    ]


def test_a_later_revocation_does_not_hold_up_an_earlier_grant():
    """Or a steady stream of edits would starve it."""
    start = [VIEWER, Add("b", PUBLIC), Add("file", "user:anne editor doc:1")]
    first = commit(Drop(VIEWER), Add("file", CLEARED), SetFile("a", "suspend", True))
    later = commit(Drop(PUBLIC), SetFile("b", "suspend", True))
    cure = commit(SetFile("a", "suspend", False))
    assert story(start, first, Wait(5), later, Wait(5), cure, Wait(5), doc=BOTH) == [
        "10 -user:eve viewer doc:1, +user:eve cleared doc:1",
        "15 b: Suspended: spec.suspend is set; nothing is written to OpenFGA | Still in the",
        "   store: user:* viewer doc:1",
    ]


def test_a_lift_waits_for_a_revocation_that_came_within_its_window():
    steps = [commit(Drop(BLOCKED)), Wait(8), commit(Drop(VIEWER), SetFile("b", "suspend", True))]
    assert story([BLOCKED, Add("b", VIEWER)], *steps, Wait(15)) == [
        "23 a: Progressing: waiting with 1 change: the lift of user:eve blocked doc:1 waits",
        "   for the revocation of user:eve viewer doc:1 by FGATuple home/b, which waits until",
        "   its FGATuple is cured (Suspended) | Still in the store: user:eve blocked doc:1",
        "23 b: Suspended: spec.suspend is set; nothing is written to OpenFGA | Still in the",
        "   store: user:eve viewer doc:1",
    ]


def test_a_ban_counts_though_its_model_ref_names_nothing():
    ban = Add("b", BLOCKED), SetFile("b", "suspend", True), SetFile("b", "model_ref", "last")
    steps = [commit(*ban, Add("a", VIEWER)), Wait(5), commit(DropModels()), Wait(5)]
    assert story([], *steps) == [
        "10 a: Progressing: waiting with 1 change: the grant user:eve viewer doc:1 waits for",
        "   the block user:eve blocked doc:1 by FGATuple home/b, which waits until its",
        "   FGATuple is cured (Suspended)",
        "10 b: Suspended: spec.suspend is set; nothing is written to OpenFGA",
    ]


def test_a_delegate_holds_up_no_other_namespace():
    ban = Add("guest", "user:eve blocked doc:2"), SetFile("guest", "suspend", True)
    assert story([], commit(*ban, Add("a", "user:eve viewer doc:2")), Wait(5)) == [
        "0 +user:eve viewer doc:2",
        "5 guest: Suspended: spec.suspend is set; nothing is written to OpenFGA",
    ]


def test_a_delegate_waits_but_is_not_told_for_what():
    ban = Add("a", "user:eve blocked doc:2"), SetFile("a", "suspend", True)
    assert story([], commit(*ban, Add("guest", "user:eve viewer doc:2")), Wait(5)) == [
        "5 guest: Progressing: waiting with 1 change: the grant user:eve viewer doc:2 waits",
        "   for a change in the FGAStore's namespace, which waits until its FGATuple is cured",
        "   (Suspended)",
        "5 a: Suspended: spec.suspend is set; nothing is written to OpenFGA",
    ]


def test_a_promotion_across_resources_leaves_no_gap():
    assert story([VIEWER], commit(Reassign(VIEWER, "editor", "b")), Wait(5)) == [
        "0 +user:eve editor doc:1",
        "1 -user:eve viewer doc:1",
    ]


def test_a_promotion_beside_a_held_model_locks_nobody_out():
    held = Reshape("doc", "(viewer but not blocked) or (editor and cleared)"), Gate("tests")
    steps = [commit(*held, Reassign(VIEWER, "editor")), Wait(15), Look(), commit(Gate(""))]
    assert story([VIEWER, CLEARED], *steps, Wait(5)) == [
        "15 m: TestsFailed: spec.tests[0]: check user:eve can_view doc:1: expected true, got",
        "   false",
        "15 a: ModelNotReady: waiting with 2 changes: the grant user:eve editor doc:1 waits",
        "   for the edit of FGAModel m to go live, which is held back; its status says why |",
        "   Still in the store: user:eve viewer doc:1",
        "16 model #5",
        "16 publish #5",
        "16 -user:eve viewer doc:1, +user:eve editor doc:1",
    ]


def test_a_promotion_waits_for_a_suspended_successor_unless_that_has_a_condition():
    edits = Drop(VIEWER), Drop(ANNE), Add("b", EDITOR), Add("b", "user:anne editor doc:1", 1)
    assert story([VIEWER, ANNE], commit(*edits, SetFile("b", "suspend", True)), Wait(5)) == [
        "1 -user:anne viewer doc:1",
        "5 a: Progressing: waiting with 1 change: the revocation of user:eve viewer doc:1",
        "   waits for the grant user:eve editor doc:1 by FGATuple home/b, which waits until",
        "   its FGATuple is cured (Suspended) | Still in the store: user:eve viewer doc:1",
        "5 b: Suspended: spec.suspend is set; nothing is written to OpenFGA",
    ]


def test_a_revocation_waits_for_no_grant_that_gives_less():
    edit = commit(Reassign(VIEWER, "cleared", "b"), SetFile("b", "suspend", True))
    assert story([VIEWER], edit, Wait(5)) == [
        "1 -user:eve viewer doc:1",
        "5 b: Suspended: spec.suspend is set; nothing is written to OpenFGA",
    ]


def test_the_leaver_of_a_team_that_nobody_bans_is_revoked_beside_a_typo():
    start = [
        MEMBER,
        "user:eve member team:b",
        "team:a#member viewer doc:1",
        "team:b#member blocked doc:2",
    ]
    edit = commit(Drop(MEMBER), Drop("user:eve member team:b"), SetFile("a", "typo", TYPO))
    assert story(start, edit, Wait(15), for_teams=TEAMS) == [
        "1 -user:eve member team:a",
        "15 a: TupleInvalid: spec.tuples[2]: user:eve blokced doc:2: type 'doc' has no",
        "   relation 'blokced' | Still in the store: user:eve member team:b",
    ]


def test_a_member_of_a_team_inside_a_banned_team_is_a_block():
    start = [
        MEMBER,
        Add("b", "team:a#member member team:b"),
        Add("b", "team:b#member blocked doc:1"),
    ]
    assert story(start, commit(Drop(MEMBER)), Wait(15), for_teams=TEAMS) == [
        "10 -user:eve member team:a"
    ]


def test_a_team_that_the_same_commit_bans_counts_as_banned():
    edit = commit(Drop(MEMBER), Add("b", "team:a#member blocked doc:1"))
    assert story([MEMBER, "team:a#member viewer doc:2"], edit, Wait(15), for_teams=TEAMS) == [
        "0 +team:a#member blocked doc:1",
        "10 -user:eve member team:a",
    ]


def test_a_parent_blocks_only_where_it_hands_down_a_ban():
    start = [PARENT, "user:eve blocked folder:1", "org:1 tenant doc:1"]
    edit = commit(Drop(PARENT), Drop("org:1 tenant doc:1"))
    assert story(start, edit, Wait(15), doc="viewer but not blocked from parent") == [
        "1 -org:1 parent doc:1",
        "10 -folder:1 parent doc:1",
    ]


def test_a_pardon_is_a_grant():
    shape = "viewer but not (blocked but not pardoned)"
    assert story([VIEWER, BLOCKED, PARDONED], commit(Drop(PARDONED)), Wait(5), doc=shape) == [
        "1 -user:eve pardoned doc:1"
    ]


def test_a_relation_in_spec_blocks_is_lifted_last():
    steps = [commit(Remove("a")), Wait(5), Look(("blocks",)), Wait(10)]
    assert story([VIEWER, PARDONED], *steps, has_blocks=True) == [
        "1 -user:eve viewer doc:1",
        "5 s.blocks: ['doc#pardoned']",
        "5 a: Progressing: waiting to lift 1 block, which goes last | Still in the store:",
        "   user:eve pardoned doc:1",
        "10 -user:eve pardoned doc:1",
    ]


def test_spec_blocks_outlasts_a_pruned_model():
    steps = [commit(SetStore("is_pruned", True), gap=3, order=5), Wait(25)]
    assert story([VIEWER, Add("b", PARDONED)], *steps, has_blocks=True) == [
        "10 -user:eve viewer doc:1",
        "19 -user:eve pardoned doc:1",
    ]


def test_a_typo_stops_grants_and_lifts_but_no_ban_and_no_revocation():
    edits = Drop(ANNE), Drop(BLOCKED), Add("a", EDITOR), Add("a", "user:anne blocked doc:2")
    steps = [commit(*edits, SetFile("a", "typo", TYPO)), Wait(15), Look()]
    assert story([ANNE, BLOCKED], *steps, commit(SetFile("a", "typo", "")), Wait(15)) == [
        "1 -user:anne viewer doc:1, +user:anne blocked doc:2",
        "15 a: TupleInvalid: spec.tuples[2]: user:eve blokced doc:2: type 'doc' has no",
        "   relation 'blokced' | Still in the store: user:eve blocked doc:1",
        "15 +user:eve editor doc:1",
        "25 -user:eve blocked doc:1",
    ]


def test_a_cure_comes_together_with_the_rest_of_its_commit():
    broken = commit(Add("a", CLEARED), SetFile("a", "typo", TYPO))
    cure = commit(SetFile("a", "typo", ""), Remove("b"))
    assert story([Add("b", VIEWER)], broken, Wait(15), cure, Wait(5), doc=BOTH) == [
        "16 -user:eve viewer doc:1, +user:eve cleared doc:1"
    ]


def test_a_condition_is_replaced_in_two_writes():
    assert story([VIEWER], commit(Amend(VIEWER, 2)), Wait(5), commit(Amend(VIEWER)), Wait(5)) == [
        "0 -user:eve viewer doc:1",
        "0 +user:eve viewer doc:1 with 2",
        "5 -user:eve viewer doc:1",
        "5 +user:eve viewer doc:1",
    ]


def test_a_new_condition_that_waits_leaves_the_old_one():
    edit = commit(Amend(VIEWER, 2), Add("b", BLOCKED), SetFile("b", "suspend", True))
    assert story([Add("a", VIEWER, 1)], edit, Wait(5)) == [
        "5 a: Progressing: waiting with 2 changes: the revocation of user:eve viewer doc:1",
        "   waits for the grant user:eve viewer doc:1, which waits for the block user:eve",
        "   blocked doc:1 by FGATuple home/b, which waits until its FGATuple is cured",
        "   (Suspended)",
        "5 b: Suspended: spec.suspend is set; nothing is written to OpenFGA",
    ]


def test_a_grant_that_an_edit_sets_free_belongs_to_the_state_of_that_edit():
    held = commit(Add("a", VIEWER), Add("b", BLOCKED), SetFile("b", "suspend", True))
    ban_moves = commit(
        Drop(BLOCKED), Add("file", "user:* blocked doc:1"), SetFile("file", "suspend", True)
    )
    assert story([], held, Wait(5), ban_moves, Wait(5)) == [
        "10 a: Progressing: waiting with 1 change: the grant user:eve viewer doc:1 waits for",
        "   the block user:* blocked doc:1 by FGATuple home/file, which waits until its",
        "   FGATuple is cured (Suspended)",
        "10 b: Suspended: spec.suspend is set; nothing is written to OpenFGA",
        "10 file: Suspended: spec.suspend is set; nothing is written to OpenFGA",
    ]


def test_a_grant_that_a_reverted_model_sets_free_waits_for_the_ban_of_that_commit():
    held = commit(Add("a", VIEWER), Reshape("doc", "editor"), Gate("suspend"))
    ban = Add("b", BLOCKED), SetFile("b", "suspend", True)
    revert = commit(Reshape("doc", "(viewer or editor) but not blocked"), Gate(""), *ban)
    assert story([], held, Wait(5), revert, Wait(5)) == [
        "10 a: Progressing: waiting with 1 change: the grant user:eve viewer doc:1 waits for",
        "   the block user:eve blocked doc:1 by FGATuple home/b, which waits until its",
        "   FGATuple is cured (Suspended)",
        "10 b: Suspended: spec.suspend is set; nothing is written to OpenFGA",
    ]
