"""The stored tuples that a model leaves without effect."""

import heapq
from collections import Counter
from dataclasses import dataclass, field
from functools import cached_property

from fgaops.language.documents import Json
from fgaops.language.fit import misfit
from fgaops.language.model import Model
from fgaops.language.terms import Form
from fgaops.language.tuples import Condition, Key, Tuples, describe
from fgaops.planning.desired.managed import Managed
from fgaops.planning.desired.migration import Moves, both_ways, copy_of, moves_under_way
from fgaops.planning.observed.migration import Move
from fgaops.planning.observed.owners import Owners
from fgaops.resources.conditions import bounded, counted, listed

_EXAMPLES = 5
_REMEMBERED = 5000


@dataclass(eq=False)
class Stranded:
    """Filled by one scan, and then kept true by the store's changes."""

    model: Model
    former: Model | None
    """What had no effect under this one either is no reason to hold the model."""
    managed: Managed
    moves: Moves = frozenset()
    is_complete: bool = False
    moved: int = 0
    """How many were found that a migration gives a twin."""
    _found: dict[Key, Condition | None] = field(default_factory=dict)
    _more: Counter[bool] = field(default_factory=Counter)
    """Past what is remembered, by whether they are newly stranded."""
    _struck: set[Key] = field(default_factory=set)
    """The feed repeats our own deletions, and those must not come off `_more`."""
    _statuses: dict[tuple[int, bool, bool], Json | None] = field(default_factory=dict)
    """A pass asks several times, and a rename makes it look at every declared tuple."""

    @property
    def owners(self) -> Owners:
        return self.managed.owners

    def note_stored(self, tuples: Tuples) -> None:
        self._statuses.clear()
        for key, condition in tuples.items():
            if not misfit(self.model, key, condition):
                self._found.pop(key, None)
            elif self._is_moved(key, condition):
                self.moved += 1
                self._found.pop(key, None)
            elif len(self._found) < _REMEMBERED or key in self._found or self.owners.holds(key):
                self._found[key] = condition
            else:
                self._more[self._is_new(key, condition)] += 1

    def note_deleted(self, key: Key) -> None:
        self._statuses.clear()
        if key in self._found:
            del self._found[key]
            self._struck.update([key] if self._more else ())
        elif key in self._struck:
            self._struck.discard(key)
        elif misfit(self.model, key, None) and not self._is_moved(key, None):
            self._more -= Counter([self._is_new(key, None)])

    def as_status(self, *, only_new: bool = False) -> Json | None:
        """None if the whole store was read, and all that was found is on its way out anyway."""
        if (key := (self.owners.version, self.is_complete, only_new)) not in self._statuses:
            self._statuses = {key: self._status(only_new)}
        return self._statuses[key]

    def _status(self, only_new: bool) -> Json | None:
        left = self._found.keys() - self.owners.outgoing(self._found)
        staying = [key for key in left if not only_new or self._is_new(key, self._found[key])]
        count = len(staying) + (self._more[True] if only_new else self._more.total())
        if self.is_complete and not count:
            return None
        first = heapq.nsmallest(_EXAMPLES, staying, key=str)
        examples = [bounded(describe(key, self._found[key]), 400) for key in first]
        return {"count": count, "complete": self.is_complete, "examples": examples}

    @cached_property
    def _move_of(self) -> dict[Form, Move]:
        return {move.source: move for move in self.moves}

    def _is_moved(self, key: Key, condition: Condition | None) -> bool:
        """A declared tuple is its FGATuple's to move, even if it gets a copy."""
        move = self._move_of.get(Form.exactly(key)) if self.moves else None
        if move is None or self.owners.count(key):
            return False
        if self.managed.copy_under(self.model, key, condition, move):
            return True
        twin = copy_of(key, condition, move)
        return twin is not None and self.owners.is_declared(twin)

    def _is_new(self, key: Key, condition: Condition | None) -> bool:
        return not (self.former and misfit(self.former, key, condition))


def moves_to_expect(declared: Moves, store_status: Json, store_id: str) -> Moves:
    """Those that an edit declares, and those under way. A revert turns either."""
    return both_ways(declared) | moves_under_way(store_status, store_id)


def in_words(stranded: Json) -> str:
    text = counted(stranded["count"], "stored tuple")
    if not stranded["complete"]:
        text += " or more (the scan stopped short, at the operator's --scan-limit)"
    examples = listed(stranded["examples"], stranded["count"])
    return f"{text}: {examples}" if examples else text
