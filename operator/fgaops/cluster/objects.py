"""Writes to objects that keep the cache true.

Every update names the version that it was planned from, so a stale plan changes nothing.
"""

import asyncio
from dataclasses import replace

from fgaops.cluster.api import Api
from fgaops.cluster.cache import Cache
from fgaops.cluster.errors import StaleError
from fgaops.language.documents import Json
from fgaops.resources.names import FINALIZER, Kind, Ref
from fgaops.resources.resource import Resource

_PARALLEL_PATCHES = 32


class Objects:
    def __init__(self, api: Api, cache: Cache) -> None:
        self.api = api
        self._cache = cache
        self._slots = asyncio.Semaphore(_PARALLEL_PATCHES)

    async def protect(self, resource: Resource) -> Resource:
        if resource.is_protected:
            return resource
        return await self.update_metadata(resource, finalizers=[*resource.finalizers, FINALIZER])

    async def release(self, resource: Resource) -> Resource:
        if not resource.is_protected:
            return resource
        others = [name for name in resource.finalizers if name != FINALIZER]
        return await self.update_metadata(resource, finalizers=others)

    async def update_metadata(self, resource: Resource, **fields: object) -> Resource:
        return await self._patch(resource, {"metadata": fields}, resource.status)

    async def update_status(self, resource: Resource, status: Json) -> Resource:
        return await self._patch(resource, {"status": merge_patch(resource.status, status)}, status)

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

    async def _patch(self, resource: Resource, patch: Json, status: Json) -> Resource:
        patch.setdefault("metadata", {})["resourceVersion"] = str(resource.version)
        try:
            async with self._slots:
                with self._cache.patching(resource):
                    metadata = await self.api.patch(resource.kind, resource.ref, patch)
        except StaleError:
            await self.refresh(resource.kind, resource.ref)
            raise
        answered = Resource.of(resource.kind, {"metadata": metadata})
        written = replace(
            resource,
            version=answered.version,
            finalizers=tuple(patch["metadata"].get("finalizers", answered.finalizers)),
            labels=answered.labels,
            annotations=answered.annotations,
            status=status,
        )
        self._cache.remember(written)
        return written


def merge_patch(old: Json, new: Json) -> Json:
    """The JSON merge patch that turns `old` into `new`."""
    patch: Json = dict.fromkeys(old.keys() - new.keys())
    for key, value in new.items():
        if value != old.get(key):
            nested = isinstance(value, dict) and isinstance(old.get(key), dict)
            patch[key] = merge_patch(old[key], value) if nested else value
    return patch
