"""Writes to objects that keep the cache true.

Every update names the version that it was planned from, so a stale plan changes nothing.
"""

import asyncio
from collections.abc import Awaitable, Callable
from dataclasses import replace
from functools import partial
from typing import Any

from fgaops.cluster.api import Api
from fgaops.cluster.cache import Cache
from fgaops.cluster.errors import StaleError
from fgaops.language.documents import Json
from fgaops.resources.names import FINALIZER, Kind, Ref
from fgaops.resources.resource import Resource, shared

_PARALLEL_PATCHES = 32


class Objects:
    def __init__(self, api: Api, cache: Cache) -> None:
        self.api = api
        self._cache = cache
        self._slots = asyncio.Semaphore(_PARALLEL_PATCHES)

    async def protect(self, resource: Resource) -> Resource:
        if resource.is_protected:
            return resource
        return await self.update_metadata(resource, finalizers=(*resource.finalizers, FINALIZER))

    async def release(self, resource: Resource) -> Resource:
        if not resource.is_protected:
            return resource
        others = tuple(name for name in resource.finalizers if name != FINALIZER)
        return await self.update_metadata(resource, finalizers=others)

    async def update_metadata(self, resource: Resource, **fields: object) -> Resource:
        patch = {**fields, "resourceVersion": str(resource.version)}
        send = partial(self.api.patch_metadata, resource.kind, resource.ref, patch)
        # The answer to the removal of a last finalizer still lists it.
        return await self._update(
            resource, send, finalizers=fields.get("finalizers", resource.finalizers)
        )

    async def update_status(self, resource: Resource, status: Json) -> Resource:
        send = partial(self.api.replace_status, resource.kind, resource.as_metadata(), status)
        return await self._update(resource, send, status=shared(status))

    async def create(self, kind: Kind, body: Json) -> Resource:
        async with self._slots:
            created = Resource.of(kind, await self.api.create(kind, body))
        if self._cache.get(kind, created.ref) is None:
            self._cache.put(created)
        return created

    async def replace(self, resource: Resource, body: Json) -> None:
        metadata = {**body["metadata"], "resourceVersion": str(resource.version)}
        stored = await self.api.replace(resource.kind, {**body, "metadata": metadata})
        self._cache.remember(Resource.of(resource.kind, stored))

    async def delete(self, resource: Resource) -> None:
        await self.api.delete(resource.kind, resource.ref, resource.uid)
        self._cache.forget(resource.kind, resource.ref, resource.uid)

    async def refresh(self, kind: Kind, ref: Ref) -> None:
        """Correct the cache without waiting for the watch, which may be stuck."""
        known = self._cache.get(kind, ref)
        body = await self.api.get(kind, ref)
        current = Resource.of(kind, body) if body else None
        if current and current.is_readable:
            self._cache.observe(current)
        elif known:
            self._cache.forget(kind, ref, known.uid)

    async def _update(
        self, resource: Resource, send: Callable[[], Awaitable[Json]], **changes: Any
    ) -> Resource:
        try:
            async with self._slots:
                with self._cache.patching(resource):
                    answer = Resource.of(resource.kind, await send())
        except StaleError:
            await self.refresh(resource.kind, resource.ref)
            raise
        written = replace(
            resource,
            version=answer.version,
            owner_uid=answer.owner_uid,
            labels=answer.labels,
            annotations=answer.annotations,
            repeated_json=answer.repeated_json,
            **changes,
        )
        self._cache.remember(written)
        return written
