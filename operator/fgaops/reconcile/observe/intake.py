"""Brings the observed owners up to date with the cached FGATuples."""

import asyncio
import math
import time
from collections import Counter
from dataclasses import replace
from functools import partial

from fgaops.cluster.errors import ClusterError
from fgaops.concurrency import for_each
from fgaops.planning.delegation import Scope, scope_of
from fgaops.planning.observed.owners import (
    Owner,
    is_worth_reading,
    owner_of,
    read_owner,
    version_of,
)
from fgaops.planning.observed.source import TupleSource, source_of_unread
from fgaops.planning.sources import size_with_sources
from fgaops.reconcile.attempt import unexpected
from fgaops.reconcile.observe.observer import Observer
from fgaops.reconcile.status import StatusWriter
from fgaops.resources.conditions import Reason, wrong
from fgaops.resources.names import Kind, Ref
from fgaops.resources.resource import Resource

_READ_IN_PLACE_BYTES = 200_000
_DELEGATED_BYTES_PER_PASS = 200_000
_PARALLEL_PATCHES = 16


class Intake:
    def __init__(self, status: StatusWriter, observer: Observer, store: Ref) -> None:
        self.delegated: dict[str, Scope] = {}
        self._context = status.context
        self._backlog = status.backlog
        self._observer = observer
        self._store = store
        self._uids: dict[Ref, str] = {}
        self._over_quota: dict[str, int] = {}
        self._unread: set[str] = set()

    async def take_in(self) -> list[Owner]:
        """Read every changed resource, so that no plan is made on a part of an apply."""
        cache, taken, spent = self._context.cache, list[Owner](), Counter[str]()
        resources = {ref: cache.get(Kind.TUPLE, ref) for ref in self._backlog.take(Kind.TUPLE)}

        async def protect(resource: Resource) -> None:
            try:
                resources[resource.ref] = await self._context.objects.protect(resource)
            except ClusterError:
                self._backlog.retry(resource)

        exposed = [
            resource for resource in resources.values() if resource and _is_exposed(resource)
        ]
        await for_each(exposed, protect, _PARALLEL_PATCHES)
        self._unread = set()
        for ref, resource in resources.items():
            if gone := self._if_gone(ref, resource):
                taken.append(gone)
            if (
                resource
                and self._is_ours(resource)
                and (owner := await self._owner(resource, spent))
            ):
                self._uids[ref] = resource.uid
                self._observer.put(owner := owner.at(now := time.time()))
                taken.append(owner)
                if (wait := owner.expiry.next - now) < math.inf:
                    self._backlog.add_later(Kind.TUPLE, ref, wait)
        self._observer.note_unread(self._unread)
        return taken + self._expire_beside(taken)

    def _expire_beside(self, taken: list[Owner]) -> list[Owner]:
        """Timers for one moment may fire apart, and no heir may take over what has expired."""
        owners, now = self._observer.owners, time.time()
        keys = (key for owner in taken if owners.shared_count for key in owner.expiry.expired)
        sharers = map(owners.__getitem__, sorted(owners.sharing(keys)))
        due = [owner.at(now) for owner in sharers if owner.expiry.next <= now]
        for owner in due:
            self._observer.put(owner)
        return due

    def _is_ours(self, resource: Resource) -> bool:
        return resource.store == self._store and (resource.is_protected or not resource.deleting)

    def _if_gone(self, ref: Ref, resource: Resource | None) -> Owner | None:
        """A resource that went without our finalizer revokes from the inventory in memory."""
        uid = self._uids.get(ref)
        is_same = resource is not None and resource.uid == uid
        if uid is None or (resource and is_same and self._is_ours(resource)):
            return None
        del self._uids[ref]
        self._over_quota.pop(uid, None)
        if (owner := self._observer.owners.get(uid)) is None:
            return None
        last = replace(resource if resource and is_same else owner.resource, deleting=True)
        gone = Owner(
            last,
            source_of_unread(last),
            owner.inventory,
            owner.scope,
            is_gone=True,
            expiry=owner.expiry,
        )
        self._observer.put(gone)
        return gone

    async def _owner(self, resource: Resource, spent: Counter[str]) -> Owner | None:
        cache, old = self._context.cache, self._observer.owners.get(resource.uid)
        scope, namespace = scope_of(resource, self.delegated), resource.ref.namespace
        if old and self._is_current(old, resource, scope):
            return replace(old, resource=resource, scope=scope)
        size = size_with_sources(cache, resource) if is_worth_reading(resource, scope) else 0
        # A delegate's files are read a few at a time; but no inventory may stay unknown.
        can_wait = namespace != self._store.namespace and (
            old or "inventory" not in resource.status
        )
        if size and can_wait and spent[namespace] > _DELEGATED_BYTES_PER_PASS:
            self._unread.add(namespace)
            self._backlog.add(Kind.TUPLE, resource.ref)
            if old:
                self._observer.put(replace(old, scope=scope))
            return None
        spent[namespace] += size
        return self._within_quota(await self._read(resource, scope, size))

    def _is_current(self, old: Owner, resource: Resource, scope: Scope) -> bool:
        if (wanted := self._over_quota.get(resource.uid)) is not None:
            if wanted <= self._room_for(resource):
                return False
            self._backlog.add_later(Kind.TUPLE, resource.ref, self._context.tuning.check_interval)
        return old.version == version_of(resource, scope, self._context.cache) and (
            old.resource.status.get("inventory") == resource.status.get("inventory")
        )

    async def _read(self, resource: Resource, scope: Scope, size: int) -> Owner:
        read = partial(read_owner, resource, scope, self._context.cache, time.time())
        try:
            if size > _READ_IN_PLACE_BYTES:
                return await self._context.lanes.read(resource.ref.namespace, read)
            await asyncio.sleep(0)
            return read()
        except Exception as error:  # one resource must not hold up the store's revocations
            version = version_of(resource, scope, self._context.cache)
            source = TupleSource(pause=unexpected(resource, error))
            return owner_of(resource, source, scope, version, time.time())

    def _within_quota(self, owner: Owner) -> Owner:
        resource, count = owner.resource, len(owner.declared)
        self._over_quota.pop(owner.uid, None)
        if count <= max(self._room_for(resource), len(owner.inventory)):
            self._context.quota.set(resource, count)
            return owner
        self._over_quota[owner.uid] = count
        self._backlog.add_later(Kind.TUPLE, resource.ref, self._context.tuning.check_interval)
        message = (
            f"the namespace would declare more than {self._context.tuning.namespace_tuple_limit:,}"
            " tuples; drop some, or raise the operator's --namespace-tuple-limit"
        )
        paused = TupleSource(
            pause=wrong(Reason.TOO_LARGE, message), expires_at=owner.source.expires_at
        )
        return owner_of(resource, paused, owner.scope, owner.version, time.time())

    def _room_for(self, resource: Resource) -> int:
        context = self._context
        return context.tuning.namespace_tuple_limit - context.quota.used_beside(resource)


def _is_exposed(resource: Resource) -> bool:
    """As after `kubectl replace`, which drops finalizers."""
    return "inventory" in resource.status and not (resource.is_protected or resource.deleting)
