"""All FGATuples of one store, reconciled together."""

import asyncio
import math
import time
from dataclasses import replace
from functools import partial

from fgaops.cluster.events import Happening
from fgaops.concurrency import for_each
from fgaops.language.terms import Effect
from fgaops.openfga.store import Store
from fgaops.planning.delegation import delegated_scopes
from fgaops.planning.holds.causes import Delay, Hold
from fgaops.planning.observed.owners import Owner
from fgaops.planning.observed.source import is_retained
from fgaops.planning.operations.kinds import TupleOperation
from fgaops.planning.planner import Plan, Planner
from fgaops.planning.status import PROGRESSING, state_of, unsafe_in_words, unseen_in_words
from fgaops.planning.transactions import one_for_each_tuple
from fgaops.reconcile.binding import Binding
from fgaops.reconcile.observe.inspector import Inspector
from fgaops.reconcile.observe.intake import Intake
from fgaops.reconcile.observe.observer import Observer
from fgaops.reconcile.status import StatusWriter
from fgaops.reconcile.tuples import act
from fgaops.reconcile.tuples.former import leave_former_stores
from fgaops.reconcile.tuples.outage import wait_for_store
from fgaops.reconcile.tuples.pace import Pace
from fgaops.reconcile.tuples.records import PARALLEL_RECORDS, Records
from fgaops.reconcile.tuples.retained import Retained
from fgaops.reconcile.tuples.revocations import Revocations
from fgaops.resources.conditions import State, counted
from fgaops.resources.names import Kind, Ref

_TUPLES_BETWEEN_RESTS = 2000
_REPORTS_PER_PASS = 500


class TupleReconciler:
    def __init__(self, status: StatusWriter, observer: Observer, store: Ref) -> None:
        self.planner = Planner(status.context.tuning)
        self._context = status.context
        self._backlog = status.backlog
        self._observer = observer
        self._store = store
        self._records = Records(status, observer)
        self._intake = Intake(status, observer, store)
        self._retained = Retained(self._records, store)
        self._revocations = Revocations(status, observer, store)
        self._intents, self._reports = Pace(), Pace()
        self._taken: dict[str, None] = {}
        self._waiting: dict[str, State | None] = {}
        """What each owner that is not at rest was last told."""

    def rebind(self, binding: Binding) -> None:
        cache = self._context.cache
        self._intake.delegated = delegated_scopes(cache.get(Kind.STORE, self._store))
        self._observer.rebind(binding)
        if binding.store:
            self._revocations.load()
        self._backlog.add_all(cache.in_store(Kind.TUPLE, self._store))

    async def take_in(self) -> list[Owner]:
        """Returns the owners of which there is news."""
        taken = await self._intake.take_in()
        retained = [owner for owner in taken if is_retained(owner.resource)]
        await for_each(
            [o for o in retained if not o.tenant], self._retained.release, PARALLEL_RECORDS
        )
        for owner in (owner for owner in retained if owner.tenant):  # all are on one status
            await self._retained.release(owner)
        if self._observer.observed.is_read_only:
            deleted = [o for o in taken if o.resource.deleting and self._observer.owners.get(o.uid)]
            await for_each(deleted, self._leave_behind, PARALLEL_RECORDS)
        else:
            await self._retained.review(self._intake.delegated)
        self._taken |= dict.fromkeys(owner.uid for owner in taken)
        return taken

    async def wait(self, binding: Binding, now: float) -> list[Owner]:
        """For a store that cannot be reached. Returns the owners that were told so."""
        owners, self._taken = self._news(now), {}
        await for_each(owners, partial(wait_for_store, self._records, binding), PARALLEL_RECORDS)
        return owners

    async def observe(self, store: Store, inspector: Inspector | None, now: float) -> None:
        observed, news = self._observer.observed, self._news(now)
        if not observed.is_read_only:
            moving = [
                owner for owner in news if observed.is_elsewhere(owner) and not owner.is_paused
            ]
            await leave_former_stores(self._records, self._store, store, moving)
        # A pending tuple may still be there with its old condition, which the inventory forgot.
        if inspector and any(stored.model.conditions for stored in observed.models.stored if news):
            for owner in (owner for owner in news if owner.uid not in self.planner.seen):
                await inspector.confirm(observed.inventory_of(owner).pending)
        self._taken = {}

    async def plan(self, now: float) -> Plan:
        observer, planner, tuples = self._observer, self.planner, 0
        for count in planner.refresh(observer.observed, observer.take_touched(), now):
            if (tuples := tuples + count + 10) > _TUPLES_BETWEEN_RESTS:
                tuples = 0
                await asyncio.sleep(0)
        observer.note_planned(planner.operations)
        await self._revocations.work_the_brake(planner, now)
        return planner.plan(observer.observed, now)

    async def act(self, plan: Plan, store: Store) -> list[TupleOperation] | None:
        """Returns what was done, or None if there was nothing to try."""
        if not (batch := plan.batch(self._intents.most)):
            return None
        # A resource whose status cannot be written holds up only what comes after its operations.
        with self._intents.recording(
            map(self._observer.owners.__getitem__, {o.owner for o in batch})
        ):
            while not await act.record_intent(
                self._records, plan, operations := one_for_each_tuple(batch)
            ):
                plan = await self.plan(plan.order.now)
                batch = plan.batch(self._intents.most)
        wake_at = plan.wake_at

        def is_awaited() -> bool:
            return self._backlog.may_be_urgent or time.monotonic() >= wake_at

        writes = await act.send(self._records, plan, store, operations, is_awaited)
        self.warn([one for one in writes.unsafe if not one.replaces])
        if bans := [o for o in writes.done if o.is_ahead_of_its_model and Effect.BLOCK in o.effect]:
            self._warn(unseen_in_words(bans))
        await self._revocations.note(writes.done)
        return writes.done

    def warn(self, unsafe: list[TupleOperation]) -> None:
        if unsafe:
            self._warn(unsafe_in_words(unsafe))

    def _warn(self, message: str) -> None:
        if store := self._context.cache.get(Kind.STORE, self._store):
            self._context.events.count(store, Happening.UNSAFE_ORDER, message)

    async def report(self, plan: Plan) -> float:
        """Returns when there will be more to report."""
        now, due, later = plan.order.now, list[tuple[Owner, State | None]](), math.inf
        unreported, delegated = self.planner.unreported, 0
        self._waiting = {uid: state for uid, state in self._waiting.items() if uid in plan.diffs}
        for owner in filter(None, map(self._observer.owners.get, {**unreported, **plan.diffs})):
            if self._is_leaving_a_store(owner):
                continue
            is_full = len(due) >= _REPORTS_PER_PASS or (
                owner.tenant and delegated >= self._reports.most
            )
            if (moment := self._report_at(owner, plan)) > now or is_full:
                later = min(later, moment)
                continue
            state = state_of(owner, plan)
            if owner.uid in unreported or state != self._waiting.get(owner.uid):
                unreported.pop(owner.uid, None)
                self._waiting[owner.uid] = state
                due.append((owner, state))
                delegated += bool(owner.tenant)
        with self._reports.recording(owner for owner, _ in due):
            await for_each(due, lambda item: self._report(*item, plan), PARALLEL_RECORDS)
        return later

    def _report_at(self, owner: Owner, plan: Plan) -> float:
        """What is about to be done, or only waits out a short window, is no news."""
        observed, diff = plan.desired.observed, plan.diffs.get(owner.uid)
        if observed.is_unwritable(owner.uid, plan.order.now):
            return observed.backoffs[owner.uid].until
        if diff is None or observed.is_read_only:
            return -math.inf
        if plan.free(owner.uid):
            return math.inf
        if diff.inventory is not owner.inventory or owner.uid in observed.brake.held:
            return -math.inf
        causes = plan.waits.causes
        unlike = {(id(causes[o]), o.since): o for o in diff.operations if not o.is_lift}
        ends = ((one, [*plan.waits.path(one)][-1]) for one in unlike.values())
        brief = (one.since for one, end in ends if _is_brief(end))
        return min(brief, default=-math.inf) + 2 * self._context.tuning.move_window

    async def _report(self, owner: Owner, state: State | None, plan: Plan) -> None:
        is_read_only = plan.desired.observed.is_read_only
        inventory = owner.inventory if is_read_only else plan.inventory_of(owner)
        # In case the release fails, a status first stops vouching for what it has handed over.
        is_spent = not (inventory or owner.is_paused or owner.inventory.applied)
        if owner.resource.deleting and is_spent:
            await self._records.release(replace(owner, inventory=inventory))
        elif state or inventory is not owner.inventory:
            fit = plan.desired.fits[owner.uid]
            await self._records.record(owner, state or PROGRESSING, inventory, fit)

    def _is_leaving_a_store(self, owner: Owner) -> bool:
        observed = self._observer.observed
        return observed.is_elsewhere(owner) and not (owner.is_paused or observed.is_read_only)

    async def _leave_behind(self, owner: Owner) -> None:
        if owner.inventory:
            message = (
                f"left {counted(len(owner.inventory), 'tuple')}, as the store is only observed"
            )
            self._context.events.post_left_behind(owner.resource, message)
        await self._records.release(owner)

    def _news(self, now: float) -> list[Owner]:
        """With those that are gone, of which no watch brings news."""
        uids = {**self._taken, **dict.fromkeys(self._observer.gone)}
        found = filter(None, map(self._observer.owners.get, uids))
        return [
            owner for owner in found if not self._observer.observed.is_unwritable(owner.uid, now)
        ]


def _is_brief(end: object) -> bool:
    return not isinstance(end, Hold) or end.delay in (Delay.WINDOW, Delay.READ, Delay.GATE)
