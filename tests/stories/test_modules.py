"""The design is in one team's FGAModule, beside a neighbour's."""

from tests.simulation.git import (
    Add,
    Canary,
    Gate,
    Modular,
    Neighbour,
    Rename,
    Reshape,
    Reuse,
    SetStore,
)
from tests.simulation.steps import Fail, Kill, Until, Wait
from tests.stories.telling import ANNE, BLOCKED, MEMBER, PARENT, VIEWER, Look, commit, story


def with_modules(start, *steps, **design):
    return story([Modular(), *start], *steps, **design)


def test_a_rename_in_a_module_is_an_edit_like_any_other():
    assert with_modules([VIEWER, BLOCKED], commit(Rename("blocked", "banned")), Wait(45)) == [
        "1 bridge #7",
        "1 +user:eve banned doc:1",
        "10 model #8",
        "10 publish #8",
        "41 -user:eve blocked doc:1",
    ]


def test_a_held_rename_keeps_its_tuples_while_the_neighbour_ships():
    held = commit(Rename("viewer", "reader"), Gate("tests")), Wait(5)
    steps = *held, commit(Neighbour("one")), Wait(5), Look(), commit(Gate("")), Wait(5)
    assert with_modules([VIEWER], *steps) == [
        "6 model #9",
        "6 publish #9",
        "10 m: Reconciled: model #9 is live; these FGAModules are not Ready: guest/design",
        "10 design: TestsFailed: spec.tests[0]: check user:eve can_view doc:1: expected true,",
        "   got false | Its last good text stays in the model.",
        "10 a: TupleInvalid: spec.tuples[0]: user:eve reader doc:1: type 'doc' has no",
        "   relation 'reader' | The edit of FGAModel m (module guest/design) is held back;",
        "   renamed tuples stay. | Still in the store: user:eve viewer doc:1",
        "11 bridge #14",
        "11 +user:eve reader doc:1",
        "11 model #15",
        "11 publish #15",
        "15 a: Reconciled: 1 tuple in the store; draining: the old form of 1 renamed tuple",
        "   stays until 2023-11-14T22:30:46Z",
    ]


def test_a_grant_waits_for_a_held_text_that_would_restrict_it():
    edits = Reshape("doc", "viewer and cleared"), Gate("tests"), Add("b", ANNE)
    assert with_modules([], commit(*edits), Wait(5), for_teams=frozenset()) == [
        "5 m: Reconciled: model #4 is live; these FGAModules are not Ready: guest/design",
        "5 design: TestsFailed: spec.tests[0]: check user:eve can_view doc:1: expected true,",
        "   got false | Its last good text stays in the model.",
        "5 b: ModelNotReady: waiting with 1 change: the grant user:anne viewer doc:1 waits",
        "   for the edit of FGAModel m (module guest/design) to go live, which is held back;",
        "   its status says why",
    ]


def test_a_neighbours_mistake_holds_up_no_grant():
    shipped = commit(Neighbour("one")), Wait(5)
    grants = Add("a", MEMBER), Add("a", "team:a#member viewer doc:1")
    assert with_modules([], *shipped, commit(Neighbour("syntax"), *grants), Wait(5)) == [
        "1 model #7",
        "1 publish #7",
        "5 +team:a#member viewer doc:1, +user:eve member team:a",
        "10 m: Reconciled: model #7 is live; these FGAModules are not Ready:",
        "   neighbour/neighbour",
        "10 neighbour: ModelInvalid: spec.dsl:2:5: expected a name, found the end of the line",
        "   |     type | Its last good text stays in the model.",
    ]


def test_a_text_is_on_record_before_its_model_is_published():
    shipping = commit(Reshape("doc", "editor")), Until("ids"), Kill()
    assert with_modules([], *shipping, commit(Gate("syntax")), Wait(15)) == [
        "10 model #7",
        "10 publish #7",
        "25 m: Reconciled: model #7 is live; these FGAModules are not Ready: guest/design",
        "25 design: ModelInvalid: spec.dsl:27:1: expected 'condition' or the end of the file,",
        "   found 'nonsense' |     nonsense | Its last good text stays in the model.",
    ]


def test_a_sound_text_goes_live_after_refused_writes():
    failing = Fail("model write", "failed", 3), commit(Neighbour("one"))
    assert with_modules([], *failing, Wait(10)) == [
        "2 model #10",
        "2 publish #10",
    ]


def test_a_new_fgamodel_keeps_a_broken_modules_text_from_the_store():
    pruned = commit(Gate("syntax")), Wait(2), commit(SetStore("is_pruned", True)), Wait(15)
    steps = *pruned, commit(SetStore("is_pruned", False)), Wait(15), Look(("modules",))
    assert with_modules([], *steps) == [
        "17 publish #4",
        "32 m: Reconciled: model #4 is live; these FGAModules are not Ready: guest/design",
        "32 m.modules: [{'namespace': 'guest', 'name': 'design', 'generation': 0}]",
        "32 design: ModelInvalid: spec.dsl:27:1: expected 'condition' or the end of the file,",
        "   found 'nonsense' |     nonsense | Its last good text stays in the model.",
    ]


def test_a_held_text_guards_its_own_fgamodels_id_beside_a_canary():
    grants = Add("b", PARENT), Add("a", "user:* viewer folder:1")
    edits = Reshape("inherited", frozenset()), Gate("tests"), Canary(True), *grants
    assert with_modules([], commit(*edits), Wait(15), inherited=frozenset({"viewer"})) == [
        "1 model #5",
        "1 publish #5",
        "15 m: Reconciled: model #4 is live; these FGAModules are not Ready: guest/design",
        "15 design: TestsFailed: spec.tests[0]: check user:eve can_view doc:1: expected true,",
        "   got false | Its last good text stays in the model.",
        "15 a: ModelNotReady: waiting with 1 change: the grant user:* viewer folder:1 waits",
        "   for the edit of FGAModel m (module guest/design) to go live, which is held back;",
        "   its status says why",
        "15 b: ModelNotReady: waiting with 1 change: the grant folder:1 parent doc:1 waits",
        "   for the edit of FGAModel m (module guest/design) to go live, which is held back;",
        "   its status says why",
    ]


def test_a_neighbour_does_not_wait_for_the_new_forms_of_a_held_text():
    edits = Gate("tests"), Rename("viewer", "reader"), Reuse("cleared", "viewer", True)
    steps = commit(*edits), Wait(5), commit(Neighbour("one")), Wait(5)
    told = with_modules(["user:eve cleared folder:1"], *steps, folder="viewer and cleared")
    assert [line for line in told if "publish" in line] == [
        "6 publish #9",
    ]
