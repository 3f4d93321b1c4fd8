"""Random edits under random models. After every Write, the server says who is allowed."""

import asyncio
import random

import pytest

from fgaops.reconcile.tuples import writes
from fgaops.resources.names import Kind
from tests.planning.rig import Rig, new_store
from tests.random_models import World, can_grant_and_block


@pytest.fixture
def unsafe(monkeypatch):
    """The changes of which the planner says that no order is safe."""
    admitted, in_steps = [], writes.in_steps

    def spy(*arguments, **options):
        steps = in_steps(*arguments, **options)
        admitted.extend(steps.unsafe)
        return steps

    monkeypatch.setattr(writes, "in_steps", spy)
    return admitted


@pytest.mark.parametrize("failure_rate", [0, 0.08])
def test_nobody_is_let_in(openfga, monkeypatch, unsafe, planning_seed, failure_rate):
    dice = random.Random(planning_seed)
    world = World(dice)

    async def play():
        rig = Rig(openfga, world.dsl, dice, monkeypatch, write_limit=dice.choice([6, 12]))
        tuples, before, let_in = set(), set(), set()
        for round_number in range(5):
            tuples = world.edited(tuples) if round_number < 4 else set()
            after = openfga.allowed(new_store(openfga, world.dsl, tuples), world.questions)
            rig.after_write = lambda either=before | after: let_in.update(
                openfga.allowed(rig.store, world.questions) - either
            )
            names = dice.sample("abcd", dice.randint(1, 3)) if tuples else []
            homes = {item: dice.choice(names) for item in sorted(tuples)}
            for name in "abcd":
                if name in names:
                    rig.declare(name, [item for item in homes if homes[item] == name])
                else:
                    rig.cluster.delete(Kind.TUPLE, name)
            rig.failure_rate = failure_rate
            await rig.settle()
            assert openfga.tuples(rig.store).keys() == tuples
            assert unsafe or not let_in, world.dsl
            assert not unsafe or can_grant_and_block(world.dsl)
            before = after
            let_in.clear()
            unsafe.clear()
        await rig.pool.close()

    asyncio.run(play())
