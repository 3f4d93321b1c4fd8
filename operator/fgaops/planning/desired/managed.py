"""What a migration must leave to the resources, and so which tuples it may copy."""

from collections.abc import Set
from dataclasses import dataclass
from itertools import chain

from fgaops.language.fit import misfit
from fgaops.language.model import Model
from fgaops.language.terms import Effect, Form
from fgaops.language.tuples import Condition, Key, object_fault
from fgaops.planning.desired.migration import Moves, copy_of
from fgaops.planning.observed.migration import Move
from fgaops.planning.observed.owners import Owners


@dataclass(frozen=True)
class Managed:
    """The tuples that a resource answers for."""

    owners: Owners
    retained: Set[Key] = frozenset()
    """What delegates have left behind. The end of a delegation revokes them by these names."""

    def __contains__(self, key: Key) -> bool:
        return bool(self.owners.count(key)) or key in self.retained

    def may_copy(self, key: Key, twin: Key, move: Move) -> bool:
        """A resource's grant must leave with that resource. Its block may not be lost."""
        if twin in self or self.owners.guarding(twin):
            return False
        return key not in self or (move.effect is Effect.BLOCK and self._is_kept(key))

    def copy_under(
        self, model: Model, key: Key, condition: Condition | None, move: Move
    ) -> Key | None:
        """The twin that a migration to this model would write."""
        twin = copy_of(key, condition, move)
        if twin is None or misfit(model, twin, condition) or object_fault(twin.object):
            return None
        return twin if self.may_copy(key, twin, move) else None

    def may_hold_back(self, moves: Moves) -> bool:
        """Whether a resource may leave some tuple of these moves without a twin."""
        sources, targets = {m.source for m in moves}, {m.target[:2] for m in moves}
        guards = (pair for owner in self.owners for pair in owner.source.exclusive)
        if any((target.partition(":")[0], relation) in targets for target, relation in guards):
            return True
        kept = chain(self.retained, *(owner.declared for owner in self.owners))
        return not sources.isdisjoint(map(Form.exactly, kept))

    def _is_kept(self, key: Key) -> bool:
        return self.owners.is_declared(key) or key in self.retained
