"""Binds an FGAStore to its store, and lets go of it when the resource is deleted."""

import time
from contextlib import suppress
from dataclasses import replace
from functools import partial

import orjson

from fgaops.cluster.events import Happening
from fgaops.openfga.client import Client
from fgaops.openfga.endpoint import Endpoint
from fgaops.openfga.errors import OpenFGAError, UnauthorizedError
from fgaops.openfga.store import Store
from fgaops.reconcile.attempt import Attempt
from fgaops.reconcile.binding import Binding
from fgaops.reconcile.observe.observer import Observer
from fgaops.reconcile.scratch import sweep_scratch
from fgaops.reconcile.status import StatusWriter
from fgaops.reconcile.stores.finder import Finder, require_known_fields
from fgaops.reconcile.successors import successors_of
from fgaops.resources.conditions import (
    NotReadyError,
    Reason,
    State,
    counted,
    listed,
    ready,
    suspended,
    waiting,
    wrong,
)
from fgaops.resources.names import APPROVE_REVOCATIONS, Kind, Ref
from fgaops.resources.resource import Resource
from fgaops.resources.store import StoreSpec

_ONLY_REVOKING = (Reason.STORE_MISSING, Reason.UNKNOWN_FIELD)
_NOTHING_TO_DELETE = (
    Reason.STORE_MISSING,
    Reason.STORE_AMBIGUOUS,
    Reason.STORE_ALREADY_BOUND,
    Reason.STORE_NOT_ALLOWED,
)


class StoreReconciler:
    def __init__(self, status: StatusWriter, observer: Observer, ref: Ref) -> None:
        self._status = status
        self._context = status.context
        self._observer = observer
        self._ref = ref
        self._finder = Finder()
        self._last_endpoint: tuple[str, Endpoint] | None = None
        self._store: Store | None = None
        self._waits_for_tuples = False
        self._lets_go = self._has_warned_of_skew = False
        self._deleting_since: float | None = None

    @property
    def has_stopped_waiting(self) -> bool:
        return self._waits_for_tuples and not self._tuple_holders()

    async def reconcile(self, warning: State | None) -> Binding:
        """`warning` is something wrong with the store that stops no write."""
        resource = self._context.cache.get(Kind.STORE, self._ref)
        self._waits_for_tuples = False
        if resource is None or (resource.deleting and not resource.is_protected):
            return Binding.absent(self._ref)
        self._store = None
        attempt = Attempt(self._status, resource)
        delete, bind = partial(self._delete, attempt), partial(self._bind, attempt, warning)
        state = await attempt.run(delete if resource.deleting else bind)
        binding = self._binding(attempt.resource, state)
        if binding.cause is Reason.STORE_NOT_FOUND:
            return binding
        spec = orjson.loads(resource.spec_json)  # raw: no fault in it may let a write through
        is_observed, is_waiting = (
            spec.get("mode") == "Observe",
            binding.cause is Reason.STORE_ALREADY_BOUND,
        )
        return replace(
            binding,
            is_observed=is_observed,
            lets_go=resource.deleting and (is_observed or spec.get("suspend", False)),
            inherits=self._finder.inherits if is_waiting and not is_observed else None,
        )

    def _binding(self, resource: Resource, state: State | None) -> Binding:
        if resource.deleting and not resource.is_protected:
            return Binding.absent(self._ref)
        # Nothing is written to a store whose ID could yet be forgotten.
        recorded = self._store is not None and self._store.id == resource.status.get("storeId")
        cause = state.reason if state else Reason.PROGRESSING
        if not (self._store and recorded):
            return Binding.closed(resource, cause)
        if resource.deleting or cause in _ONLY_REVOKING or not resource.is_protected:
            why = Reason.WAITING_FOR_TUPLES if resource.deleting else cause
            return Binding.closed(resource, why, self._store)
        return Binding.open(resource, self._store)

    async def _bind(self, attempt: Attempt, warning: State | None) -> State:
        resource = attempt.resource
        spec, too_new = resource.read_spec(StoreSpec)
        if spec.suspend:
            return suspended()
        # Such a fault stops a new binding, but must not stop revocations in an old one.
        fault = too_new or resource.broken_rule()
        if fault and "storeId" not in resource.status:
            return fault
        try:
            store = await self._connect(attempt, spec)
        except NotReadyError:
            if self._finder.inherits:  # its FGATuples are about to answer for that store's tuples
                attempt.resource = await self._context.objects.protect(attempt.resource)
            raise
        self._store = store
        self._warn_of_skew(resource, store)
        attempt.resource = await self._context.objects.protect(attempt.resource)
        held = _held(resource)
        if fault and held:
            return replace(fault, message=f"{fault.message}\n{held.message}")
        return fault or held or warning or ready(f"bound to store {store.id}")

    def _warn_of_skew(self, resource: Resource, store: Store) -> None:
        warning = self._context.skew.warning or store.client.skew.warning
        if warning and not self._has_warned_of_skew:
            self._context.events.count(resource, Happening.CLOCK_SKEW, warning)
        self._has_warned_of_skew = warning is not None

    async def _connect(self, attempt: Attempt, spec: StoreSpec) -> Store:
        client = await self._client(attempt.resource, spec)
        try:
            found = await self._finder.find(attempt, spec, client)
        except NotReadyError as error:
            # A deleted store still answers those who know its ID, so revocations go on.
            status = attempt.resource.status
            if error.state.reason is Reason.STORE_MISSING and status.get("url") == client.url:
                self._store = Store(client, status["storeId"])
            raise
        attempt.fields |= {"storeId": found.id, "storeName": found.name, "url": client.url}
        return Store(client, found.id)

    async def _client(self, resource: Resource, spec: StoreSpec) -> Client:
        context = self._context
        try:
            endpoint = context.servers.endpoint(context.cache, self._ref.namespace, spec.server)
        except NotReadyError as error:
            # A teardown may take the Secret first. Its last credentials serve to clean up.
            usable = error.state.reason is Reason.SECRET_UNUSABLE and self._last_endpoint
            if not (usable and usable[0] == resource.uid and await self._is_leaving(resource)):
                raise
            endpoint = usable[1]
        self._last_endpoint = resource.uid, endpoint
        return context.pool.client(endpoint)

    async def _is_leaving(self, resource: Resource) -> bool:
        return resource.deleting or await self._context.events.namespace_is_terminating(resource)

    async def _delete(self, attempt: Attempt) -> State | None:
        spec = attempt.resource.spec(StoreSpec)
        self._deleting_since = self._deleting_since or time.monotonic()
        successors = successors_of(self._context, attempt.resource)
        self._wake(successors)
        self._lets_go = spec.is_hands_off
        try:
            if holders := self._tuple_holders():
                self._waits_for_tuples = True
                self._store = None if self._lets_go else await self._connect(attempt, spec)
                return _held(attempt.resource) or _waiting_for(holders)
            if self._lets_go:
                self._say_what_stays(attempt.resource)
            elif not successors:
                await self._remove_store(attempt, spec)
        except (NotReadyError, UnauthorizedError) as error:
            if self._store or not await self._context.events.namespace_is_terminating(
                attempt.resource
            ):
                raise
            store_id = attempt.resource.status.get("storeId")
            message = f"store {store_id} was left as it is: {error}"
            self._context.events.post_left_behind(attempt.resource, message)
        attempt.resource = await self._context.objects.release(attempt.resource)
        self._deleting_since = None
        self._wake(successors)
        return None

    def _wake(self, successors: list[Resource]) -> None:
        for successor in successors:
            self._context.cache.on_change(successor)

    def _say_what_stays(self, resource: Resource) -> None:
        if store_id := resource.status.get("storeId"):
            message = (
                f"store {store_id} and all its tuples were left, as the FGAStore"
                " was suspended or only observed"
            )
            self._context.events.post_left_behind(resource, message)

    def _tuple_holders(self) -> list[str]:
        cache, observer = self._context.cache, self._observer
        tuples, store = cache.in_store(Kind.TUPLE, self._ref), cache.get(Kind.STORE, self._ref)
        holders = {item.ref for item in tuples if item.is_protected and "inventory" in item.status}
        holders.update(observer.owners[uid].resource.ref for uid in observer.gone)
        retained = store.status.get("retained", ()) if store and not self._lets_go else ()
        return sorted({*map(str, holders), *(f"{namespace}/(retained)" for namespace in retained)})

    async def _remove_store(self, attempt: Attempt, spec: StoreSpec) -> None:
        if spec.deletion_policy == "Retain":
            with suppress(NotReadyError, OpenFGAError):  # keeping a store needs no server
                await sweep_scratch(await self._connect(attempt, spec))
            return
        require_known_fields(attempt.resource)
        waited = time.monotonic() - (self._deleting_since or 0)
        if (left := self._context.tuning.move_window - waited) > 0:
            message = "waiting a moment, in case another FGAStore takes the store over"
            raise NotReadyError(waiting(Reason.PROGRESSING, message), left)
        try:
            store = await self._connect(attempt, spec)
        except NotReadyError as error:
            if error.state.reason in _NOTHING_TO_DELETE:
                return
            raise
        await sweep_scratch(store)
        await store.client.delete_store(store.id)
        self._context.registry.deleted[store.id] = True


def _held(resource: Resource) -> State | None:
    if (held := resource.status.get("heldRevocations")) is None:
        return None
    message = (
        f"revocationLimit holds back {counted(held['count'], 'revocation')}:"
        f" {listed(held['examples'], held['count'])}. Revert it, or approve just these with:"
        f" kubectl -n {resource.ref.namespace} annotate --overwrite fgastore {resource.ref.name}"
        f" {APPROVE_REVOCATIONS}={held['digest']}"
    )
    return wrong(Reason.REVOCATIONS_HELD, message)


def _waiting_for(holders: list[str]) -> State:
    names = listed(holders, len(holders), separator=", ")
    message = f"waiting for {counted(len(holders), 'FGATuple')} to be deleted and revoke: {names}"
    return waiting(Reason.WAITING_FOR_TUPLES, message)
