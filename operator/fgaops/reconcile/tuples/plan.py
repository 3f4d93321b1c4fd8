"""What to write for a claim, and its inventory before and after. Pure."""

from collections.abc import Iterable, Iterator, Set
from dataclasses import dataclass, field

from fgaops.language.tuples import Condition, Key
from fgaops.reconcile.tuples.claim import Claim
from fgaops.reconcile.tuples.ledger import Ledger, Stance
from fgaops.resources.inventory import Inventory


@dataclass(slots=True)
class Plan:
    claim: Claim
    grants: dict[Key, Condition | None] = field(default_factory=dict)
    revokes: set[Key] = field(default_factory=set)
    handed_over: dict[Key, Stance] = field(default_factory=dict)
    """Dropped by this claim, but kept by another."""
    lost: dict[Key, Stance] = field(default_factory=dict)
    """An older claim wants these with another condition."""
    inherited: dict[Key, Condition | None] = field(default_factory=dict)
    """Written by another, and now kept alive by this claim too, which may not write."""

    @property
    def unsettled(self) -> set[Key]:
        """The tuples that may be other than this claim's inventory says, once writing starts."""
        held = self.claim.held
        replaced = (
            k for k, heir in self.handed_over.items() if not held.has_applied(k, heir.condition)
        )
        return {*self.grants, *self.revokes, *replaced, *(key for key in self.lost if key in held)}

    def inventory_before(self) -> Inventory:
        """To be recorded before OpenFGA is touched, so that a crash loses track of nothing."""
        held, unsettled = self.claim.held, self.unsettled
        if unsettled <= held.pending and not self.inherited:
            return held
        applied = {key: c for key, c in held.applied.items() if key not in unsettled}
        pending = {*held.pending, *unsettled} - self.inherited.keys()
        return Inventory(self.claim.store_id, applied | self.inherited, pending)

    def inventory_after(self, granted: Set[Key], revoked: Set[Key]) -> Inventory:
        held = self.claim.held
        landed = {key: condition for key, condition in self.grants.items() if key in granted}
        gone = (self.revokes & revoked) | {
            key
            for key, heir in self.handed_over.items()
            if key in granted or heir.claim.has_applied(key, heir.condition)
        }
        if not (landed or gone):
            return held
        applied = {key: c for key, c in held.applied.items() if key not in gone} | landed
        return inventory_of(self.claim, applied, held.pending - gone - landed.keys())

    def is_done(self, inventory: Inventory) -> bool:
        dropped = (*self.revokes, *self.handed_over)
        return self.grants.keys() <= inventory.applied.keys() and not any(
            key in inventory for key in dropped
        )


def inventory_of(
    claim: Claim, applied: dict[Key, Condition | None], pending: Set[Key]
) -> Inventory:
    # At rest the two are equal, and one copy is enough.
    shared = claim.declared if applied == claim.declared else applied
    return Inventory(claim.store_id, shared, frozenset(pending))


def plan_for(claim: Claim, ledger: Ledger) -> Plan:
    plan = Plan(claim)
    if claim.holds_elsewhere:
        return plan
    for key in claim.held:
        if claim.keeps(key):
            continue
        if heir := ledger.winner(key):
            plan.handed_over[key] = heir
        else:
            plan.revokes.add(key)
    for key in {**claim.held.applied, **claim.declared} if claim.is_frozen else claim.declared:
        if ledger.is_shared(key):
            _plan_shared(plan, key, ledger)
        elif claim.hold_up is None and not claim.has_applied(key, claim.declared[key]):
            plan.grants[key] = claim.declared[key]
    return plan


def _plan_shared(plan: Plan, key: Key, ledger: Ledger) -> None:
    claim = plan.claim
    stance, winner = ledger.stance(claim, key), ledger.winner(key)
    if stance is None or winner is None:
        return
    if winner.condition != stance.condition:
        plan.lost[key] = winner
    elif not claim.has_applied(key, stance.condition):
        (plan.inherited if claim.hold_up else plan.grants)[key] = stance.condition


def with_affected(plans: Iterable[Plan], ledger: Ledger) -> list[Plan]:
    """`plans`, and a plan for every other claim whose tuples they change."""
    together = list(plans)
    planned = {plan.claim for plan in together}
    seen: set[Key] = set()
    for plan in together:  # grows as it goes
        for claim in _affected(plan, ledger, seen):
            if claim not in planned:
                planned.add(claim)
                together.append(plan_for(claim, ledger))
    return together


def _affected(plan: Plan, ledger: Ledger, seen: set[Key]) -> Iterator[Claim]:
    for key in filter(
        ledger.is_shared, (*plan.grants, *plan.revokes, *plan.handed_over, *plan.lost)
    ):
        if key not in seen:
            seen.add(key)
            winner = ledger.winner(key)
            for claim in ledger.claimants(key):
                if not (winner and claim.has_applied(key, winner.condition)):
                    yield claim
