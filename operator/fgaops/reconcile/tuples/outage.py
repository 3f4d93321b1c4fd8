"""What becomes of a claim while its store cannot be reached."""

from fgaops.cluster.errors import ClusterError
from fgaops.reconcile.store.binding import Binding
from fgaops.reconcile.tuples.apply import cannot_revoke
from fgaops.reconcile.tuples.claim import Claim
from fgaops.reconcile.tuples.judge import own_fault
from fgaops.reconcile.tuples.records import PROGRESSING, Records
from fgaops.resources.conditions import counted, listed
from fgaops.resources.names import Kind


async def wait_for_store(records: Records, binding: Binding, claim: Claim) -> None:
    resource, obstacle = claim.resource, binding.obstacle or PROGRESSING
    fault = own_fault(claim)
    if not resource.deleting:
        settled = resource.is_ready and claim.held.applied == claim.declared
        if fault or resource.has_new_request or not (settled and binding.leaves_settled_alone):
            await records.record(claim, fault or obstacle, claim.held)
    elif not (claim.held or fault):
        await records.release(claim)
    elif binding.needs_a_person and await _must_let_go(records, claim):
        held = sorted(claim.held)
        message = (
            f"could not revoke {counted(len(held), 'tuple')} in store {claim.held.store_id}, as"
            f" {obstacle.message}: {listed(held, len(held), shown=len(held))}"
        )
        records.context.events.post_left_behind(resource, message)
        await records.release(claim)
    else:
        await records.record(claim, fault or cannot_revoke(claim, obstacle), claim.held)


async def _must_let_go(records: Records, claim: Claim) -> bool:
    """True once nobody can bring the store back: its namespace and the claim's are both going."""
    context = records.context
    store = context.cache.get(Kind.STORE, claim.resource.store_ref)
    records.backlog.retry(claim.resource)  # no watch tells when a namespace starts to go
    try:
        return await context.events.namespace_is_terminating(claim.resource) and (
            store is None or await context.events.namespace_is_terminating(store)
        )
    except ClusterError:
        return False
