"""Writes a claim's inventory and state to its resource, and keeps the ledger in step."""

import logging
from dataclasses import dataclass

from fgaops.cluster.errors import ClusterError, StaleError
from fgaops.language.documents import Json
from fgaops.reconcile.backlog import Backlog
from fgaops.reconcile.context import Context
from fgaops.reconcile.grace import Grace
from fgaops.reconcile.status import report
from fgaops.reconcile.tuples.claim import Claim
from fgaops.reconcile.tuples.ledger import Ledger
from fgaops.resources.conditions import Reason, State, waiting
from fgaops.resources.inventory import Inventory
from fgaops.resources.names import Kind

log = logging.getLogger(__name__)

PARALLEL_RECORDS = 16
PROGRESSING = waiting(Reason.PROGRESSING, "writing to OpenFGA")


@dataclass(frozen=True)
class Records:
    context: Context
    backlog: Backlog
    ledger: Ledger
    grace: Grace

    async def record(self, claim: Claim, state: State, inventory: Inventory) -> bool:
        """False if it could not be done; the claim is then tried again."""
        try:
            if inventory and not claim.resource.deleting:
                claim.resource = await self.context.objects.protect(claim.resource)
            fields = _fields(claim, inventory)
            state = self.grace.apply(claim.resource, claim.source_version, state)
            claim.resource = await report(self.context, claim.resource, state, fields)
        except ClusterError as error:
            await self._failed(claim, error)
            return False
        if inventory is not claim.held:
            self.ledger.set_inventory(claim, inventory)
        return True

    async def release(self, claim: Claim) -> None:
        try:
            await self.context.objects.release(claim.resource)
        except ClusterError as error:
            await self._failed(claim, error)
        else:
            self.drop(claim)

    def drop(self, claim: Claim) -> None:
        self.backlog.add_all(rival.resource for rival in self.ledger.rivals(claim))
        self.backlog.succeeded(Kind.TUPLE, claim.resource.ref)
        self.grace.forget(claim.resource)
        self.ledger.remove(claim)

    async def _failed(self, claim: Claim, error: ClusterError) -> None:
        self.backlog.retry(claim.resource)
        if isinstance(error, StaleError):
            return
        log.warning("%s: %s", claim.resource, error)
        if 400 <= error.status < 500:  # such as a policy or a size limit: it will not pass
            state = waiting(Reason.KUBERNETES_ERROR, str(error))
            try:
                claim.resource = await report(self.context, claim.resource, state, {})
            except ClusterError:
                return


def _fields(claim: Claim, inventory: Inventory) -> Json:
    fields: Json = {}
    if claim.intent.is_known and not claim.resource.deleting:
        fields["declared"] = len(claim.declared)
    if inventory is not claim.held:
        fields |= {"inventory": inventory.pack(), "applied": len(inventory.applied)}
    elif "applied" not in claim.resource.status:
        fields["applied"] = len(inventory.applied)
    # A new model alone patches nothing, or one edit of it would patch every resource.
    resource = claim.resource
    edited = resource.status.get("observedGeneration") != resource.generation
    if claim.hold_up is None and not resource.deleting and claim.model_id:
        moved = resource.status.get("storeId") != claim.store_id
        if moved or edited or resource.has_new_request or inventory is not claim.held:
            fields |= {"storeId": claim.store_id, "modelId": claim.model_id}
    return fields
