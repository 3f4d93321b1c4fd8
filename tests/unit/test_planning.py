"""The ledger and the plans, driven through random edits, failed writes and restarts."""

import random

import pytest

from fgaops.language.tuples import Condition, Declaration, Key, Row
from fgaops.reconcile.tuples.claim import Claim
from fgaops.reconcile.tuples.intent import Intent
from fgaops.reconcile.tuples.ledger import Ledger
from fgaops.reconcile.tuples.plan import plan_for, with_affected
from fgaops.resources.conditions import Reason, suspended, waiting
from fgaops.resources.inventory import Inventory
from fgaops.resources.names import Kind
from fgaops.resources.resource import Resource

KEYS = [Key("doc:1", "viewer", f"user:{n}") for n in range(5)]
CONDITIONS = [None, None, Condition("c", '{"x":1}'), Condition("c", '{"x":2}')]
TYPO = waiting(Reason.TUPLE_INVALID, "a typo")


class World:
    def __init__(self, seed):
        self.dice, self.ledger, self.store = random.Random(seed), Ledger(), {}
        for number in range(4):
            body = {"metadata": {"namespace": "n", "name": f"t{number}"}}
            self.ledger.add(Claim(Resource.of(Kind.TUPLE, body), store_id="S"))

    def edit(self, claim, *, healthy):
        dice = self.dice
        rows = [Row(key, dice.choice(CONDITIONS)) for key in dice.sample(KEYS, dice.randint(0, 3))]
        freeze = None if healthy else dice.choice([None, None, None, suspended()])
        self.ledger.remove(claim)
        claim.intent = Intent(Declaration.of(rows), "spec.tuples", freeze=freeze)
        self.ledger.add(claim)
        claim.hold_up = freeze or (None if healthy else dice.choice([None, None, TYPO]))

    def record(self, claim, inventory):
        self.ledger.set_inventory(claim, Inventory.unpack(inventory.pack()))

    def run_pass(self, claims, failure_rate):
        """As apply.Batch, but any step may fail, and any write may land without a reply."""

        def fails():
            return self.dice.random() < failure_rate

        plans = with_affected([plan_for(claim, self.ledger) for claim in claims], self.ledger)
        recorded, off_limits = [], set()
        for plan in plans:
            before = plan.inventory_before()
            if before is not plan.claim.held and fails():
                off_limits |= plan.unsettled
            else:
                self.record(plan.claim, before)
                recorded.append(plan)
        granted, revoked = set(), set()
        for plan in recorded:
            for key in sorted((plan.grants.keys() | plan.revokes) - off_limits):
                if fails():
                    continue
                if key in plan.grants:
                    self.store[key] = plan.grants[key]
                else:
                    assert not any(
                        c.hold_up is None and key in c.declared for c in self.ledger.claims
                    )
                    self.store.pop(key, None)
                if not fails():
                    (granted if key in plan.grants else revoked).add(key)
        self.check_invariants()
        for plan in recorded:
            if not fails():
                self.record(plan.claim, plan.inventory_after(granted, revoked))
        self.check_invariants()

    def check_invariants(self):
        claims = self.ledger.claims
        assert all(any(key in claim.held for claim in claims) for key in self.store), "a leak"
        for claim in claims:
            assert claim.held.applied.items() <= self.store.items(), "status vouches for too much"


@pytest.mark.parametrize("seed", range(300))
def test_no_grant_leaks_and_the_oldest_declaration_wins(seed):
    world = World(seed)
    claims = sorted(world.ledger.claims, key=lambda claim: claim.resource.age)
    for _ in range(25):
        world.edit(world.dice.choice(claims), healthy=False)
        world.run_pass(world.dice.sample(claims, world.dice.randint(0, 4)), failure_rate=0.2)

    for claim in claims:
        world.edit(claim, healthy=True)
    world.run_pass(claims, failure_rate=0)
    expected = {key: c for claim in reversed(claims) for key, c in claim.declared.items()}
    assert world.store == expected
    for claim in claims:
        plan = plan_for(claim, world.ledger)
        assert (plan.grants, plan.revokes, plan.handed_over) == ({}, set(), {})
        assert plan.inventory_before() is claim.held
