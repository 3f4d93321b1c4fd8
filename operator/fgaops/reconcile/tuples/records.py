"""Writes an owner's inventory and state to its resource, and keeps the snapshot in step."""

import logging
from contextlib import suppress
from dataclasses import dataclass, replace

from fgaops.cluster.errors import ClusterError, StaleError
from fgaops.language.documents import Json
from fgaops.language.moments import as_text
from fgaops.planning.brake import Brake, hold_mark
from fgaops.planning.owners import Owner
from fgaops.planning.snapshot import Snapshot
from fgaops.reconcile.status import StatusWriter
from fgaops.resources.conditions import Phase, Reason, State, waiting
from fgaops.resources.inventory import Inventory
from fgaops.resources.names import Kind

log = logging.getLogger(__name__)

PARALLEL_RECORDS = 16


@dataclass(frozen=True)
class Records:
    status: StatusWriter
    snapshot: Snapshot
    brake: Brake

    async def record(
        self, owner: Owner, state: State, inventory: Inventory, model_id: str | None = None
    ) -> bool:
        """False if it could not be done; the owner is then tried again."""
        resource = owner.resource
        try:
            if inventory and not resource.deleting:
                resource = await self.status.context.objects.protect(resource)
            if not owner.is_gone:
                fields = _counts(owner, inventory) | self._ids(owner, inventory, model_id)
                if self._has_cleared_the_expired(owner):
                    fields["expiredDigest"] = owner.expiry.mark_of_unheld(inventory)
                if owner.uid in self.brake.held or model_id:  # or the brake has not looked yet
                    held = self.brake.held.get(owner.uid)
                    fields["heldRevocations"] = hold_mark(held, inventory) if held else None
                resource = await self.status.report(resource, state, fields)
        except ClusterError as error:
            await self._failed(replace(owner, resource=resource), error)
            return False
        if resource is not owner.resource or inventory is not owner.inventory:
            self.snapshot.put(replace(owner, resource=resource, inventory=inventory))
        if state.phase is Phase.READY:
            self.status.backlog.succeeded(Kind.TUPLE, resource.ref)
        return True

    async def release(self, owner: Owner) -> None:
        """Let the resource go. Whatever its inventory still lists stays in the store."""
        try:
            if not owner.is_gone:
                await self.status.context.objects.release(owner.resource)
        except ClusterError as error:
            self.snapshot.put(owner)  # if only the reply was lost, it has nothing left to revoke
            await self._failed(owner, error)
            return
        self.status.forget(owner.resource)
        self.status.context.quota.set(owner.resource, 0)
        self.snapshot.remove(owner.uid)

    def rest(self, owner: Owner, at_least: float = 0) -> None:
        self.status.backlog.retry(owner.resource, at_least)
        if not owner.is_gone:  # its name may be another's by now, so no retry would end its rest
            self.snapshot.resting.add(owner.uid)

    async def _failed(self, owner: Owner, error: ClusterError) -> None:
        self.rest(owner)
        if isinstance(error, StaleError):
            return
        log.warning("%s: %s", owner.resource, error)
        if 400 <= error.status < 500:  # such as a policy or a size limit: it will not pass
            with suppress(ClusterError):
                state = waiting(Reason.KUBERNETES_ERROR, str(error))
                await self.status.report(owner.resource, state, {})

    def _has_cleared_the_expired(self, owner: Owner) -> bool:
        if not owner.has_unseen_expired:
            return owner.desired.is_known
        found = self.snapshot.inspections.get(owner.uid)
        if found is None or found.failure or found.version != owner.inspection_version:
            return False
        return found.undeclared.isdisjoint(owner.expiry.expired)

    def _ids(self, owner: Owner, inventory: Inventory, model_id: str | None) -> Json:
        """A new model alone patches nothing, or one edit of it would patch every resource."""
        resource, store_id = owner.resource, self.snapshot.store_id
        is_news = (
            inventory is not owner.inventory
            or resource.status.get("observedGeneration") != resource.generation
            or resource.status.get("storeId") != store_id
            or resource.has_new_request
            or not resource.is_ready
        )
        return {"storeId": store_id, "modelId": model_id} if model_id and is_news else {}


def _counts(owner: Owner, inventory: Inventory) -> Json:
    expiry, fields = owner.expiry, Json()
    if owner.desired.is_known:
        fields["declared"] = owner.listed_count
        fields["expired"] = len(expiry.expired) if expiry.times else None
    fields["expiries"] = expiry.pack(inventory)
    coming = (t for k, t in expiry.times.items() if k in owner.declared or k in inventory)
    soonest = min((time for time in coming if time > expiry.as_of), default=None)
    fields["nextExpiry"] = None if soonest is None else as_text(soonest)
    if inventory is not owner.inventory:
        fields |= {"inventory": inventory.pack(), "applied": len(inventory.applied)}
    elif "applied" not in owner.resource.status:
        fields["applied"] = len(inventory.applied)
    return fields
