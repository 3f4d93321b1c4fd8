"""Bounds on what one namespace can cost the others."""

import asyncio
from collections import Counter
from collections.abc import Callable, Hashable
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar
from weakref import WeakValueDictionary

from fgaops.openfga.client import Client
from fgaops.resources.resource import Resource

T = TypeVar("T")

_JOBS_PER_NAMESPACE = 4
_QUESTIONS_PER_SERVER = 8


class Lanes:
    """Slow work queues up by namespace first, so that namespaces take turns."""

    def __init__(self) -> None:
        # More threads would only take the interpreter from the loop that renews the Lease.
        self._compiler = ThreadPoolExecutor(1)
        self._reader = ThreadPoolExecutor(1)
        self._slots: WeakValueDictionary[Hashable, asyncio.Semaphore] = WeakValueDictionary()

    async def compile(self, namespace: str, work: Callable[[], T], *, is_routine: bool) -> T:
        """A restart compiles every model again. That has a line of its own, or edits would wait."""
        return await self._in_turn(self._compiler, (namespace, is_routine), work)

    async def read(self, namespace: str, work: Callable[[], T]) -> T:
        return await self._in_turn(self._reader, namespace, work)

    def jobs_of(self, namespace: str) -> asyncio.Semaphore:
        return self._slots.setdefault(namespace, asyncio.Semaphore(_JOBS_PER_NAMESPACE))

    def questions_to(self, client: Client) -> asyncio.Semaphore:
        """Tests leave most of a server's connections to writes."""
        return self._slots.setdefault(client, asyncio.Semaphore(_QUESTIONS_PER_SERVER))

    async def _in_turn(
        self, thread: ThreadPoolExecutor, line: Hashable, work: Callable[[], T]
    ) -> T:
        async with self._slots.setdefault((thread, line), asyncio.Semaphore()):
            return await asyncio.get_running_loop().run_in_executor(thread, work)


class Quota:
    """How many tuples each namespace declares, in all stores."""

    def __init__(self) -> None:
        self._by_namespace = Counter[str]()
        self._by_uid: dict[str, int] = {}

    def used_beside(self, resource: Resource) -> int:
        return self._by_namespace[resource.ref.namespace] - self._by_uid.get(resource.uid, 0)

    def set(self, resource: Resource, tuples: int) -> None:
        self._by_namespace[resource.ref.namespace] += tuples - self._by_uid.pop(resource.uid, 0)
        if tuples:
            self._by_uid[resource.uid] = tuples
