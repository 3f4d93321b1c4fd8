"""Whose word counts for a tuple that several FGATuples declare or hold."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from fgaops.language.tuples import Condition, Key
from fgaops.planning.faults import Verdict
from fgaops.planning.owners import Owner
from fgaops.planning.renames import Renames
from fgaops.planning.snapshot import Snapshot


class Wish(NamedTuple):
    """An owner wants the store to hold a tuple, with this condition."""

    owner: Owner
    condition: Condition | None


@dataclass
class Wishes:
    """Good for one round of planning: it remembers its answers."""

    snapshot: Snapshot
    verdicts: Mapping[str, Verdict]
    renames: Renames
    _winners: dict[Key, Wish | None] = field(default_factory=dict)
    _stored: dict[Key, set[Condition | None]] = field(default_factory=dict)

    def winner(self, key: Key) -> Wish | None:
        """The oldest owner's wish. None means that nobody wants the tuple."""
        if key not in self._winners:
            wishes = (self.of(owner, key) for owner in self.snapshot.owners.of(key))
            self._winners[key] = next(filter(None, wishes), None) or self._as_old_form(key)
        return self._winners[key]

    def of(self, owner: Owner, key: Key) -> Wish | None:
        if not owner.keeps(key):
            return None
        if self.verdicts[owner.uid].problem is None:
            return Wish(owner, owner.declared[key])
        if self.snapshot.is_elsewhere(owner):
            return None
        # An owner that may not write still stands for what is there already.
        if key in owner.inventory.applied:
            return Wish(owner, owner.inventory.applied[key])
        if key in owner.declared and owner.declared[key] in self.stored(key):
            return Wish(owner, owner.declared[key])
        return None

    def stored(self, key: Key) -> set[Condition | None]:
        """The condition that the store holds the tuple with, if some inventory says so."""
        if key not in self._stored:
            self._stored[key] = {
                owner.inventory.applied[key]
                for owner in self.snapshot.owners.of(key)
                if key in owner.inventory.applied and not self.snapshot.is_elsewhere(owner)
            }
        return self._stored[key]

    def _as_old_form(self, key: Key) -> Wish | None:
        rename = self.renames.of(key)
        if rename is None or key not in rename.old:
            return None
        return Wish(self.snapshot.owners[rename.owner], rename.old[key])
