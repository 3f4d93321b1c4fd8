"""Keeps two FGAStores, whose workers run side by side, from binding one store."""

import asyncio
from weakref import WeakValueDictionary

from cachetools import TTLCache

from fgaops.cluster.cache import Cache
from fgaops.openfga.client import StoreInfo
from fgaops.openfga.store import LONGEST_LAG_SECONDS
from fgaops.resources.names import Kind
from fgaops.resources.resource import Resource


class Registry:
    def __init__(self, cache: Cache) -> None:
        self._cache = cache
        self._reserved: dict[str, Resource] = {}
        self._locks: WeakValueDictionary[tuple[str, str], asyncio.Lock] = WeakValueDictionary()
        self.unseen: TTLCache[tuple[str, str], StoreInfo] = TTLCache(10_000, LONGEST_LAG_SECONDS)
        """By server and name: stores that we created, and that no read has shown yet."""
        self.deleted: TTLCache[str, bool] = TTLCache(10_000, LONGEST_LAG_SECONDS)
        """The IDs of stores that we deleted, and that a read replica may still list."""

    def creating(self, url: str, store_name: str) -> asyncio.Lock:
        return self._locks.setdefault((url, store_name), asyncio.Lock())

    def holder(self, store_id: str) -> Resource | None:
        if bound := self._cache.stores_bound_to(store_id):
            self._reserved.pop(store_id, None)
            return min(bound, key=lambda resource: resource.age)
        reserved = self._reserved.get(store_id)
        current = reserved and self._cache.get(Kind.STORE, reserved.ref)
        return current if current and reserved and current.uid == reserved.uid else None

    def reserve(self, store_id: str, resource: Resource) -> Resource:
        """Hold the store until status names it. Returns its holder, who may be another."""
        if (holder := self.holder(store_id)) is None:
            holder = self._reserved[store_id] = resource
        return holder
