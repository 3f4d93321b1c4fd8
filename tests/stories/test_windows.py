"""The waits that give the rest of an apply time to arrive."""

import re

from tests.simulation.git import Add, Drop, Move, Remove, Toggle
from tests.simulation.steps import Kill, Wait
from tests.stories.telling import ANNE, BLOCKED, EDITOR, VIEWER, commit, story


def test_a_revocation_waits_one_second_and_a_lift_ten():
    assert story([VIEWER, BLOCKED], commit(Drop(VIEWER), Drop(BLOCKED)), Wait(15)) == [
        "1 -user:eve viewer doc:1",
        "10 -user:eve blocked doc:1",
    ]


def test_a_tuple_that_moves_between_resources_is_never_absent():
    assert story([VIEWER], commit(Move(VIEWER, "b"), Remove("a"), gap=0.7), Wait(5)) == []


def test_a_grant_goes_with_the_revocation_in_its_own_resource():
    assert story([VIEWER], commit(Drop(VIEWER), Add("a", ANNE)), Wait(5)) == [
        "1 -user:eve viewer doc:1, +user:anne viewer doc:1"
    ]


def test_a_grant_does_not_go_with_a_lift_or_an_expiry():
    start = [BLOCKED, Add("a", EDITOR, expires_in=5)]
    assert story(start, commit(Drop(BLOCKED), Add("a", ANNE)), Wait(15)) == [
        "0 -user:eve editor doc:1, +user:anne viewer doc:1",
        "10 -user:eve blocked doc:1",
        "15 a: Reconciled: 1 tuple in the store; 1 expired",
    ]


def test_the_old_half_of_a_move_waits_with_the_new():
    start = [VIEWER, Add("b", ANNE), Add("file", "user:anne viewer doc:2")]
    first = commit(Drop(VIEWER), Drop("user:anne viewer doc:2"), Add("a", "user:eve viewer doc:2"))
    assert story(start, first, Wait(0.9), commit(Drop(ANNE)), Wait(5)) == [
        "1 -user:anne viewer doc:2",
        "1 -user:anne viewer doc:1, -user:eve viewer doc:1, +user:eve viewer doc:2",
    ]


def keeps_editing(times):
    return [
        step
        for _ in range(times)
        for step in (Wait(0.7), commit(Toggle("b", "user:anne viewer org:1")))
    ]


def without_those_edits(lines):
    lines = (re.sub(r"(, )?.user:anne viewer org:1(, )?", "", line) for line in lines)
    return [line for line in lines if "doc:1" in line]


def test_a_prune_waits_for_the_rest_of_its_sync():
    told = story([VIEWER], commit(Remove("a")), *keeps_editing(6), Wait(5))
    assert without_those_edits(told) == ["5 -user:eve viewer doc:1"]


def test_a_prune_waits_thirty_seconds_at_most():
    told = story([VIEWER], commit(Remove("a")), *keeps_editing(48), Wait(5))
    assert without_those_edits(told) == ["31 -user:eve viewer doc:1"]


def test_a_deletion_in_the_middle_of_other_work_is_no_prune():
    told = story([VIEWER], *keeps_editing(1), Wait(0.5), commit(Remove("a")), *keeps_editing(6))
    assert without_those_edits(told) == ["2 -user:eve viewer doc:1"]


def test_a_deleted_ban_waits_for_the_rest_of_any_sync():
    steps = [*keeps_editing(1), Wait(0.5), commit(Remove("a")), *keeps_editing(6), Wait(15)]
    assert without_those_edits(story([BLOCKED], *steps)) == ["15 -user:eve blocked doc:1"]


def test_an_edit_waits_for_no_sync():
    told = story([VIEWER], commit(Drop(VIEWER)), *keeps_editing(6))
    assert without_those_edits(told) == ["1 -user:eve viewer doc:1"]


def test_another_edit_of_the_resource_does_not_start_the_wait_anew():
    steps = [commit(Drop(BLOCKED)), Wait(5), commit(Add("a", ANNE)), Wait(10)]
    assert story([BLOCKED], *steps) == ["5 +user:anne viewer doc:1", "10 -user:eve blocked doc:1"]


def test_a_restart_starts_the_wait_anew():
    assert story([BLOCKED], commit(Drop(BLOCKED)), Wait(5), Kill(), Wait(15)) == [
        "15 -user:eve blocked doc:1"
    ]
