"""Which changes go now, and which wait for the rest of their apply."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field

from fgaops.language.rules import Rules
from fgaops.planning.changes import Change, Unfinished


@dataclass
class Timing:
    """A removal waits in case the tuple is only moving. What depends on it waits with it."""

    rules: Rules
    now: float
    window: float
    _waiting: Unfinished = field(init=False)
    _first: float = field(init=False)
    """When the oldest change that still waits was seen."""
    _held: set[str] = field(default_factory=set)
    _settled_before: float = float("-inf")

    def weigh(self, narrowing: Mapping[str, Sequence[Change]]) -> None:
        """Takes the changes of every owner that narrows access, by owner."""
        waiting = [
            c for changes in narrowing.values() for c in changes if c.narrows and c.due > self.now
        ]
        self._waiting = Unfinished(self.rules, waiting)
        newly_held = {change.owner for change in waiting}
        while newly_held:
            self._held |= newly_held
            for owner in newly_held:
                self._waiting.add(_paired(narrowing[owner]))
            rest = narrowing.keys() - self._held
            newly_held = {owner for owner in rest if self._is_held_up(narrowing[owner])}
        self._first = min((change.since for change in waiting), default=self.now)
        # Under a steady stream of edits something always waits, so older ones must get their turn.
        if any(self._is_overdue(narrowing[owner]) for owner in self._held):
            self._settled_before = self._first

    def due(self, owner: str, changes: Sequence[Change]) -> list[Change]:
        ripe = [change for change in changes if change.due <= self.now]
        if not self._waiting:
            return ripe
        if owner not in self._held and not self._is_held_up(ripe):
            waiting = {c for c in ripe if c.is_lift and self._waiting.holds_up(c)}
        else:
            waiting = {*_paired(changes), *(change for change in ripe if change.widens)}
        settled = self._first if self._is_overdue(waiting) else self._settled_before
        return [change for change in ripe if change not in waiting or _seen(change) < settled]

    def _is_held_up(self, changes: Iterable[Change]) -> bool:
        return any(self._waiting.holds_up(change) for change in changes if not change.is_lift)

    def _is_overdue(self, changes: Iterable[Change]) -> bool:
        return any(_seen(change) < self._first - self.window for change in changes)


def _paired(changes: Sequence[Change]) -> list[Change]:
    """The removals that would leave a gap if they went before the writes beside them."""
    writes = [change for change in changes if change.is_write and change.widens]
    users, any_shared = {c.key.user for c in writes}, any(c.is_shared for c in writes)
    return [
        change
        for change in changes
        if change.narrows
        and (change.widens or not change.is_write)
        and (any_shared or change.key.user in users or (change.is_shared and bool(writes)))
    ]


def _seen(change: Change) -> float:
    """A lift competes with other changes from the end of its own wait."""
    return change.due if change.is_lift else change.since
