"""Clears owners out of a store that their FGAStore is no longer bound to."""

from collections import defaultdict
from collections.abc import Iterable

from fgaops.concurrency import for_each
from fgaops.openfga.errors import OpenFGAError, RefusedError, UnavailableError
from fgaops.openfga.store import Store
from fgaops.planning.observed.owners import Owner
from fgaops.planning.operations.kinds import Cause, TupleOperation
from fgaops.planning.status import PROGRESSING
from fgaops.reconcile.context import Context
from fgaops.reconcile.tuples.records import PARALLEL_RECORDS, Records
from fgaops.reconcile.tuples.writes import Writes
from fgaops.resources.conditions import counted
from fgaops.resources.inventory import Inventory
from fgaops.resources.names import Ref
from fgaops.resources.store import is_default_name_elsewhere


async def leave_former_stores(
    records: Records, ref: Ref, current: Store, owners: Iterable[Owner]
) -> None:
    """Those that still hold tuples elsewhere afterwards have been put up for a retry."""
    by_store: dict[str, list[Owner]] = defaultdict(list)
    for owner in owners:
        by_store[owner.inventory.store_id].append(owner)
    for store_id, leaving in by_store.items():
        await _leave(records, ref, Store(current.client, store_id), leaving)


async def _is_taken(context: Context, former: Store, ref: Ref) -> bool:
    """If another FGAStore has it, its own resources may declare these tuples."""
    if context.registry.holder(former.id) is not None:
        return True
    found = await former.client.get_store(former.id)
    return found is not None and is_default_name_elsewhere(found.name, ref)


async def _leave(records: Records, ref: Ref, former: Store, owners: list[Owner]) -> None:
    context, rules = records.status.context, records.observer.observed.models.rules
    removals = {
        key: TupleOperation.of(key, rules, {}, owner, Cause.DROPPED, is_write=False)
        for owner in owners
        for key in owner.inventory
    }
    writes, error = Writes(former, rules), None
    is_taken = False
    try:
        if not (is_taken := await _is_taken(context, former, ref)):
            await writes.send(list(removals.values()))
    except OpenFGAError as unanswered:
        error = unanswered
    context.audit.tuples(former.id, writes.done, records.observer.owners)
    revoked = {change.key for change in writes.done}
    passing = [e.state for e in writes.failed.values() if not isinstance(e, RefusedError)]
    trouble = error.state if isinstance(error, UnavailableError) else next(iter(passing), None)

    async def conclude(owner: Owner) -> None:
        left = sum(key not in revoked for key in owner.inventory)
        if left and trouble:
            records.back_off(owner, trouble, error.retry_after if error else 0)
            await records.record(owner, trouble, owner.inventory)
            return
        if left:
            cause = "another FGAStore is bound to it" if is_taken else error or "OpenFGA refused"
            message = f"left {counted(left, 'tuple')} in the former store {former.id}: {cause}"
            context.events.post_left_behind(owner.resource, message)
        await records.record(owner, PROGRESSING, Inventory())

    await for_each(owners, conclude, PARALLEL_RECORDS)
