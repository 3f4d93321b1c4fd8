"""Writes to objects that keep the cache true.

Every update names the version that it was planned from, so a stale plan changes nothing.
"""

from collections.abc import Awaitable, Callable
from dataclasses import replace
from functools import partial
from typing import Any, TypeVar

from fgaops.cluster.api import Api
from fgaops.cluster.cache import Cache
from fgaops.cluster.errors import StaleError
from fgaops.cluster.lanes import Lanes, Place
from fgaops.language.documents import Json
from fgaops.resources.names import FINALIZER, Kind, Ref
from fgaops.resources.resource import Resource, shared

T = TypeVar("T")

_PARALLEL_WRITES = 32


class Objects:
    def __init__(self, api: Api, cache: Cache) -> None:
        self.api = api
        self._cache = cache
        self._lanes = Lanes(_PARALLEL_WRITES)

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
        async def update() -> Resource:
            patch = {**fields, "resourceVersion": str(resource.version)}
            with self._cache.patching(resource):
                answer = await self.api.patch_metadata(resource.kind, resource.ref, patch)
            # The answer to the removal of a last finalizer still lists it.
            finalizers = fields.get("finalizers", resource.finalizers)
            return self._remember(resource, answer, finalizers=finalizers)

        self._require_current(resource)
        return await self._write(Place(resource.kind, resource.ref), update)

    async def update_status(
        self, resource: Resource, status: Json, then: Callable[[Resource], None] | None = None
    ) -> Resource:
        """`then` is called once it has landed, even if that is too late for the caller."""

        async def update() -> Resource:
            metadata = resource.as_metadata()
            with self._cache.patching(resource):
                answer = await self.api.replace_status(resource.kind, metadata, status)
            written = self._remember(resource, answer, status=shared(status))
            if then:
                then(written)
            return written

        self._require_current(resource)
        return await self._write(Place(resource.kind, resource.ref, is_status=True), update)

    def is_status_under_way(self, resource: Resource) -> bool:
        return self._lanes.is_under_way(Place(resource.kind, resource.ref, is_status=True))

    async def create(self, kind: Kind, body: Json) -> None:
        ref = Ref(body["metadata"]["namespace"], body["metadata"]["name"])

        async def create() -> None:
            created = Resource.of(kind, await self.api.create(kind, body))
            if self._cache.get(kind, ref) is None:
                self._cache.put(created)

        await self._write(Place(kind, ref), create)

    async def edit(self, resource: Resource, change: Callable[[Json], Json]) -> None:
        """Replaces it by what `change` makes of its whole body, of which the cache keeps a part."""
        kind = resource.kind

        async def edit() -> None:
            body = await self.api.get(kind, resource.ref)
            if body is None or int(body["metadata"]["resourceVersion"]) != resource.version:
                raise StaleError(f"{resource} has changed")
            self._cache.remember(Resource.of(kind, await self.api.replace(kind, change(body))))

        await self._write(Place(kind, resource.ref), edit)

    async def add_owner(self, resource: Resource, owner: Resource) -> None:
        body = await self.api.get(resource.kind, resource.ref, metadata_only=True) or {}
        others = body.get("metadata", {}).get("ownerReferences") or ()
        await self.update_metadata(resource, ownerReferences=[*owner.as_owner(), *others])

    async def delete(self, resource: Resource) -> None:
        async def delete() -> None:
            await self.api.delete(resource.kind, resource.ref, resource.uid)
            if resource.finalizers:  # it stays until they have gone
                await self.refresh(resource.kind, resource.ref)
            else:
                self._cache.forget(resource.kind, resource.ref, resource.uid)

        if not resource.deleting:
            await self._write(Place(resource.kind, resource.ref), delete)

    async def refresh(self, kind: Kind, ref: Ref) -> None:
        """Correct the cache without waiting for the watch, which may be stuck."""
        known = self._cache.get(kind, ref)
        body = await self.api.get(kind, ref)
        current = Resource.of(kind, body) if body else None
        if current and current.is_readable:
            self._cache.observe(current)
        elif known:
            self._cache.forget(kind, ref, known.uid)

    def _require_current(self, resource: Resource) -> None:
        """A late write has often landed since the plan, and a slow server needs no more work."""
        known = self._cache.get(resource.kind, resource.ref)
        if known and known.version > resource.version:
            raise StaleError(f"{resource} has changed")

    async def _write(self, place: Place, send: Callable[[], Awaitable[T]]) -> T:
        async def send_or_refresh() -> T:
            try:
                return await send()
            except StaleError:
                await self.refresh(place.kind, place.ref)
                raise

        return await self._lanes.write(place, send_or_refresh, partial(self._tell_of, place))

    def _tell_of(self, place: Place) -> None:
        if resource := self._cache.get(place.kind, place.ref):
            self._cache.on_change(resource)

    def _remember(self, resource: Resource, metadata: Json, **changes: Any) -> Resource:
        answer = Resource.of(resource.kind, metadata)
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
