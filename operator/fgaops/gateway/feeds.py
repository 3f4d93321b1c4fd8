"""One reader of each store's changes, for the decision cache and for every watch."""

import asyncio
import logging
import time
from collections import deque
from contextvars import Context
from itertools import count, islice

from fgaops.cluster.clock import timestamp
from fgaops.gateway.follower import POLL_SECONDS, Follower, Item, Position
from fgaops.openfga.errors import OpenFGAError, RefusedError
from fgaops.openfga.store import Store

log = logging.getLogger(__name__)

_KEPT_ITEMS = 10_000
_STALLED_SECONDS = 5
_epochs = count()


class Feed:
    def __init__(self, store: Store) -> None:
        self.epoch = next(_epochs)
        """Changes whenever the store may have. No two feeds share a value."""
        self.end = 0
        """How many items there have been."""
        self.failure: OpenFGAError | None = None
        self.read_at = time.monotonic()
        self.needed_until = 0.0
        self.watched_until = 0.0
        self.follower = Follower(store, Position())
        self._margin = 2.0
        self._recent: deque[Item] = deque(maxlen=_KEPT_ITEMS)
        self._polled = asyncio.Event()

    @property
    def has_started(self) -> bool:
        return self.follower.position != Position()

    @property
    def is_stalled(self) -> bool:
        return self.failure is not None or time.monotonic() - self.read_at > _STALLED_SECONDS

    async def next_poll(self) -> None:
        await self._polled.wait()

    def since(self, number: int) -> list[Item] | None:
        """None if some have been forgotten."""
        wanted = self.end - number
        if wanted > len(self._recent):
            return None
        return list(islice(reversed(self._recent), wanted))[::-1]

    def number_after(self, item: Item) -> int | None:
        ages = (n for n, own in enumerate(reversed(self._recent)) if own.identity == item.identity)
        return next((self.end - age for age in ages), None)

    async def run(self) -> None:
        while time.monotonic() < self.needed_until:
            try:
                await (self._poll() if self.has_started else self._start())
                self.failure, self.read_at = None, time.monotonic()
            except OpenFGAError as error:
                if self.failure is None:
                    log.warning("Cannot read the changes of %s: %s", self.follower.store.id, error)
                self.failure = error
            self._polled.set()
            self._polled.clear()
            await asyncio.sleep(POLL_SECONDS)

    async def _start(self) -> None:
        follower = Follower(self.follower.store, Position(since=timestamp(ago=self._margin)))
        start = follower.position
        try:
            await follower.skip_to_the_end()
        except RefusedError:  # the server refuses a time that its own clock has not reached
            self._margin = min(self._margin * 4, 3600)
            raise
        self.follower = follower
        if self.failure or follower.position != start:
            self.epoch = next(_epochs)

    async def _poll(self) -> None:
        follower = self.follower
        if follower.is_behind and time.monotonic() > self.watched_until:
            await self._start()  # the cache needs to know only that something has changed
            self.epoch = next(_epochs)
            return
        items = await follower.poll()
        self._recent += items
        self.end += len(items)
        if items or follower.last_seen:
            self.epoch = next(_epochs)


class Feeds:
    def __init__(self) -> None:
        self._running: dict[tuple[str, str], tuple[Feed, asyncio.Task[None]]] = {}

    def of(self, store: Store, seconds: float) -> Feed:
        """The feed, which goes on for at least that long."""
        place = store.client.url, store.id
        if place not in self._running or self._running[place][1].done():
            self._running = {at: run for at, run in self._running.items() if not run[1].done()}
            feed = Feed(store)  # it is no part of this request's trace
            self._running[place] = feed, asyncio.create_task(feed.run(), context=Context())
        feed = self._running[place][0]
        feed.follower.store = store  # credentials rotate
        feed.needed_until = max(feed.needed_until, time.monotonic() + seconds)
        return feed
