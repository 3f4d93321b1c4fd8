"""What a tuple and its twin should both be, from what the change feed has said of them.

The feed names no author. A change that may be our own copy is never taken for a new grant.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field

from fgaops.language.terms import Effect, Form
from fgaops.language.tuples import Key, Tuples
from fgaops.planning.desired.forms import respelled
from fgaops.planning.desired.migration import copy_of
from fgaops.planning.observed.migration import Move
from fgaops.planning.observed.state import Lack, Stored


@dataclass(slots=True)
class Twins:
    key: Key
    """The one that the application has changed last."""
    move: Move
    """From that one to its twin."""
    value: Stored
    """What it made of it."""
    is_undone: bool = False
    """A change that may be our own has come after that."""
    narrowed: dict[Key, float] = field(default_factory=dict)
    """Since the last widening: when the application narrowed each. Long ago if we did."""

    @property
    def twin(self) -> Key:
        return respelled(self.key, self.move.target)

    def narrows(self, value: Stored) -> bool:
        return narrows(self.move, is_write=value is not Lack.ABSENT)

    def note(self, key: Key, value: Stored, at: float, doubt: float) -> None:
        """What widens within `doubt` seconds of its twin's narrowing has no order with it."""
        twin = self.twin if key == self.key else self.key
        is_doubtful = key not in self.narrowed and at - self.narrowed.get(twin, -math.inf) < doubt
        if self.narrows(value):
            self.narrowed[key] = at
        elif is_doubtful:
            self.note_ours(key, value)
            return
        else:
            self.narrowed.clear()
        self.move = self.move if Form.exactly(key) == self.move.source else self.move.turned
        self.key, self.value, self.is_undone = key, value, False

    def note_ours(self, key: Key, value: Stored) -> None:
        if self.narrows(value):
            self.narrowed.setdefault(key, -math.inf)
        elif key == self.key:
            self.is_undone = True
        else:
            self.narrowed.pop(key, None)

    def changes(self, stored: Tuples) -> Mapping[Key, Stored]:
        """`stored` is a read of both, which is newer than the feed."""
        is_last_word = self.is_undone and self.narrows(self.value)
        value = self.value if is_last_word else stored.get(self.key, Lack.ABSENT)
        wanted = {self.key: value}
        if isinstance(value, Lack) or copy_of(self.key, value, self.move):
            wanted[self.twin] = value
        elif self.narrows(Lack.ABSENT):  # the twin cannot take its condition
            wanted[self.twin] = Lack.ABSENT
        return {key: each for key, each in wanted.items() if stored.get(key, Lack.ABSENT) != each}


def narrows(move: Move, *, is_write: bool) -> bool:
    """What can both grant and block, as a membership can, goes as a grant does."""
    return is_write == (move.effect is Effect.BLOCK)
