"""What the FGATuples of a store declare and hold. They are read when first asked for."""

import asyncio
import math
import time
from dataclasses import dataclass, field
from itertools import count

from cachetools import LRUCache

from fgaops.cluster.cache import Cache
from fgaops.language.documents import Json
from fgaops.planning.delegation import delegated_scopes, scope_of
from fgaops.planning.observed.owners import Owner, Owners, read_owner
from fgaops.resources.names import Kind, Ref
from fgaops.resources.resource import Resource

_versions = count()


@dataclass
class Declared:
    store: Resource
    owners: Owners = field(default_factory=Owners)
    version: int = field(default_factory=_versions.__next__)
    stale: dict[str, Ref] = field(default_factory=dict)
    next_expiry: float = math.inf
    reading: asyncio.Lock = field(default_factory=asyncio.Lock)


class Declarations:
    def __init__(self, cache: Cache, *, is_visible: bool) -> None:
        self.cache = cache
        self.is_visible = is_visible
        """False if the gateway may not watch FGATuples and ConfigMaps."""
        self.last_ready: dict[str, Json | None] = {}
        """By UID: each FGATuple's packed inventory when it was last Ready."""
        self._stores: LRUCache[Ref, Declared] = LRUCache(256)

    def note(self, changed: Resource) -> None:
        for resource in (changed, *self.cache.users_of(changed)):
            if resource.kind is not Kind.TUPLE:
                continue
            if self.cache.get(Kind.TUPLE, resource.ref) is not resource:
                self.last_ready.pop(resource.uid, None)
            elif resource.is_ready:
                self.last_ready[resource.uid] = resource.status.get("inventory")
            if declared := self._stores.get(resource.store_ref):
                declared.stale[resource.uid] = resource.ref

    async def of(self, store: Resource) -> Declared:
        declared = self._stores.get(store.ref)
        if declared is None or _delegations(declared.store) != _delegations(store):
            members = self.cache.in_store(Kind.TUPLE, store.ref)
            declared = self._stores[store.ref] = Declared(store)
            declared.stale = {resource.uid: resource.ref for resource in members}
        async with declared.reading:
            if declared.next_expiry <= (now := time.time()):
                ending = (o.resource for o in declared.owners if o.expiry.next <= now)
                declared.stale |= {resource.uid: resource.ref for resource in ending}
            if declared.stale:
                await asyncio.shield(self._read(declared))
        return declared

    async def _read(self, declared: Declared) -> None:
        stale, declared.stale = declared.stale, {}
        found = (self.cache.get(Kind.TUPLE, ref) for ref in stale.values())
        resources = [resource for resource in found if resource and resource.uid in stale]
        try:
            owners = await asyncio.to_thread(self._owners, declared.store, resources)
        except Exception:
            declared.stale |= stale
            raise
        for uid in filter(declared.owners.get, stale.keys() - {owner.uid for owner in owners}):
            declared.owners.remove(uid)
        for owner in owners:
            declared.owners.put(owner)
        declared.version = next(_versions)
        declared.next_expiry = min((o.expiry.next for o in declared.owners), default=math.inf)

    def _owners(self, store: Resource, resources: list[Resource]) -> list[Owner]:
        delegated = delegated_scopes(store)
        return [read_owner(r, scope_of(r, delegated), self.cache, time.time()) for r in resources]


def _delegations(store: Resource) -> object:
    return store.uid, store.generation, store.deleting
