"""Backs off from a second writer, who keeps undoing the same tuples."""

from collections.abc import Iterable
from dataclasses import dataclass, field

from cachetools import TTLCache

from fgaops.language.tuples import Key
from fgaops.planning.changes import Change
from fgaops.planning.snapshot import Failure
from fgaops.resources.conditions import Reason, waiting

_ROUNDS_BEFORE_BACKING_OFF = 3
_FIRST_PAUSE_SECONDS = 30
_LONGEST_PAUSE_SECONDS = 600
CONTESTED = waiting(
    Reason.CONTESTED,
    "another writer keeps undoing this, so the next try is put off. Stop it, or declare the same",
)


@dataclass
class Contest:
    _rounds: TTLCache[Key, tuple[int, float]] = field(
        default_factory=lambda: TTLCache(50_000, 2 * _LONGEST_PAUSE_SECONDS)
    )
    """How often each tuple has been set right, and when last."""

    def note(self, made: Iterable[Change], now: float) -> None:
        for change in made:
            if change.is_unasked:
                self._rounds[change.key] = self._rounds.get(change.key, (0, 0))[0] + 1, now

    def forget(self, keys: Iterable[Key]) -> None:
        for key in keys:
            self._rounds.pop(key, None)

    def pauses(self, changes: Iterable[Change], now: float) -> dict[Key, Failure]:
        found = {}
        for change in changes if self._rounds else ():
            rounds, last = self._rounds.get(change.key, (0, 0))
            if change.is_unasked and (excess := rounds - _ROUNDS_BEFORE_BACKING_OFF) >= 0:
                pause = min(_FIRST_PAUSE_SECONDS * 2 ** min(excess, 10), _LONGEST_PAUSE_SECONDS)
                if last + pause > now:
                    found[change.key] = Failure(CONTESTED, False, 0, last + pause)
        return found
