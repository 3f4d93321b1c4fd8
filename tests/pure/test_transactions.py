"""How the free operations are packed into Writes."""

import pytest

from fgaops.language.rules import Rules
from fgaops.language.tuples import Condition
from fgaops.planning.operations.kinds import Cause, TupleOperation
from fgaops.planning.transactions import in_steps, one_for_each_tuple
from tests.pure.making import MODEL, key, owner

RULES, OWNER = Rules.of(MODEL), owner("a")


def operation(text):
    """As in "+a viewer 1 @model": a write; "-" deletes, and "~" replaces the condition."""
    text, _, model_id = text.partition(" @")
    user, relation, target = text[1:].split()
    spelled = [
        name if ":" in name else f"{kind}:{name}"
        for kind, name in (("user", user), ("doc", target))
    ]
    made = TupleOperation.of(
        key(f" {relation} ".join(spelled)),
        RULES,
        {},
        OWNER,
        Cause.DECLARED,
        is_write=text[0] != "-",
    )
    made.model_id, made.replaces = model_id, text[0] == "~"
    return made


def told(one):
    text = str(one.key).replace("user:", "").replace("doc:", "")
    return f"{'+' if one.is_write else '-'}{text}"


def packed(texts, limit, succeeded=(), **options):
    """A text for each step, with a bar between its transactions; and then what is unsafe."""
    operations = one_for_each_tuple(map(operation, texts.split(", ")))
    succeeded = [one for one in operations if told(one) in succeeded]
    steps, unsafe = in_steps(operations, RULES, limit, succeeded, **options)
    lines = [" | ".join(", ".join(map(told, write)) for write in step) for step in steps]
    return lines + [f"unsafe: {told(one)}" for one in unsafe]


def test_what_fits_is_one_write_but_for_lifts():
    assert packed("-a blocked 1, +a viewer 1, -b viewer 1, -b blocked 1, -c blocked 1", 2) == [
        "+a viewer 1, -b viewer 1",
        "-a blocked 1, -b blocked 1 | -c blocked 1",
    ]


def test_grants_alone_go_side_by_side():
    assert packed("+a viewer 1, +b viewer 1, +c viewer 1", 2) == [
        "+a viewer 1, +b viewer 1 | +c viewer 1"
    ]


def test_narrowing_then_each_users_move_then_widening():
    texts = "+c viewer 1, +a viewer 2, -a viewer 1, -d viewer 1, +e blocked 1, "
    texts += "-b cleared 1, +b viewer 1"
    assert packed(texts, 3) == [
        "-d viewer 1, +e blocked 1",
        "+a viewer 2, -a viewer 1 | -b cleared 1, +b viewer 1",
        "+c viewer 1",
    ]


def test_a_move_that_does_not_fit_lets_the_old_go_first():
    assert packed("+a viewer 3, +a viewer 4, -a viewer 1, -a viewer 2", 3) == [
        "-a viewer 1, -a viewer 2",
        "+a viewer 3, +a viewer 4",
    ]


def test_a_ban_is_no_half_of_a_move():
    assert packed("+a viewer 1, +a blocked 1, +b viewer 1", 2) == [
        "+a blocked 1",
        "+a viewer 1, +b viewer 1",
    ]


ENTANGLING = "-y cleared 9, +z cleared 9"


def test_documents_move_between_folders_one_by_one():
    texts = ", ".join(f"-folder:x parent {n}, +folder:y parent {n}" for n in range(3))
    assert packed(f"{texts}, {ENTANGLING}", 4) == [
        "-y cleared 9",
        "-folder:x parent 0, +folder:y parent 0, -folder:x parent 1, +folder:y"
        " parent 1 | -folder:x parent 2, +folder:y parent 2",
        "+z cleared 9",
    ]


def test_moves_of_users_and_of_objects_share_a_write_if_they_fit():
    texts = "-folder:x parent 1, +folder:y parent 1, -a cleared 1, +a cleared 2, -b viewer 1"
    assert packed(texts, 4) == [
        "-b viewer 1",
        "-a cleared 1, +a cleared 2, -folder:x parent 1, +folder:y parent 1",
    ]


def test_the_larger_set_of_moves_wins_if_they_do_not():
    users = ", ".join(f"-{name} cleared 1, +{name} cleared 2" for name in "ab")
    assert packed(f"-folder:x parent 1, +folder:y parent 1, {users}", 4) == [
        "-folder:x parent 1",
        "-a cleared 1, +a cleared 2, -b cleared 1, +b cleared 2",
        "+folder:y parent 1",
    ]


UNRELATED = "+a owner 1, -b owner 1, -* viewer 1, +c viewer 1"


def test_what_combines_with_nothing_is_granted_first_and_revoked_last():
    assert packed(UNRELATED, 2) == ["+a owner 1, +c viewer 1", "-b owner 1, -* viewer 1"]


def test_no_revocation_waits_while_grants_fail():
    assert packed(UNRELATED, 2, is_wary=True) == [
        "-b owner 1, -* viewer 1",
        "+a owner 1, +c viewer 1",
    ]


def test_one_by_one_a_revocation_comes_after_its_successor():
    assert packed("-a owner 1, +a viewer 1, -b owner 1", 1, ["-a owner 1"], is_wary=True) == [
        "-b owner 1",
        "+a viewer 1",
        "-a owner 1",
    ]


def test_a_grants_new_condition_goes_in_halves():
    assert packed("~a viewer 1, ~a viewer 2, -a cleared 1, +b viewer 1", 2) == [
        "-a viewer 1, -a viewer 2 | -a cleared 1",
        "+a viewer 1, +a viewer 2 | +b viewer 1",
    ]


def test_a_bans_new_condition_stays_whole():
    assert packed("~a blocked 1, -a viewer 1, -a viewer 2, +a viewer 3", 2) == [
        "-a viewer 1, -a viewer 2",
        "+a blocked 1",
        "+a viewer 3",
    ]


def test_what_both_grants_and_blocks_goes_in_one_write():
    assert packed("+a member team:x, -a member team:y, -* viewer 1, +b viewer 1", 2) == [
        "-* viewer 1",
        "+a member team:x, -a member team:y",
        "+b viewer 1",
    ]


def test_too_much_of_that_for_one_user_is_unsafe():
    assert packed("+a member team:x, -a member team:y, +a member team:z, -b viewer 1", 2) == [
        "-b viewer 1",
        "+a member team:x, -a member team:y | +a member team:z",
        "unsafe: +a member team:x",
        "unsafe: -a member team:y",
        "unsafe: +a member team:z",
    ]


def test_a_write_names_one_model():
    assert packed(
        "+a viewer 1 @x, -b blocked 1, +b viewer 1 @x, +c viewer 1 @y, +d viewer 1 @y", 9
    ) == ["+a viewer 1, +b viewer 1 | +c viewer 1, +d viewer 1", "-b blocked 1"]


def test_deletions_join_a_write_of_any_model():
    assert packed("-a viewer 1, +b blocked 1 @x, -c viewer 1, +d blocked 1 @y, -e viewer 1", 9) == [
        "-a viewer 1, +b blocked 1, -c viewer 1 | +d blocked 1, -e viewer 1"
    ]


@pytest.mark.parametrize(("size", "counts"), [(25_000, [4]), (50_000, [2, 2]), (50_001, [1] * 4)])
def test_contexts_are_bounded(size, counts):
    operations = [operation(f"+{name} viewer 1") for name in "abcd"]
    for one in operations:
        one.condition = Condition("limit", "x" * size)
    (step,), _ = in_steps(operations, RULES, 100)
    assert list(map(len, step)) == counts


@pytest.mark.parametrize("texts", [("-a viewer 1", "+a viewer 1"), ("+a viewer 1", "-a viewer 1")])
def test_a_write_makes_a_deletion_of_its_tuple_needless(texts):
    assert list(map(told, one_for_each_tuple(map(operation, texts)))) == ["+a viewer 1"]


def test_of_equal_operations_the_first_counts():
    for text in ("+a viewer 1", "-a viewer 1"):
        first, second = operation(text), operation(text)
        assert one_for_each_tuple([first, second]) == [first]
