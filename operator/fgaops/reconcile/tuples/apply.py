"""Carries out plans together: inventory first, then OpenFGA, then status."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from fgaops.concurrency import for_each
from fgaops.language.tuples import Key
from fgaops.openfga.errors import OpenFGAError
from fgaops.openfga.store import Store
from fgaops.reconcile.tuples.claim import Claim
from fgaops.reconcile.tuples.exclusive import remove_undeclared
from fgaops.reconcile.tuples.plan import Plan
from fgaops.reconcile.tuples.records import PARALLEL_RECORDS, PROGRESSING, Records
from fgaops.reconcile.tuples.writes import Writes
from fgaops.resources.conditions import (
    Reason,
    State,
    bounded,
    counted,
    listed,
    ready,
    waiting,
    wrong,
)
from fgaops.resources.inventory import Inventory
from fgaops.resources.names import Kind


@dataclass
class Batch:
    records: Records
    store: Store
    writes: Writes = field(default_factory=Writes)
    _error: OpenFGAError | None = None
    _recorded: list[Plan] = field(default_factory=list)
    _off_limits: set[Key] = field(default_factory=set)

    async def apply(self, plans: Sequence[Plan]) -> None:
        await for_each(plans, self._record_intent, PARALLEL_RECORDS)
        self.writes.leave_out(self._off_limits)
        self._error = await self.writes.try_send(self.store)
        await for_each(self._recorded, self._conclude, PARALLEL_RECORDS)

    async def _record_intent(self, plan: Plan) -> None:
        claim = plan.claim
        # A resource that is being deleted only revokes, and its inventory covers that.
        inventory = claim.held if claim.resource.deleting else plan.inventory_before()
        needs_record = inventory is not claim.held or (
            inventory and not claim.resource.is_protected
        )
        if needs_record and not await self.records.record(claim, PROGRESSING, inventory):
            # Its status still vouches for these as they are, so no rival may change them.
            self._off_limits |= plan.unsettled
            return
        self._recorded.append(plan)
        self.writes.revokes |= plan.revokes
        if claim.model_id:
            self.writes.grants[claim.model_id].update(plan.grants)

    async def _conclude(self, plan: Plan) -> None:
        claim, progress, backlog = plan.claim, self.writes.progress, self.records.backlog
        inventory = plan.inventory_after(progress.granted, progress.revoked)
        if not plan.is_done(inventory):
            await self._report_unfinished(plan, inventory)
            return
        if claim.resource.deleting and not claim.is_frozen:
            await self.records.release(claim)
            return
        try:
            await remove_undeclared(self.records, self.store, claim)
        except OpenFGAError as error:
            backlog.retry(claim.resource, error.retry_after)
            await self.records.record(claim, error.state, inventory)
            return
        if await self.records.record(claim, claim.hold_up or _outcome(plan), inventory):
            backlog.succeeded(Kind.TUPLE, claim.resource.ref)

    async def _report_unfinished(self, plan: Plan, inventory: Inventory) -> None:
        claim, refused = plan.claim, self.writes.progress.refused
        if own := {key: refused[key] for key in plan.grants if key in refused}:
            claim.refused = own  # the next pass names them, and stops trying
        state = self._error.state if self._error else PROGRESSING
        if stuck := next((refused[key] for key in plan.revokes if key in refused), None):
            state = waiting(Reason.SERVER_REFUSED, stuck)
        self.records.backlog.retry(claim.resource, self._error.retry_after if self._error else 0)
        if claim.resource.deleting:
            state = cannot_revoke(claim, state)
        await self.records.record(claim, state, inventory)


def cannot_revoke(claim: Claim, cause: State) -> State:
    message = (
        f"waiting to revoke {counted(len(claim.held), 'tuple')}: {cause.message}."
        " To delete this resource and leave them, set deletionPolicy: Retain"
    )
    return waiting(cause.reason, message)


def _outcome(plan: Plan) -> State:
    if not plan.lost:
        return ready(f"{counted(len(plan.claim.declared), 'tuple')} in the store")
    conflicts = (
        f"{bounded(str(key), 400)}: the older {winner.claim.resource} declares it with"
        f" {'another' if winner.condition else 'no'} condition"
        for key, winner in sorted(plan.lost.items(), key=lambda item: item[0])
    )
    return wrong(Reason.TUPLE_CONFLICT, listed(conflicts, len(plan.lost), separator="\n"))
