"""What one store's worker has to look at, now or later."""

import asyncio
import heapq
import time
from collections import defaultdict
from collections.abc import Iterable
from contextlib import suppress

from fgaops.resources.names import Kind, Ref
from fgaops.resources.resource import Resource

_FIRST_RETRY_SECONDS = 0.1
_LONGEST_RETRY_SECONDS = 10
_TICK_SECONDS = 0.05


def backoff(failures: int) -> float:
    return float(min(_FIRST_RETRY_SECONDS * 2 ** min(failures - 1, 10), _LONGEST_RETRY_SECONDS))


class Backlog:
    def __init__(self) -> None:
        self._due: dict[Kind, dict[Ref, bool]] = defaultdict(dict)
        """Each with whether it may be urgent."""
        self._due_at: dict[tuple[Kind, Ref], float] = {}
        self._timers: list[tuple[float, str, Ref]] = []
        self._failures: dict[tuple[Kind, Ref], int] = {}
        self._added = asyncio.Event()

    def __len__(self) -> int:
        return sum(map(len, self._due.values()))

    def count(self, kind: Kind) -> int:
        return len(self._due[kind])

    @property
    def has_news(self) -> bool:
        self._fire_timers()
        return bool(self)

    @property
    def may_be_urgent(self) -> bool:
        return self.has_news and any(any(due.values()) for due in self._due.values())

    def add(self, kind: Kind, ref: Ref, *, is_routine: bool = False) -> None:
        """What is routine can wait for the end of a long run of Writes."""
        self._due[kind][ref] = self._due[kind].get(ref, False) or not is_routine
        self._added.set()

    def add_all(self, resources: Iterable[Resource], *, is_routine: bool = False) -> None:
        for resource in resources:
            self.add(resource.kind, resource.ref, is_routine=is_routine)

    def add_later(self, kind: Kind, ref: Ref, delay: float) -> None:
        # Rounded up, so that what failed together is tried again together.
        moment = ((time.monotonic() + delay) // _TICK_SECONDS + 1) * _TICK_SECONDS
        if moment < self._due_at.get((kind, ref), float("inf")):
            self._due_at[kind, ref] = moment
            heapq.heappush(self._timers, (moment, kind.value, ref))

    def retry(self, resource: Resource, at_least: float = 0) -> None:
        item = resource.kind, resource.ref
        failures = self._failures[item] = self._failures.get(item, 0) + 1
        self._due_at.pop(item, None)
        self.add_later(*item, max(backoff(failures), at_least))

    def succeeded(self, kind: Kind, ref: Ref) -> None:
        self._failures.pop((kind, ref), None)

    def take(self, kind: Kind) -> list[Ref]:
        self._fire_timers()
        return list(self._due.pop(kind, ()))

    async def wait(self) -> None:
        """Return once something is due."""
        while not self.has_news:
            self._added.clear()
            delay = self._timers[0][0] - time.monotonic() if self._timers else None
            with suppress(TimeoutError):
                async with asyncio.timeout(delay):
                    await self._added.wait()

    def _fire_timers(self) -> None:
        while self._timers and self._timers[0][0] <= time.monotonic():
            moment, kind, ref = heapq.heappop(self._timers)
            if self._due_at.get((Kind(kind), ref)) == moment:
                del self._due_at[Kind(kind), ref]
                self.add(Kind(kind), ref)
