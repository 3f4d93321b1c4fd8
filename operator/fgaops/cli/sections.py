"""Lines of one kind, which can be cut short and then say how many are missing."""

from bisect import bisect_right
from collections.abc import Sequence
from itertools import accumulate
from typing import NamedTuple

_LAST_LINE_CHARACTERS = 80


class Section(NamedTuple):
    lines: Sequence[str]
    rest: str
    """The line that stands for the others, with a place for their number."""

    def first(self, count: int) -> list[str]:
        if count >= len(self.lines):
            return [*self.lines]
        return [*self.lines[:count], self.rest.format(len(self.lines) - count)]


def fitted(sections: Sequence[Section], room: int, most: int) -> list[str]:
    """Each gets an equal share of `room` characters, and what the shorter ones leave."""
    ends = [[*accumulate(len(line) + 1 for line in each.lines[:most])] for each in sections]
    filled = sorted((n for n in range(len(sections)) if ends[n]), key=lambda n: ends[n][-1])
    room, counts = room - _LAST_LINE_CHARACTERS * len(filled), [0] * len(sections)
    for done, number in enumerate(filled):
        count = counts[number] = bisect_right(ends[number], room // (len(filled) - done))
        room -= ends[number][count - 1] if count else 0
    return [
        line for each, count in zip(sections, counts, strict=True) for line in each.first(count)
    ]
