"""What becomes of an owner while its store cannot be reached."""

from fgaops.cluster.errors import ClusterError
from fgaops.planning.desired.fit import own_fault
from fgaops.planning.observed.owners import Owner
from fgaops.planning.status import PROGRESSING, cannot_revoke
from fgaops.reconcile.binding import Binding
from fgaops.reconcile.tuples.records import Records
from fgaops.resources.conditions import counted, listed
from fgaops.resources.inventory import Inventory
from fgaops.resources.names import Kind


async def wait_for_store(records: Records, binding: Binding, owner: Owner) -> None:
    resource, inventory = owner.resource, owner.inventory
    cause, fault = binding.problem or PROGRESSING, own_fault(owner)
    if binding.lets_go:
        await (
            records.release(owner)
            if resource.deleting
            else records.record(owner, cause, Inventory())
        )
    elif binding.inherits and not (resource.deleting or fault or inventory):
        # On record before the other FGAStore's resources let go, so that nothing can leak.
        await records.record(owner, cause, Inventory(binding.inherits, {}, set(owner.declared)))
    elif not resource.deleting:
        settled = resource.is_ready and owner.declared.items() <= inventory.applied.items()
        counts = resource.status.get("declared"), resource.status.get("expired", 0)
        settled = settled and counts == (owner.listed_count, len(owner.expiry.expired))
        if fault or resource.has_new_request or not (settled and binding.leaves_settled_alone):
            await records.record(owner, fault or cause, inventory)
    elif not (inventory or fault):
        await records.release(owner)
    elif binding.needs_a_person and await _must_let_go(records, owner):
        held = sorted(inventory)
        message = (
            f"could not revoke {counted(len(held), 'tuple')} in store {inventory.store_id}, as"
            f" {cause.message}: {listed(held, len(held), shown=len(held))}"
        )
        records.status.context.events.post_left_behind(resource, message)
        await records.release(owner)
    else:
        await records.record(owner, fault or cannot_revoke(len(inventory), cause), inventory)


async def _must_let_go(records: Records, owner: Owner) -> bool:
    """True once nobody can bring the store back: its namespace and the owner's are both going."""
    context = records.status.context
    store = context.cache.get(Kind.STORE, owner.resource.store_ref)
    records.status.backlog.retry(owner.resource)  # no watch tells when a namespace starts to go
    if owner.is_gone and store is None:
        return True
    try:
        return (
            owner.is_gone or await context.events.namespace_is_terminating(owner.resource)
        ) and (store is None or await context.events.namespace_is_terminating(store))
    except ClusterError:
        return False
