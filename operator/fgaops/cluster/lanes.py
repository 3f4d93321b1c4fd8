"""Lets a write that hangs, as behind a webhook, cost only what needs it.

Writes share a lane by kind, part and namespace, as admission does. A caller waits for its answer
only while the lane is prompt. After that the write goes on by itself, and says when it has landed.
"""

import asyncio
from collections import defaultdict
from collections.abc import Awaitable, Callable
from functools import partial
from typing import Any, NamedTuple, TypeVar
from weakref import WeakValueDictionary

from cachetools import TTLCache

from fgaops.cluster.errors import ClusterError, StaleError, UnansweredError
from fgaops.resources.names import Kind, Ref

T = TypeVar("T")

PATIENCE_SECONDS = 1.0
_MOMENT_SECONDS = 0.05
_WRITES_IN_A_LANE = 16
_REMEMBERED_SECONDS = 120


class Place(NamedTuple):
    kind: Kind
    ref: Ref
    is_status: bool = False


class _Lane:
    def __init__(self) -> None:
        self.slots = asyncio.Semaphore(_WRITES_IN_A_LANE)
        self.overdue = 0
        self.slow: asyncio.Future[None] = asyncio.get_running_loop().create_future()

    def turn_slow(self) -> None:
        self.overdue += 1
        if not self.slow.done():
            self.slow.set_result(None)

    def note_prompt_answer(self) -> None:
        if self.slow.done() and not self.overdue:
            self.slow = asyncio.get_running_loop().create_future()


class Lanes:
    def __init__(self, at_once: int) -> None:
        """`at_once` is for the prompt lanes of one kind and part together."""
        self._shared = defaultdict[object, asyncio.Semaphore](partial(asyncio.Semaphore, at_once))
        self._lanes: WeakValueDictionary[object, _Lane] = WeakValueDictionary()
        self._under_way: dict[Place, asyncio.Task[Any]] = {}
        self._slow: TTLCache[Place, tuple[_Lane, ClusterError | None]] = TTLCache(
            20_000, _REMEMBERED_SECONDS
        )
        """What was given up on, and how that ended. It keeps its lane alive."""

    def is_under_way(self, place: Place) -> bool:
        return place in self._under_way

    async def write(
        self, place: Place, send: Callable[[], Awaitable[T]], on_late: Callable[[], None]
    ) -> T:
        """A write that it gives up on raises UnansweredError, or the last one's failure."""
        if place not in self._under_way:
            lane = self._lane(place)
            task = asyncio.create_task(self.in_turn(place, send))
            self._under_way[place] = task
            try:
                if place not in self._slow:
                    either: list[asyncio.Future[Any]] = [task, lane.slow]
                    await asyncio.wait(either, return_when=asyncio.FIRST_COMPLETED)
                    if not task.done():
                        await asyncio.wait([task], timeout=_MOMENT_SECONDS)
            finally:
                if task.done():
                    del self._under_way[place]
                else:
                    self._slow.setdefault(place, (lane, None))
                    task.add_done_callback(partial(self._note_late, place, lane, on_late))
            if task.done():
                return task.result()
        failure = self._slow.get(place, (None, None))[1]
        if failure is None:
            raise UnansweredError(f"waiting for Kubernetes to write {place.kind} {place.ref.name}")
        raise type(failure)(str(failure), failure.status)

    async def in_turn(self, place: Place, send: Callable[[], Awaitable[T]]) -> T:
        """Waits for the answer, however long. An overdue write gives its shared slot back."""
        lane, shared = self._lane(place), self._shared[place.kind, place.is_status]
        async with lane.slots:
            holds_a_slot = not lane.slow.done() and await shared.acquire()
            is_overdue = False

            def give_way() -> None:
                nonlocal is_overdue
                is_overdue = True
                lane.turn_slow()
                if holds_a_slot:
                    shared.release()

            timer = asyncio.get_running_loop().call_later(PATIENCE_SECONDS, give_way)
            try:
                return await send()
            finally:
                timer.cancel()
                lane.overdue -= is_overdue
                if not is_overdue:
                    lane.note_prompt_answer()
                    if holds_a_slot:
                        shared.release()

    def _lane(self, place: Place) -> _Lane:
        name = place.kind, place.is_status, place.ref.namespace
        return self._lanes.get(name) or self._lanes.setdefault(name, _Lane())

    def _note_late(
        self, place: Place, lane: _Lane, on_late: Callable[[], None], task: asyncio.Task[Any]
    ) -> None:
        del self._under_way[place]
        error = None if task.cancelled() else task.exception()
        if isinstance(error, ClusterError) and not isinstance(error, StaleError):
            self._slow[place] = lane, error  # the caller's next try is told
            return
        if error is None:
            self._slow.pop(place, None)
        on_late()
