"""Keeps a deletion waiting while the sync that it is a part of goes on.

Argo CD prunes first, and then takes seconds to apply a large commit. A deletion in the middle of
other work is no such prune, and does not wait for that work.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from fgaops.planning.diff import Diff
from fgaops.planning.owners import Owner, Owners

_MANY_DELETIONS = 5
LONGEST_WINDOWS = 30


class _Deletion(NamedTuple):
    seen_at: float
    came_first: bool


@dataclass
class Syncs:
    window: float
    _edited_at: dict[str, float] = field(default_factory=dict)
    """By namespace."""
    _deletions: dict[str, _Deletion] = field(default_factory=dict)
    _is_bulk: bool = False
    """Many were deleted together. That stays so while their tuples are taken over one by one."""

    def note(
        self, edited: Sequence[Owner], owners: Owners, diffs: Mapping[str, Diff], now: float
    ) -> None:
        """Takes the owners that someone has just created, edited or deleted."""
        earlier = set(self._deletions)
        for owner in (owner for owner in edited if owner.resource.deleting):
            quiet = now - self._edited_at.get(owner.resource.ref.namespace, -math.inf)
            self._deletions.setdefault(owner.uid, _Deletion(now, quiet > self.window))
        applying = {owner.resource.ref.namespace for owner in edited if not owner.resource.deleting}
        active = {owner.resource.ref.namespace for owner in edited}
        self._edited_at |= dict.fromkeys(applying, now)
        self._deletions = {uid: known for uid, known in self._deletions.items() if uid in diffs}
        self._is_bulk = len(self._deletions) >= _MANY_DELETIONS or (
            self._is_bulk and bool(self._deletions.keys() & earlier)
        )
        for uid, deletion in self._deletions.items():
            if (namespace := owners[uid].resource.ref.namespace) not in active:
                continue
            is_pruned = self._is_bulk or (deletion.came_first and namespace in applying)
            since = min(now, deletion.seen_at + LONGEST_WINDOWS * self.window)
            for change in diffs[uid].changes:
                if (is_pruned or change.is_lift) and (delay := since - change.since) > 0:
                    change.since, change.due = since, change.due + delay
