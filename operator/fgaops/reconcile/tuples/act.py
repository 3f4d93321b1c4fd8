"""Carries out a plan's free tuple operations: inventories first, then OpenFGA."""

from collections import defaultdict
from collections.abc import Callable, Iterable

from prometheus_client import Counter

from fgaops.cluster.events import Happening
from fgaops.concurrency import for_each
from fgaops.language.tuples import Key
from fgaops.openfga.errors import OpenFGAError, RefusedError
from fgaops.openfga.store import Store
from fgaops.planning.operations.kinds import UNSTOPPABLE, Cause, TupleOperation
from fgaops.planning.operations.tuples import with_intent
from fgaops.planning.planner import Plan
from fgaops.planning.status import PROGRESSING
from fgaops.reconcile.tuples.records import PARALLEL_RECORDS, Records
from fgaops.reconcile.tuples.writes import MOST_FAILURES, Writes
from fgaops.resources.conditions import counted, listed

_REPAIRS = Counter("fgaops_drift_repairs", "Managed tuples restored after a change from outside.")
_REMOVED = Counter("fgaops_undeclared_tuples_removed", "Tuples removed under spec.exclusive.")
_EXPIRED = Counter("fgaops_tuples_expired", "Tuples revoked because their time had come.")
_ANNOUNCED = {
    Cause.DRIFT: (
        Happening.DRIFT_REPAIRED,
        _REPAIRS,
        "restored {} that someone deleted or altered",
    ),
    Cause.EXCLUSIVE: (Happening.UNDECLARED_REMOVED, _REMOVED, "removed {} that nobody declares"),
    Cause.EXPIRED: (Happening.TUPLES_EXPIRED, _EXPIRED, "revoked {} that expired"),
}


async def record_intent(records: Records, plan: Plan, operations: list[TupleOperation]) -> bool:
    """False if some of it could not be recorded. Those owners then have a hold."""
    observed, failed = plan.desired.observed, list[str]()
    intents: dict[str, list[TupleOperation]] = defaultdict(list)
    askers = {operation.owner for operation in operations}
    sharing = {uid for uid in askers if not plan.desired.is_alone(observed.owners[uid])}
    for operation in operations:
        intents[operation.owner].append(operation)
        for other in observed.owners.of(operation.key) if operation.owner in sharing else ():
            inventories = other.inventory, plan.inventory_of(other)
            if other.tenant == operation.tenant and any(map(operation.outdates, inventories)):
                intents[other.uid].append(operation)

    async def record(uid: str) -> None:
        owner, fit = observed.owners[uid], plan.desired.fits[uid]
        is_unstoppable = all(operation.cause in UNSTOPPABLE for operation in intents[uid])
        if is_unstoppable and observed.is_unwritable(uid, plan.order.now):
            return
        inventory = with_intent(owner, plan.inventory_of(owner), intents[uid], observed.store_id)
        writes = any(operation.is_write for operation in intents[uid])
        is_exposed = writes and not (owner.resource.is_protected or owner.resource.deleting)
        is_due = inventory is not owner.inventory or is_exposed
        if (writes and records.is_in_doubt(owner)) or (
            is_due and not await records.record(owner, PROGRESSING, inventory, fit, protects=writes)
        ):
            failed.append(uid)

    await for_each(intents, record, PARALLEL_RECORDS)
    for uid in failed:
        for asker in {operation.owner for operation in intents[uid]} - {*failed}:
            records.back_off(observed.owners[asker], records.observer.observed.backoffs[uid].state)
    return not failed


async def send(
    records: Records,
    plan: Plan,
    store: Store,
    operations: list[TupleOperation],
    is_awaited: Callable[[], bool],
) -> Writes:
    observer, observed = records.observer, plan.desired.observed
    models = observed.models
    model_id = models.stored[0].id if models.stored else None
    writes = Writes(
        store, models.rules, model_id, plan.order.successors, observed.failures, is_awaited
    )
    with observer.sending(operations):
        try:
            await writes.send(operations)
        except OpenFGAError as error:
            done = {one.key for one in writes.done if one.is_write or not one.replaces}
            _back_off(records, (one for one in operations if one.key not in done), error)
        observer.note_done(writes.done)
    for key, failure in writes.failed.items():
        observer.note_failure(key, failure.state, is_refusal=isinstance(failure, RefusedError))
    if len(writes.failed) >= MOST_FAILURES:
        failed = (operation for operation in operations if operation.key in writes.failed)
        _back_off(records, failed, next(iter(writes.failed.values())))
    records.status.context.audit.tuples(store.id, writes.done, observed.owners)
    _announce(records, writes.done)
    return writes


def _back_off(records: Records, operations: Iterable[TupleOperation], error: OpenFGAError) -> None:
    for uid in {operation.owner for operation in operations}:
        records.back_off(records.observer.owners[uid], error.state, error.retry_after)


def _announce(records: Records, done: list[TupleOperation]) -> None:
    """Git tells of every other change."""
    found: dict[tuple[str, Cause], list[Key]] = defaultdict(list)
    for one in done:
        cause = one.cause.as_told
        if cause in _ANNOUNCED and (one.is_write or one.is_revocation):
            found[one.owner, cause].append(one.key)
    events = records.status.context.events
    for (uid, cause), keys in found.items():
        reason, counter, words = _ANNOUNCED[cause]
        counter.inc(len(keys))
        message = f"{words.format(counted(len(keys), 'tuple'))}: {listed(sorted(keys), len(keys))}"
        post = events.post if cause is Cause.EXPIRED else events.count
        post(records.observer.owners[uid].resource, reason, message)
