"""A delegation renamed with its type acts as if it had both names, until the drain ends."""

import pytest

from tests.simulation.git import (
    BY_NAME,
    Add,
    Amend,
    Drop,
    Gate,
    Remove,
    Rename,
    SetFile,
    SetStore,
)
from tests.simulation.steps import Kill, Wait
from tests.stories.telling import PUBLIC, TYPO, commit, story

EVE, ANNE = "user:eve member team:b", "user:anne member team:b"
BANNED, VIEWERS = "team:b#member blocked doc:1", "team:b#member viewer doc:1"
RETAIN, REMOVE = commit(SetFile("guest", "retain", True)), commit(Remove("guest"))
RENAME = commit(Rename("team", "group", is_declared=True))
EDITS = {
    "a leaver": [commit(Drop(EVE))],
    "a typo": [commit(Drop(EVE), SetFile("guest", "typo", TYPO))],
    "suspension": [commit(Drop(EVE), SetFile("guest", "suspend", True))],
    "the brake": [commit(SetStore("revocationLimit", 1)), commit(Drop(EVE), Drop(ANNE))],
    "expiry": [commit(Amend(EVE, expires_in=3))],
    "deletion": [REMOVE],
    "retain": [RETAIN, Wait(1), REMOVE],
    "retain and a kill": [RETAIN, Wait(1), REMOVE, Wait(1), Kill()],
}


def changes(delegates, use, *steps):
    members = Add("guest", EVE), Add("guest", ANNE)
    start = [use, *members, SetStore("delegates", delegates), *[PUBLIC] * (use == BANNED)]
    lines = story(start, *steps, for_teams=frozenset({"blocked", "viewer"}))
    unwrapped = "\n".join(lines).replace("\n   ", " ").splitlines()
    return [line for line in unwrapped if line.partition(" ")[2].startswith(("+", "-"))]


@pytest.mark.parametrize("is_declared", [False, True])
@pytest.mark.parametrize("gate", ["", "tests"])
@pytest.mark.parametrize("use", [BANNED, VIEWERS])
@pytest.mark.parametrize("edit", EDITS)
def test_an_edit_does_the_same_as_under_both_names(edit, use, gate, is_declared):
    rename = commit(Rename("team", "group", is_declared), Gate(gate))
    steps = rename, Wait(12), *EDITS[edit], Wait(14)
    assert changes(BY_NAME, use, *steps) == changes(True, use, *steps)


def test_what_was_retained_by_the_old_name_goes_when_the_drain_ends():
    assert changes(BY_NAME, VIEWERS, RETAIN, Wait(1), REMOVE, Wait(1), RENAME, Wait(50)) == [
        "2 +group:b#member viewer doc:1",
        f"43 -{VIEWERS}, -{ANNE}, -{EVE}",
    ]


@pytest.mark.parametrize("edit", [SetFile("guest", "suspend", True), Remove("guest")])
def test_a_withdrawal_takes_the_old_forms_at_once(edit):
    withdrawal = commit(SetStore("delegates", False))
    steps = RETAIN, RENAME, Wait(5), commit(edit), Wait(1), withdrawal, Wait(5)
    assert changes(BY_NAME, VIEWERS, *steps)[1:] == [
        f"7 -user:anne member group:b, -{ANNE}, -user:eve member group:b, -{EVE}"
    ]
