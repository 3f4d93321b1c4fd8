"""What twins should be, from any run of changes."""

import random

import pytest

from fgaops.language.terms import Effect, Form
from fgaops.language.tuples import Condition, Key
from fgaops.planning.observed.migration import Migration, Move, Position, Stage
from fgaops.planning.observed.state import Lack
from fgaops.planning.operations.mirroring import Twins

OLD, NEW = (Key("doc:1", relation, "user:a") for relation in ("old", "new"))
ABSENT, LIMIT = Lack.ABSENT, Condition("limit")
CHANGES = {"+": None, "-": ABSENT, "~": LIMIT, "?": Condition("other")}


def move_from(key, effect):
    move = Move(Form.of(OLD), Form.of(NEW), frozenset({"", "limit"}), effect)
    return move if key == OLD else move.turned


def settled(changes, effect, stored=(), gap=0.1):
    """As in "+old -new +NEW", where capitals are ours. Returns the two values."""
    stored, twins = dict.fromkeys(stored), None
    for number, change in enumerate(changes.split()):
        key, value = OLD if change[1:].lower() == "old" else NEW, CHANGES[change[0]]
        stored = {k: c for k, c in (stored | {key: value}).items() if c is not ABSENT}
        if change.islower():
            twins = twins or Twins(key, move_from(key, effect), value)
            twins.note(key, value, number * gap, 1)
        elif twins:
            twins.note_ours(key, value)
    stored |= twins.changes(stored)
    return [stored.get(key, ABSENT) for key in (OLD, NEW)]


@pytest.mark.parametrize(
    ("changes", "stored", "grant", "block"),
    [
        ("+old", [], None, None),
        ("~new", [OLD], LIMIT, LIMIT),
        ("-new", [OLD, NEW], ABSENT, ABSENT),
        ("+old -old +new", [], ABSENT, None),
        ("+old -old +NEW", [], ABSENT, ABSENT),
        ("-old +old -new", [OLD, NEW], ABSENT, None),
        ("-old +old -NEW", [OLD, NEW], None, None),
        ("-old -NEW +new", [OLD, NEW], None, None),
        ("-old -NEW +NEW +new", [OLD, NEW], ABSENT, None),
        ("+old +NEW -new", [], ABSENT, ABSENT),
        ("+old +new -new +NEW", [], ABSENT, None),
        ("-new +new -old +OLD -NEW", [OLD, NEW], ABSENT, None),
        ("-old -new +old -OLD +new", [OLD, NEW], None, None),
    ],
)
def test_the_last_word_counts_unless_it_may_be_ours(changes, stored, grant, block):
    for effect, value in ((Effect.GRANT, grant), (Effect.BOTH, grant), (Effect.BLOCK, block)):
        assert settled(changes, effect, stored) == [value, value]


def test_changes_that_are_a_second_apart_have_an_order():
    assert settled("-old +new", Effect.GRANT, [OLD], gap=1) == [None, None]


def test_a_twin_that_cannot_take_the_condition_gives_no_more():
    assert settled("?new", Effect.GRANT, [OLD]) == [ABSENT, CHANGES["?"]]
    assert settled("?new", Effect.BLOCK, [OLD]) == [None, CHANGES["?"]]


@pytest.mark.parametrize("seed", range(20))
def test_twins_agree_and_no_copy_outlasts_a_revocation(seed):
    dice = random.Random(seed)
    theirs, ours = (
        [sign + n for sign in "+-~" for n in ns] for ns in (("old", "new"), ("OLD", "NEW"))
    )
    for _ in range(50):
        before = [dice.choice(theirs), *dice.choices(theirs + ours, k=dice.randrange(6))]
        for effect in (Effect.GRANT, Effect.BLOCK):
            assert len({*settled(" ".join(before), effect)}) == 1
        after = [dice.choice(["-old", "-new"]), *dice.choices(ours, k=dice.randrange(4))]
        assert settled(" ".join(before + after), Effect.GRANT) == [ABSENT, ABSENT]


def test_a_record_reads_back():
    forms = Form("doc", "a", "team", "member"), Form("doc", "b", "user", "*")
    moves = frozenset({move_from(OLD, Effect.BOTH), Move(*forms, frozenset(), Effect.BLOCK)})
    whole = Migration("m", moves, ("1", "2"), Stage.REVERTING, 7, Position("t", "s"), "x", "y")
    for migration in (whole, Migration("m", moves, ("1", "2"))):
        status = {"migration": migration.as_status("store")}
        assert Migration.recorded(status, "store") == migration
    assert (Migration.recorded(status, "another"), Migration.recorded({}, "store")) == (None, None)
    assert status["migration"] == {
        "phase": "CopyingBlocks",
        "count": 0,
        "storeId": "store",
        "model": "m",
        "moves": [
            {
                "from": "doc#a@team#member",
                "to": "doc#b@user#*",
                "conditions": [],
                "effect": "block",
            },
            {
                "from": "doc#old@user",
                "to": "doc#new@user",
                "conditions": ["", "limit"],
                "effect": "both",
            },
        ],
        "fromModelId": "1",
        "toModelId": "2",
    }
