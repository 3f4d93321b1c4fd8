"""What one pass takes of a large plan."""

from collections import Counter

import pytest

from fgaops.planning import planner
from tests.pure.making import DSL, compiled, owner, plan_of

OLD = "user:old viewer doc:1"


@pytest.fixture(autouse=True)
def small_passes(monkeypatch):
    monkeypatch.setattr(planner, "_OWNERS_PER_PASS", 3)
    monkeypatch.setattr(planner, "_OPERATIONS_PER_PASS", 4)


def rows(name, count, relation="viewer"):
    return [f"user:{name}{n} {relation} doc:1" for n in range(count)]


def taken(*owners):
    return list(Counter(operation.owner for operation in plan_of(*owners).batch()).items())


def test_a_pass_takes_so_many_owners():
    assert taken(*(owner(name, *rows(name, 1)) for name in "abcd")) == [
        ("a", 1),
        ("b", 1),
        ("c", 1),
    ]


def test_a_pass_takes_so_many_operations():
    assert taken(*(owner(name, *rows(name, 2)) for name in "abc")) == [("a", 2), ("b", 2)]


def test_small_revocations_go_first_and_edits_before_new_resources():
    new, edited = owner("new", *rows("n", 1)), owner("edited", OLD, *rows("e", 1), stored=[OLD])
    large, small = owner("large", stored=rows("l", 2)), owner("small", stored=rows("s", 1))
    assert taken(new, edited, large, small) == [("small", 1), ("large", 2), ("edited", 1)]


def test_a_large_revocation_is_left_for_the_next_pass():
    assert taken(owner("a", stored=rows("a", 4)), owner("b", stored=rows("b", 5))) == [("a", 4)]


def test_unless_a_grant_of_this_pass_comes_after_it():
    mover = owner("a", "user:b0 cleared doc:1", stored=rows("a", 3))
    assert taken(mover, owner("b", stored=rows("b", 5))) == [("a", 4), ("b", 5)]


def test_a_revocation_brings_its_successor():
    model = compiled(DSL.replace("or viewer from parent", "or owner"))
    leaver, heir = owner("a", stored=rows("a", 4)), owner("b", "user:a0 owner doc:1")
    batch = plan_of(leaver, owner("c", *rows("c", 1)), heir, model=model).batch()
    assert [operation.owner for operation in batch] == [*"aaaab"]
