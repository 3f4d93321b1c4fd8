"""New stores are set up a few at a time.

Thousands at once would each be slow, and hold their models unpacked meanwhile.
"""

import asyncio
from collections.abc import Hashable
from contextlib import ExitStack, suppress
from weakref import WeakValueDictionary

import orjson

from fgaops.cluster.cache import Cache
from fgaops.reconcile.worker import Worker
from fgaops.resources.conditions import NotReadyError
from fgaops.resources.names import RECONCILED_KINDS, Kind, Ref
from fgaops.resources.resource import Resource
from fgaops.resources.store import StoreSpec

_PER_NAMESPACE = 6  # so that their models all stay among those that are unpacked
_PER_SERVER = 24  # of a client's 32 connections
_LONGEST_TURN_SECONDS = 120  # if turns ran out under load, ever more stores would be let in
_SIGNS_OF_USE = frozenset(("modelId", "inventory", "retained"))


class Newcomers:
    def __init__(self, cache: Cache) -> None:
        self._cache = cache
        self._lines: WeakValueDictionary[Hashable, asyncio.Semaphore] = WeakValueDictionary()
        self._waiting: dict[Ref, asyncio.Timeout] = {}

    async def turn(self, store: Ref, worker: Worker) -> ExitStack | None:
        """None if it need not wait. The caller closes the turn."""
        while not worker.has_a_model and (server := self._server_if_new(store)):
            try:
                with suppress(TimeoutError):
                    async with asyncio.timeout(None) as self._waiting[store]:
                        return await self._take_turn(store.namespace, server)
            finally:
                self._waiting.pop(store, None)
        return None

    def note_edit(self, store: Ref) -> None:
        """It may belong in another line now."""
        if wait := self._waiting.pop(store, None):
            wait.reschedule(0)

    def _server_if_new(self, store: Ref) -> bytes | None:
        """None if anyone's access could depend on its next pass."""
        resource = self._cache.get(Kind.STORE, store)
        if resource and self._may_take_over(resource):
            return None
        found = (one for kind in RECONCILED_KINDS for one in self._cache.in_store(kind, store))
        if not all(_SIGNS_OF_USE.isdisjoint(one.status) for one in found):
            return None
        # An FGAModel is often seen a moment before its FGAStore, and must not jump the line.
        return orjson.dumps(orjson.loads(resource.spec_json).get("server") if resource else "none")

    def _may_take_over(self, resource: Resource) -> bool:
        """An FGAStore that is renamed waits only so long for its successor, and then revokes."""
        try:
            spec = resource.spec(StoreSpec)
        except NotReadyError:
            return False
        holders = self._cache.stores_named(spec.store_name(resource.ref))
        return bool(spec.store_id) or any(other.uid != resource.uid for other in holders)

    async def _take_turn(self, namespace: str, server: bytes) -> ExitStack:
        with ExitStack() as taken:
            for name, at_once in (((server, namespace), _PER_NAMESPACE), (server, _PER_SERVER)):
                line = self._lines.setdefault(name, asyncio.Semaphore(at_once))
                await line.acquire()
                taken.callback(line.release)
            turn = taken.pop_all()
        timer = asyncio.get_running_loop().call_later(_LONGEST_TURN_SECONDS, turn.close)
        turn.callback(timer.cancel)
        return turn
