"""Clears claims out of a store that their FGAStore is no longer bound to."""

from collections import defaultdict
from collections.abc import Iterable

from fgaops.concurrency import for_each
from fgaops.openfga.errors import UnavailableError
from fgaops.openfga.store import Store
from fgaops.reconcile.tuples.claim import Claim
from fgaops.reconcile.tuples.records import PARALLEL_RECORDS, PROGRESSING, Records
from fgaops.reconcile.tuples.writes import Writes
from fgaops.resources.conditions import counted
from fgaops.resources.inventory import Inventory


async def leave_former_stores(records: Records, current: Store, claims: Iterable[Claim]) -> None:
    """Those that still hold elsewhere afterwards have been put up for a retry."""
    by_store: dict[str, list[Claim]] = defaultdict(list)
    for claim in claims:
        by_store[claim.held.store_id].append(claim)
    for store_id, leaving in by_store.items():
        await _leave(records, Store(current.client, store_id), leaving)


async def _leave(records: Records, former: Store, claims: list[Claim]) -> None:
    context = records.context
    writes = Writes(revokes={key for claim in claims for key in claim.held})
    # If another FGAStore has it now, its own resources may declare these tuples.
    taken = context.registry.holder(former.id) is not None
    error = None if taken else await writes.try_send(former)

    async def conclude(claim: Claim) -> None:
        if isinstance(error, UnavailableError):
            records.backlog.retry(claim.resource, error.retry_after)
            await records.record(claim, error.state, claim.held)
            return
        if left := sum(key not in writes.progress.revoked for key in claim.held):
            cause = error or "another FGAStore is bound to it"
            message = f"left {counted(left, 'tuple')} in the former store {former.id}: {cause}"
            context.events.post_left_behind(claim.resource, message)
        await records.record(claim, PROGRESSING, Inventory())

    await for_each(claims, conclude, PARALLEL_RECORDS)
