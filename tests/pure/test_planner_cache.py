"""What the planner does not look at again."""

from dataclasses import replace

import pytest

from fgaops.language.model import StoredModel
from fgaops.planning.observed.models import Edit, Models, ModelState
from tests.pure.making import DSL, MODEL, compiled, owner, planner_of

A, B = (f"user:{name} viewer doc:1" for name in "ab")
WIDER = compiled(DSL.replace("type team", "type more\ntype team"))


def live(model, edit=None):
    stored = StoredModel(model.digest, model)
    return Models((ModelState("m", stored, edit),), stored, is_latest_ours=True)


def replanned(before, after, *owners):
    """The owners that are looked at, each known by its number of tuples; and the new plan."""
    planner, observed = planner_of(*owners, models=before)
    planner.unreported.clear()
    observed = replace(observed, models=after)
    sizes = list(planner.refresh(observed, (), 1))
    return sizes, planner.plan(observed, 100)


def test_a_model_that_takes_more_costs_nothing_for_owners_at_rest():
    assert replanned(live(MODEL), live(WIDER), owner("a", A, stored=[A]))[0] == []


def test_but_it_moves_those_that_wait():
    sizes, plan = replanned(live(MODEL), live(WIDER), owner("a", A, stored=[A]), owner("b", B))
    assert (sizes, [one.model_id for one in plan.batch()]) == ([1, 1], [WIDER.digest])


def test_the_time_of_an_edit_moves_nobody():
    before, after = (live(MODEL, Edit(WIDER, 0, time)) for time in (0, 1))
    assert replanned(before, after, owner("b", B))[0] == []


@pytest.mark.parametrize(
    ("old", "new", "spec"),
    [
        ("viewer: [user, user with", "viewer: [user with", {}),
        ("can_view", "may_view", {"exclusive": [{"object": "doc:1", "relation": "can_view"}]}),
    ],
)
def test_a_model_that_takes_less_is_noticed(old, new, spec):
    narrower = compiled(DSL.replace(old, new))
    _, plan = replanned(live(MODEL), live(narrower), owner("a", A, stored=[A], **spec))
    assert plan.desired.fits["a"].fault.reason == "TupleInvalid"


def test_an_owner_that_shared_nothing_meets_a_newcomer():
    sharers = (owner(name, B, stored=[B]) for name in "xy")
    planner, observed = planner_of(owner("a", stored=[A]), *sharers)
    assert [str(one.key) for one in planner.operations()] == [A]
    observed.owners.put(owner("b", A, stored=[A]))
    list(planner.refresh(observed, ["b"], 1))
    assert planner.operations() == []
