"""Reads a store's change feed without losing a change whose transaction was slow.

On SQL, a change takes its place in the feed before it commits, so it can appear behind one that
has been read already. A change is therefore given out only when a second read has reached it.
"""

from dataclasses import dataclass
from typing import NamedTuple

from fgaops.openfga.store import PAGE_SIZE, Change, Store

POLL_SECONDS = 0.5
_PAGES_PER_POLL = 20


class Position(NamedTuple):
    token: str = ""
    since: str = ""
    """Where the feed starts while there is no token."""
    skip: int = 0


class Item(NamedTuple):
    change: Change
    time: str
    after: Position

    @property
    def identity(self) -> tuple[Change, str]:
        return self.change, self.time


@dataclass
class Follower:
    store: Store
    position: Position
    last_seen: Item | None = None
    """The newest change that has been read once, and not been given out."""
    is_behind: bool = False

    async def poll(self) -> list[Item]:
        """Call it every POLL_SECONDS."""
        # Twice as far as can be given out, so that the next poll has as much again.
        items, known = await self._read(2 * _PAGES_PER_POLL), self.last_seen
        ends = (n for n, item in enumerate(items, 1) if known and item.identity == known.identity)
        ripe = items[: next(ends, 0)]
        self.position = ripe[-1].after if ripe else self.position
        unripe = items[len(ripe) :][: _PAGES_PER_POLL * PAGE_SIZE]
        self.last_seen = unripe[-1] if unripe else None
        self.is_behind = len(items) > len(ripe) + len(unripe)
        return ripe

    async def skip_to_the_end(self) -> None:
        while items := await self._read(_PAGES_PER_POLL):
            self.position, self.last_seen = items[-1].after, None
            if len(items) < _PAGES_PER_POLL * PAGE_SIZE:
                return

    async def _read(self, pages: int) -> list[Item]:
        items, (token, since, skip) = list[Item](), self.position
        async for page in self.store.feed(token, since, pages):
            for count, (change, time) in enumerate(page.changes[skip:], skip + 1):
                within = Position(page.token, page.since, count)
                is_last = count == len(page.changes)
                items.append(Item(change, time, Position(page.next_token) if is_last else within))
            skip = 0
        return items
