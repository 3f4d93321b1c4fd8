"""Shared tuples, conditions, typos and suspension, under failed writes and restarts."""

import asyncio
import random

from fgaops.language.tuples import Condition
from fgaops.resources.inventory import Inventory
from fgaops.resources.names import Kind
from tests.e2e.space import MODEL, entry
from tests.planning.rig import Rig

TUPLES = [f"user:{n} viewer doc:1" for n in range(5)]
TYPO = "user:x veiwer doc:1"


def test_no_grant_leaks_and_the_oldest_declaration_wins(openfga, monkeypatch, planning_seed):
    dice = random.Random(planning_seed)

    def some_tuples():
        chosen = dice.sample(TUPLES, dice.randint(0, 3))
        return [entry(t, **dice.choice([{}, {}, {"max": 1}, {"max": 2}])) for t in chosen]

    def stored(rig):
        return {key: Condition.of(c) for key, c in openfga.tuples(rig.store).items()}

    def check_inventories(rig):
        in_store, recorded = stored(rig), set()
        for body in rig.resources():
            inventory = Inventory.unpack(body["status"].get("inventory"))
            recorded.update(map(str, inventory))
            applied = {str(key): condition for key, condition in inventory.applied.items()}
            assert applied.items() <= in_store.items(), "status vouches for too much"
        assert in_store.keys() <= recorded, "a leak"

    async def play():
        rig = Rig(openfga, MODEL, dice, monkeypatch, write_limit=3)
        rig.failure_rate, rig.after_write = 0.15, lambda: check_inventories(rig)
        for _ in range(30):
            name, what = dice.choice("abcd"), dice.random()
            if what < 0.15:
                rig.cluster.delete(Kind.TUPLE, name)
            else:
                rig.declare(name, some_tuples() + [TYPO] * (what > 0.85), suspend=what < 0.25)
            for _ in range(dice.randint(0, 2)):
                await rig.run_pass()
                check_inventories(rig)
        for name in "abcd":
            rig.declare(name, some_tuples())
        await rig.settle()
        by_age = sorted(rig.resources(), key=lambda body: body["metadata"]["creationTimestamp"])
        assert stored(rig) == {
            f"{item['user']} viewer doc:1": Condition.of(item.get("condition"))
            for body in reversed(by_age)
            for item in body["spec"]["tuples"]
        }
        await rig.pool.close()

    asyncio.run(play())
