"""New forms in commits that do more than rename."""

from tests.simulation.git import Add, Gate, Rename, Reshape, Reuse
from tests.simulation.steps import Wait
from tests.stories.telling import PARENT, commit, story


def test_where_no_order_is_safe_a_new_form_stays_behind_the_block():
    design = {"doc": "(can_view from parent or editor) but not blocked", "has_blocks": True}
    design["inherited"] = frozenset({"pardoned", "viewer", "cleared"})
    edits = Rename("viewer", "reader"), Add("b", PARENT)
    assert story(["user:eve viewer folder:1"], commit(*edits), Wait(35), **design) == [
        "0 bridge #3",
        "1 Event UnsafeOrder: 1 change of doc#parent can both grant and block, and no order",
        "   of them is safe",
        "1 model #4",
        "1 publish #4",
        "1 +folder:1 parent doc:1, +user:eve reader folder:1",
        "32 -user:eve viewer folder:1",
    ]


def test_a_declared_new_name_is_not_guessed_to_be_a_bans():
    design = {"doc": "viewer but not blocked from parent", "has_blocks": True}
    design["folder"] = "(viewer but not blocked) or (editor and cleared)"
    design["inherited"] = frozenset({"viewer", "blocked"})
    first = (
        commit(Rename("viewer", "seer", True)),
        Wait(12),
        commit(Reuse("cleared", "viewer", True)),
    )
    then = commit(Reshape("doc", "can_view from parent and cleared"), Rename("blocked", "banned"))
    assert story(["user:eve cleared folder:1"], *first, then, Wait(70), **design) == [
        "1 model #3",
        "1 publish #3",
        "31 bridge #4",
        "31 +user:eve viewer folder:1",
        "32 model #5",
        "32 publish #5",
        "63 -user:eve cleared folder:1",
    ]


def test_a_false_entry_beside_a_broken_model_loses_no_grant():
    edits = Gate("syntax"), Rename("viewer", "seer", True), Rename("viewer", "reader")
    assert story(["user:eve viewer org:1"], commit(*edits), Wait(5)) == [
        "5 m: ModelInvalid: spec.dsl:29:1: expected 'condition' or the end of the file, found",
        "   'nonsense' |     nonsense",
        "5 a: TupleInvalid: spec.tuples[0]: user:eve reader org:1: type 'org' has no relation",
        "   'reader' | The edit of FGAModel m is held back; renamed tuples stay. | Still in",
        "   the store: user:eve viewer org:1",
    ]
