"""Finds the store that an FGAStore means: adopted, bound before, named, or new."""

import time

from fgaops.connections.stores import store_by_name
from fgaops.openfga.client import Client, StoreInfo
from fgaops.openfga.errors import UnavailableError
from fgaops.openfga.store import LONGEST_LAG_SECONDS
from fgaops.reconcile.attempt import Attempt
from fgaops.resources.conditions import NotReadyError, Reason, ready_condition, waiting, wrong
from fgaops.resources.names import REQUESTED_AT
from fgaops.resources.resource import Resource
from fgaops.resources.store import StoreSpec, is_default_name_elsewhere

# One replica of several may lack a store, and a timed-out creation may still land.
_DOUBT_SECONDS = 3
_LAGGING = waiting(Reason.PROGRESSING, "waiting for OpenFGA's read replica to show the new store")
_UNBOUND = {"storeId": None, "storeName": None, "url": None}


def require_known_fields(store: Resource) -> None:
    """Before a store is created or deleted: a field of a later release may forbid that."""
    if too_new := store.unknown_fields(StoreSpec):
        raise NotReadyError(too_new)


class Finder:
    def __init__(self) -> None:
        self._missing_since: float | None = None
        self._create_after = 0.0
        self.inherits: str | None = None
        """The store that was last found, if its FGAStore is being deleted."""

    async def find(self, attempt: Attempt, spec: StoreSpec, client: Client) -> StoreInfo:
        """Raises NotReadyError unless the store exists and is this resource's to use."""
        resource, context = attempt.resource, attempt.context
        if store_id := spec.store_id or resource.status.get("storeId"):
            if (found := await client.get_store(store_id)) is None:
                self._require_rebuildable(attempt, spec, client, store_id)
            elif not (spec.store_id or spec.name) and is_default_name_elsewhere(
                found.name, resource.ref
            ):
                attempt.fields |= _UNBOUND  # the status came with a copy
            else:
                self._missing_since = None
                context.registry.unseen.pop((client.url, found.name), None)
                context.servers.require_tenancy(resource.ref, client.url, found.name)
                return self._reserved(attempt, found)
        name = spec.store_name(resource.ref)
        context.servers.require_tenancy(resource.ref, client.url, name)
        async with context.registry.creating(client.url, name):
            found = await store_by_name(client, name)
            if found is None or found.id in context.registry.deleted:
                found = await self._create_once(attempt, spec, client, name)
            self._missing_since = None
            context.registry.unseen.pop((client.url, name), None)
            return self._reserved(attempt, found)

    async def _create_once(
        self, attempt: Attempt, spec: StoreSpec, client: Client, name: str
    ) -> StoreInfo:
        unseen = attempt.context.registry.unseen
        if (new := unseen.get((client.url, name))) is None:
            new = unseen[client.url, name] = await self._create(attempt, spec, client, name)
        if await client.get_store(new.id):
            return new
        self._reserved(attempt, new)
        self._missing_since = None
        attempt.fields |= {"storeId": new.id, "storeName": new.name, "url": client.url}
        raise NotReadyError(_LAGGING, retry_after=0)

    def _require_rebuildable(
        self, attempt: Attempt, spec: StoreSpec, client: Client, store_id: str
    ) -> None:
        resource = attempt.resource
        self._missing_since = self._missing_since or time.monotonic()
        missing_for = time.monotonic() - self._missing_since
        # Status says so too, so that a restart makes no second store.
        is_new = ready_condition(resource.status).get("message") == _LAGGING.message or any(
            store.id == store_id for store in attempt.context.registry.unseen.values()
        )
        if is_new and missing_for < LONGEST_LAG_SECONDS:
            raise NotReadyError(_LAGGING, retry_after=0)
        doubt = _DOUBT_SECONDS - missing_for
        if spec.store_id or resource.deleting:
            outcome = "an adopted store is never created" if spec.store_id else "it stays gone"
        elif resource.status.get("url") != client.url:
            if resource.has_new_request:
                return
            outcome = (
                f"it was on {resource.status.get('url')}. Restore that address, or set the"
                f" annotation {REQUESTED_AT} to build a new store here and leave the old one"
            )
        elif doubt > 0:
            outcome = "it will be rebuilt"
        else:
            return
        message = f"{client.url} has no store {store_id}; {outcome}"
        raise NotReadyError(waiting(Reason.STORE_MISSING, message), max(doubt, 0))

    async def _create(
        self, attempt: Attempt, spec: StoreSpec, client: Client, name: str
    ) -> StoreInfo:
        if attempt.resource.deleting:
            raise NotReadyError(waiting(Reason.STORE_MISSING, f"no store is named {name}"))
        require_known_fields(attempt.resource)
        if spec.mode == "Observe":
            raise NotReadyError(wrong(Reason.WOULD_CHANGE, f"would create a store named {name}"), 0)
        if (doubt := self._create_after - time.monotonic()) > 0:
            raise UnavailableError("the last try to create the store failed", retry_after=doubt)
        if spec.deletion_policy == "Delete":
            attempt.resource = await attempt.context.objects.protect(attempt.resource)
        try:
            return await client.create_store(name)
        except UnavailableError as error:
            error.retry_after = max(error.retry_after, _DOUBT_SECONDS)
            self._create_after = time.monotonic() + _DOUBT_SECONDS
            raise

    def _reserved(self, attempt: Attempt, found: StoreInfo) -> StoreInfo:
        resource = attempt.resource
        holder = attempt.context.registry.reserve(found.id, resource)
        self.inherits = found.id if holder.deleting and holder.uid != resource.uid else None
        if holder.uid == resource.uid:
            return found
        attempt.fields |= _UNBOUND
        other = holder if holder.ref.namespace == resource.ref.namespace else "another FGAStore"
        message = f"{other} is bound to this store; refer to that one, or choose another store"
        raise NotReadyError(waiting(Reason.STORE_ALREADY_BOUND, message), retry_after=0)
