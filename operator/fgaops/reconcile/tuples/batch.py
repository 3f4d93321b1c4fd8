"""Carries out one plan: inventories first, then OpenFGA, then status."""

from collections import defaultdict
from dataclasses import dataclass, field

from prometheus_client import Counter

from fgaops.cluster.events import Happening
from fgaops.concurrency import for_each
from fgaops.language.tuples import Key
from fgaops.openfga.errors import OpenFGAError
from fgaops.planning.changes import Cause
from fgaops.planning.outcome import (
    PROGRESSING,
    Done,
    inventory_after,
    inventory_before,
    state_after,
)
from fgaops.planning.planner import Plan, Planner
from fgaops.reconcile.tuples.records import PARALLEL_RECORDS, Records
from fgaops.reconcile.tuples.revocations import Revocations
from fgaops.reconcile.tuples.writes import Writes
from fgaops.resources.conditions import Phase, State, counted, listed
from fgaops.resources.inventory import Inventory

_REPAIRS = Counter("fgaops_drift_repairs", "Managed tuples restored after a change from outside.")
_REMOVED = Counter("fgaops_undeclared_tuples_removed", "Tuples removed under spec.exclusive.")
_EXPIRED = Counter("fgaops_tuples_expired", "Tuples revoked because their time had come.")
_UNASKED = {
    Cause.DRIFT: (
        Happening.DRIFT_REPAIRED,
        _REPAIRS,
        "restored {} that someone deleted or altered",
    ),
    Cause.EXCLUSIVE: (Happening.UNDECLARED_REMOVED, _REMOVED, "removed {} that nobody declares"),
    Cause.EXPIRED: (Happening.TUPLES_EXPIRED, _EXPIRED, "revoked {} that expired"),
}


@dataclass
class Batch:
    records: Records
    planner: Planner
    plan: Plan
    writes: Writes
    revocations: Revocations
    ready: list[str] = field(default_factory=list)
    """The owners that it brought to rest."""
    _recorded: list[str] = field(default_factory=list)
    _done: Done = field(default_factory=Done)
    _error: OpenFGAError | None = None

    async def run(self) -> None:
        await for_each(self.plan.work, self._record_intent, PARALLEL_RECORDS)
        self._error = await self.writes.send(self.plan.order.steps)
        self._done = Done(
            keys={change.key for change in self.writes.done if not change.is_half},
            error=self._error.state if self._error else None,
            touched={change.key for changes in self.plan.work.values() for change in changes},
        )
        self.planner.snapshot.note_done(self._done.keys)
        self.records.status.context.audit.tuples(
            self.writes.store.id, self.writes.done, self.planner.snapshot.owners
        )
        self._announce()
        await self.revocations.note(self.writes.done)
        await for_each(self._recorded, self._conclude, PARALLEL_RECORDS)

    async def _record_intent(self, uid: str) -> None:
        snapshot, changes = self.planner.snapshot, self.plan.work[uid]
        owner = snapshot.owners[uid]
        self.planner.reported(uid)
        inventory = inventory_before(owner, changes, snapshot.store_id)
        is_exposed = not (owner.resource.is_protected or owner.resource.deleting)
        needs_record = inventory is not owner.inventory or (changes and inventory and is_exposed)
        if needs_record and not await self._record(uid, PROGRESSING, inventory):
            self.writes.leave_out(changes)  # its status still vouches for them as they are
            return
        self._recorded.append(uid)

    async def _conclude(self, uid: str) -> None:
        owner, changes = self.planner.snapshot.owners[uid], self.plan.work[uid]
        inventory = inventory_after(self.planner, owner, changes, self._done)
        if owner.resource.deleting and not (inventory or owner.is_paused):
            await self.records.release(owner.with_inventory(inventory))
            return
        state = state_after(self.planner, owner, inventory, self._done)
        if self._error and any(change.key not in self._done.keys for change in changes):
            self.records.rest(owner, self._error.retry_after)
        if state is None and inventory is owner.inventory:
            return
        if (
            await self._record(uid, state or PROGRESSING, inventory)
            and state
            and (state.phase is Phase.READY)
        ):
            self.ready.append(uid)

    async def _record(self, uid: str, state: State, inventory: Inventory) -> bool:
        owner, verdict = self.planner.snapshot.owners[uid], self.planner.verdicts[uid]
        may_write = verdict.model and not (verdict.problem or owner.resource.deleting)
        model_id = verdict.model.id if verdict.model and may_write else None
        return await self.records.record(owner, state, inventory, model_id)

    def _announce(self) -> None:
        found: dict[tuple[str, Cause], list[Key]] = defaultdict(list)
        for change in self.writes.done:
            if change.is_unasked:
                found[change.owner, change.cause].append(change.key)
        for (uid, cause), keys in found.items():
            reason, counter, words = _UNASKED[cause]
            counter.inc(len(keys))
            message = (
                f"{words.format(counted(len(keys), 'tuple'))}: {listed(sorted(keys), len(keys))}"
            )
            resource = self.planner.snapshot.owners[uid].resource
            events = self.records.status.context.events
            (events.post if cause is Cause.EXPIRED else events.count)(resource, reason, message)
