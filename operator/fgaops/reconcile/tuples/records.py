"""Writes an owner's inventory and state to its resource, and tells the observer."""

import logging
from contextlib import suppress
from dataclasses import dataclass, replace

from fgaops.cluster.errors import ClusterError, UndecidedError
from fgaops.language.documents import Json
from fgaops.language.moments import as_text
from fgaops.language.tuples import Key
from fgaops.planning.desired.fit import Fit
from fgaops.planning.holds.brake import mark_of
from fgaops.planning.observed.expiry import record_of_gone
from fgaops.planning.observed.owners import Owner
from fgaops.reconcile.observe.observer import Observer
from fgaops.reconcile.status import StatusWriter
from fgaops.resources.conditions import Phase, Reason, State, waiting
from fgaops.resources.inventory import Inventory
from fgaops.resources.names import Kind

log = logging.getLogger(__name__)

PARALLEL_RECORDS = 16


@dataclass(frozen=True)
class Records:
    status: StatusWriter
    observer: Observer

    async def record(
        self,
        owner: Owner,
        state: State,
        inventory: Inventory,
        fit: Fit | None = None,
        *,
        protects: bool = True,
    ) -> bool:
        """False if it could not be done; the owner is then tried again. `fit` is from its plan.

        Only on the way to revoking does it do without the finalizer.
        """
        resource = owner.resource
        try:
            if inventory and protects and not resource.deleting:
                resource = await self.status.context.objects.protect(resource)
            if not owner.is_gone:
                fields = _counts(owner, inventory) | self._ids(owner, inventory, fit)
                if owner.source.is_known:
                    fields["expiredDigest"] = record_of_gone(self._gone_expired(owner, inventory))
                observed = self.observer.observed
                if fit and observed.is_inspected(owner):  # or the brake has not looked yet
                    fields["heldRevocations"] = mark_of(owner.uid, inventory, observed.brake)
                resource = await self.status.report(resource, state, fields)
        except ClusterError as error:
            await self._failed(replace(owner, resource=resource), error)
            return False
        self.observer.note_recorded(replace(owner, resource=resource, inventory=inventory), state)
        if state.phase is Phase.READY:
            self.status.backlog.succeeded(Kind.TUPLE, resource.ref)
        return True

    async def release(self, owner: Owner) -> None:
        """Let the resource go. Whatever its inventory still lists stays in the store."""
        try:
            if not owner.is_gone:
                await self.status.context.objects.release(owner.resource)
        except ClusterError as error:
            self.observer.put(owner)  # if only the reply was lost, it has nothing left to revoke
            await self._failed(owner, error)
            return
        self.status.forget(owner.resource)
        self.status.context.quota.set(owner.resource, 0)
        self.observer.remove(owner.uid)

    def back_off(self, owner: Owner, state: State, at_least: float = 0) -> None:
        pause = self.observer.back_off(owner.uid, state, at_least)
        self.status.backlog.add_later(Kind.TUPLE, owner.resource.ref, pause)

    def is_in_doubt(self, owner: Owner) -> bool:
        """An update that was given up on may yet replace its inventory. It then gets a hold."""
        if is_under_way := self.status.context.objects.is_status_under_way(owner.resource):
            message = "waiting for Kubernetes to write its status"
            self.back_off(owner, waiting(Reason.KUBERNETES_ERROR, message))
        return is_under_way

    async def _failed(self, owner: Owner, error: ClusterError) -> None:
        state = waiting(Reason.KUBERNETES_ERROR, str(error))
        self.back_off(owner, state)
        if isinstance(error, UndecidedError):
            return
        log.warning("%s: %s", owner.resource, error)
        # A policy, a size limit or a webhook may well let this much through.
        if 400 <= error.status < 500 or "webhook" in str(error):
            with suppress(ClusterError):
                await self.status.report(owner.resource, state, {})

    def _gone_expired(self, owner: Owner, inventory: Inventory) -> list[Key]:
        """The expired tuples that are known to have left the store."""
        doubtful = owner.unseen_expired
        found = self.observer.observed.inspections.get(owner.uid)
        if found and not found.failure and found.version == owner.inspection_version:
            doubtful &= found.undeclared
        return [key for key in owner.expiry.expired - doubtful if key not in inventory]

    def _ids(self, owner: Owner, inventory: Inventory, fit: Fit | None) -> Json:
        """A new model alone patches nothing, or one edit of it would patch every resource."""
        resource, observed = owner.resource, self.observer.observed
        if not (fit and fit.model) or fit.fault or resource.deleting or observed.is_read_only:
            return {}
        is_news = (
            inventory is not owner.inventory
            or resource.status.get("observedGeneration") != resource.generation
            or resource.status.get("storeId") != observed.store_id
            or resource.has_new_request
            or not resource.is_ready
        )
        return {"storeId": observed.store_id, "modelId": fit.model.id} if is_news else {}


def _counts(owner: Owner, inventory: Inventory) -> Json:
    expiry, fields = owner.expiry, Json()
    if owner.source.is_known:
        fields["declared"] = owner.listed_count
        has_times = expiry.expired or not owner.declared.keys().isdisjoint(expiry.times)
        fields["expired"] = len(expiry.expired) if has_times else None
    fields["expiries"] = expiry.pack(inventory)
    coming = (t for k, t in expiry.times.items() if k in owner.declared or k in inventory)
    soonest = min((time for time in coming if time > expiry.as_of), default=None)
    fields["nextExpiry"] = None if soonest is None else as_text(soonest)
    if inventory is not owner.inventory:
        fields |= {"inventory": inventory.pack(), "applied": len(inventory.applied)}
    elif "applied" not in owner.resource.status:
        fields["applied"] = len(inventory.applied)
    return fields
