"""Reads the change feed twice, a moment apart: a slow commit lands behind the first reader."""

import time
from collections import deque
from collections.abc import Callable
from itertools import takewhile
from typing import NamedTuple

from fgaops.cluster.clock import timestamp
from fgaops.openfga.errors import RefusedError
from fgaops.openfga.store import Change, Store
from fgaops.planning.observed.migration import Position

_SLOWEST_COMMIT_SECONDS = 2
_PAGES_AT_A_TIME = 100
_MARGINS_SECONDS = (2, 30, 300, 3600)


class _Page(NamedTuple):
    read_at: float
    end: Position
    entries: list[int]
    """Their hashes."""


class Trail:
    def __init__(self, store: Store, position: Position) -> None:
        self.head = self.tail = position
        """All before the tail has been read twice."""
        self._store = store
        self._pages = deque[_Page]()

    async def read(self, note: Callable[[Change, str], None]) -> bool:
        """Returns whether it has reached the end."""
        for entry in await self._read_again():
            note(*entry)
        full_pages = 0
        async for page in self._store.feed(*self.head, _PAGES_AT_A_TIME):
            for entry in page.changes:
                note(*entry)
            self.head, full_pages = Position(page.next_token), full_pages + (not page.is_last)
            self._pages.append(_Page(time.monotonic(), self.head, [*map(hash, page.changes)]))
        return full_pages < _PAGES_AT_A_TIME

    async def _read_again(self) -> list[tuple[Change, str]]:
        latest = time.monotonic() - _SLOWEST_COMMIT_SECONDS
        if not (due := [*takewhile(lambda page: page.read_at <= latest, self._pages)]):
            return []
        seen, last = {entry for page in self._pages for entry in page.entries}, due[-1].entries[-1]
        late = list[tuple[Change, str]]()
        async for page in self._store.feed(*self.tail, len(due) + _PAGES_AT_A_TIME):
            before = [*takewhile(lambda entry: hash(entry) != last, page.changes)]
            late += (entry for entry in before if hash(entry) not in seen)
            if len(before) < len(page.changes):
                break
        for _ in due:
            self.tail = self._pages.popleft().end
        return late


async def end_of_feed(store: Store) -> Position:
    """OpenFGA cannot be asked for it, and refuses a time that its own clock has not reached."""
    for margin in _MARGINS_SECONDS:
        trail = Trail(store, Position(since=timestamp(ago=margin)))
        try:
            while not await trail.read(lambda *_: None):
                pass
        except RefusedError:
            if margin == _MARGINS_SECONDS[-1]:
                raise
        else:
            break
    return trail.head
