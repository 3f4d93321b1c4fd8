"""All claims on one store, by tuple, and whose word counts for each."""

from bisect import insort
from collections.abc import Collection, Iterator, Sequence
from typing import NamedTuple

from fgaops.language.tuples import Condition, Key, Tuples
from fgaops.reconcile.tuples.claim import Claim
from fgaops.resources.inventory import Inventory
from fgaops.resources.names import Ref


class Stance(NamedTuple):
    """A claim's word that the store should hold a tuple, with this condition."""

    claim: Claim
    condition: Condition | None


class Ledger:
    def __init__(self) -> None:
        self._claims: dict[Ref, Claim] = {}
        self._sole: dict[Key, Claim] = {}  # nearly all; a list for each would double the memory
        self._shared: dict[Key, list[Claim]] = {}
        self.exclusive: dict[tuple[str, str], set[Claim]] = {}

    @property
    def claims(self) -> Collection[Claim]:
        return self._claims.values()

    @property
    def tuple_count(self) -> int:
        return len(self._sole) + len(self._shared)

    def get(self, ref: Ref) -> Claim | None:
        return self._claims.get(ref)

    def add(self, claim: Claim) -> None:
        self._claims[claim.resource.ref] = claim
        for key in _keys(claim):
            if key in self._shared or self._sole.setdefault(key, claim) is not claim:
                if key in self._sole:
                    self._shared[key] = [self._sole.pop(key)]
                insort(self._shared[key], claim, key=lambda rival: rival.resource.age)
        for pair in claim.intent.exclusive:
            self.exclusive.setdefault(pair, set()).add(claim)

    def remove(self, claim: Claim) -> None:
        del self._claims[claim.resource.ref]
        for key in _keys(claim):
            if self._sole.pop(key, None) is None:
                self._shared[key].remove(claim)
                if len(self._shared[key]) == 1:
                    self._sole[key] = self._shared.pop(key)[0]
        for pair in set(claim.intent.exclusive):
            self.exclusive[pair].remove(claim)
            if not self.exclusive[pair]:
                del self.exclusive[pair]

    def set_inventory(self, claim: Claim, inventory: Inventory) -> None:
        if _adds_no_key(claim.held, claim.declared) and _adds_no_key(inventory, claim.declared):
            claim.held = inventory
        else:
            self.remove(claim)
            claim.held = inventory
            self.add(claim)

    def claimants(self, key: Key) -> Sequence[Claim]:
        """Those that declare or hold the tuple, oldest first."""
        sole = self._sole.get(key)
        return (sole,) if sole else self._shared.get(key, ())

    def is_shared(self, key: Key) -> bool:
        return key in self._shared

    def rivals(self, claim: Claim) -> Iterator[Claim]:
        """Those that declare a tuple of `claim`, and do not have it their way."""
        for key in filter(self.is_shared, _keys(claim) if self._shared else ()):
            for rival in self._shared[key]:
                if key in rival.declared and not rival.has_applied(key, rival.declared[key]):
                    yield rival

    def winner(self, key: Key) -> Stance | None:
        """The oldest stance. None means that nobody wants the tuple."""
        return next(filter(None, (self.stance(claim, key) for claim in self.claimants(key))), None)

    def stance(self, claim: Claim, key: Key) -> Stance | None:
        if not claim.keeps(key):
            return None
        if claim.hold_up is None:
            return Stance(claim, claim.declared[key])
        if claim.holds_elsewhere:
            return None
        # A claim that may not write still stands for what is there already.
        if key in claim.held.applied:
            return Stance(claim, claim.held.applied[key])
        if key in claim.declared:
            condition = claim.declared[key]
            if any(rival.has_applied(key, condition) for rival in self.claimants(key)):
                return Stance(claim, condition)
        return None

    def guarantor(self, key: Key) -> Stance | None:
        """Who restores the tuple, and to what, if it is changed behind our back."""
        for claim in self.claimants(key):
            active = not (claim.is_frozen or claim.holds_elsewhere)
            if active and key in claim.held.applied and claim.keeps(key):
                return Stance(claim, claim.held.applied[key])
        return None

    def is_outgoing(self, key: Key, stored: Condition | None) -> bool:
        """Whether the claims are about to revoke or replace this stored tuple."""
        claimants = self.claimants(key)
        if keepers := [claim for claim in claimants if claim.keeps(key)]:
            return not any(claim.is_frozen or claim.declared[key] == stored for claim in keepers)
        return any(key in claim.held for claim in claimants)


def _keys(claim: Claim) -> Collection[Key]:
    held, declared = claim.held, claim.declared
    return declared if _adds_no_key(held, declared) else {*declared, *held}


def _adds_no_key(inventory: Inventory, declared: Tuples) -> bool:
    applied, keys = inventory.applied, declared.keys()
    return (applied is declared or applied.keys() <= keys) and keys >= inventory.pending
