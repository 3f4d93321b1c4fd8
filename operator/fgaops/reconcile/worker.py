"""One store's worker. A pass binds the store, observes, plans, acts and reports."""

import math
import time
from contextlib import AbstractContextManager

from prometheus_client import Histogram

from fgaops.openfga.errors import OpenFGAError
from fgaops.openfga.store import Change, Store
from fgaops.planning.planner import Plan
from fgaops.reconcile.backlog import Backlog
from fgaops.reconcile.binding import Binding
from fgaops.reconcile.context import Context
from fgaops.reconcile.migration.migrator import Migrator
from fgaops.reconcile.models.group import ModelGroup
from fgaops.reconcile.observe.drift import DriftDetector
from fgaops.reconcile.observe.inspector import Inspector
from fgaops.reconcile.observe.observer import BULK_TUPLES, Observer
from fgaops.reconcile.status import StatusWriter
from fgaops.reconcile.stores.installs import InstallGuard
from fgaops.reconcile.stores.reconciler import StoreReconciler
from fgaops.reconcile.successors import Handover
from fgaops.reconcile.tuples.reconciler import TupleReconciler
from fgaops.resources.conditions import Reason
from fgaops.resources.names import RECONCILED_KINDS, Kind, Ref
from fgaops.resources.resource import Resource

_SECONDS = Histogram(
    "fgaops_reconcile_seconds", "Time of one pass over a store, by step.", ["kind"]
)
_QUIET_AFTER_BULK_SECONDS = 3
_HANDOVER_POLL_SECONDS = 0.1


class Worker:
    def __init__(self, context: Context, store: Ref) -> None:
        self.backlog = Backlog()
        self._context = context
        self._ref = store
        self._status = StatusWriter(context, self.backlog)
        self._guard = InstallGuard(self._status, store)
        self._start_afresh()

    def _start_afresh(self) -> None:
        self.observer = Observer(self._context.tuning.move_window)
        self.tuples = TupleReconciler(self._status, self.observer, self._ref)
        self.has_work_in_hand = False
        self.checked_at = time.monotonic()
        self._store = StoreReconciler(self._status, self.observer, self._ref)
        self._models = ModelGroup(self._status, self.observer, self._ref)
        self._migrator = Migrator(self._status, self.observer, self._ref)
        self._handover = Handover(self._context, self._ref)
        self._drift: DriftDetector | None = None
        self._binding = Binding()
        self._loading_at = -math.inf
        self.backlog.add(Kind.STORE, self._ref)

    @property
    def depth(self) -> int:
        return len(self.backlog) + len(self.tuples.planner.unreported)

    @property
    def is_obsolete(self) -> bool:
        cache = self._context.cache
        is_empty = not any(cache.in_store(kind, self._ref) for kind in RECONCILED_KINDS)
        return is_empty and not self.observer.owners

    @property
    def has_a_model(self) -> bool:
        return self.observer.observed.models.default is not None

    @property
    def is_busy(self) -> bool:
        """Whether its next pass waits for nothing but the processor."""
        return self.has_work_in_hand or self.backlog.has_news or self._models.is_compiling

    @property
    def is_watched(self) -> bool:
        """Whether a change in the store could matter."""
        observed = self.observer.observed
        matters = observed.owners or observed.revoked or self._models.counts_stranded
        return bool(matters and self._binding.usable)

    @property
    def has_its_store(self) -> bool:
        return self._binding.usable is not None

    @property
    def has_lost_its_store(self) -> bool:
        return self._binding.cause is Reason.STORE_MISSING

    def note_change(self, resource: Resource) -> None:
        """That an FGATuple has gone is no news once we have let it go."""
        is_echo = resource.kind is Kind.TUPLE and resource.deleting
        is_echo = is_echo and self.observer.owners.get(resource.uid) is None
        self.backlog.add(resource.kind, resource.ref, is_routine=is_echo)

    def check(self) -> None:
        """Have a pass see that the store and its models still exist."""
        self.checked_at = time.monotonic()
        self.backlog.add(Kind.STORE, self._ref, is_routine=True)
        self._models.check_all()

    def note_clock_step(self) -> None:
        self.backlog.add_all(o.resource for o in self.observer.owners if o.expiry.next < math.inf)
        models = self._context.cache.in_store(Kind.MODEL, self._ref)
        self.backlog.add_all(model for model in models if "formerModels" in model.status)

    async def run_pass(self) -> None:
        self.has_work_in_hand = False
        if not await self._guard.is_ours():
            self._stand_by()
            return
        with _timed(Kind.STORE):
            binding = await self._bind()
        if not binding.is_of(self._context.cache.get(Kind.STORE, self._ref)):
            self.backlog.add(Kind.STORE, self._ref)  # no plan may mix two states of the cluster
            return
        now = time.monotonic()  # no wait may end on news that this pass has not seen
        await self._take_in(binding, now)
        if binding.store is None:
            await self._models.observe(binding)
            await self._models.conclude(binding, None)
            await self.tuples.wait(binding, now)
        else:
            await self._observe(binding, binding.store, now)
            await self._converge(binding, binding.store, now)
        if self._store.has_stopped_waiting or self._models.wants_a_pass:
            self.backlog.add(Kind.STORE, self._ref)

    def start_over(self) -> None:
        """After an unexpected error, look at everything again: some of it may have been skipped."""
        self._binding = Binding()

    def close(self) -> None:
        self._models.close()
        self._migrator.close()
        if self._drift:
            self._drift.inspector.close()

    async def look_for_drift(self) -> bool:
        """May run during a pass. Returns whether the store is worth another look soon."""
        is_loading = time.monotonic() - self._loading_at < _QUIET_AFTER_BULK_SECONDS
        is_loading |= self.observer.is_sending_in_bulk
        if not (self._drift and self.is_watched) or is_loading:
            return is_loading
        look = await self._drift.look()
        self._models.note_changes(*look)
        if self._models.wants_a_pass or self.tuples.planner.lacks_a_model:
            self.backlog.add(Kind.STORE, self._ref, is_routine=True)
        return bool(look.changes)

    def _stand_by(self) -> None:
        """What was known goes stale while another install does the work."""
        if self._binding != Binding():
            self.close()
            for owner in self.observer.owners:
                self._context.quota.set(owner.resource, 0)
            self._start_afresh()
        for kind in RECONCILED_KINDS:
            self.backlog.take(kind)

    async def _bind(self) -> Binding:
        is_due = self.backlog.take(Kind.STORE) or self._binding == Binding()
        if self._binding.store is None and not is_due:
            return self._binding  # a server that is down gets the rest it was promised
        binding = await self._store.reconcile(self._drift.problem if self._drift else None)
        if binding != self._binding:
            self._rebind(binding)
        return binding

    def _rebind(self, binding: Binding) -> None:
        self._binding = binding
        self._models.rebind(binding)
        self.tuples.rebind(binding)
        self._migrator.rebind(binding)
        if store := binding.store:
            if self._drift is None or self._drift.store != store:
                if self._drift:
                    self._drift.inspector.close()
                inspector = Inspector(self.observer, self.backlog, self._ref, store)
                self._drift = DriftDetector(self._status, inspector)
            self._drift.start_over()

    async def _take_in(self, binding: Binding, now: float) -> None:
        self._models.take_in(now)
        news = await self.tuples.take_in()
        if sum(len(owner.declared) - len(owner.inventory) for owner in news) >= BULK_TUPLES:
            self._loading_at = time.monotonic()
        if self._drift and binding.usable:
            self._drift.inspector.inspect_if_due(news)

    async def _observe(self, binding: Binding, store: Store, now: float) -> None:
        try:
            await self._models.observe(binding)
            await self.tuples.observe(store, self._drift.inspector if self._drift else None, now)
        except OpenFGAError as error:
            unreachable = Binding(problem=error.state, cause=error.reason)
            await self._models.conclude(unreachable, None)
            for owner in await self.tuples.wait(unreachable, now):
                self.backlog.retry(owner.resource, error.retry_after)
            raise

    async def _converge(self, binding: Binding, store: Store, now: float) -> None:
        # While the store's next FGAStore takes tuples over, none is revoked; but not for long.
        inherited, is_handed_over = self._handover.look(now)
        self.observer.note_inherited(inherited)
        if not is_handed_over:
            self.backlog.add_later(Kind.STORE, self._ref, _HANDOVER_POLL_SECONDS)
            return
        self._migrator.follow(binding)
        with _timed(Kind.TUPLE):
            plan = await self._plan(now)
            if not binding.is_observed and await self._act(plan, store):
                plan = await self._plan(now)
        with _timed(Kind.MODEL):
            if self._models.has_work(plan) and not binding.is_observed:
                self.tuples.warn(plan.waits.cycle)
                self.observer.note_overdue(one.key for one in plan.waits.cycle)
            if has_changed := await self._models.conclude(binding, plan):
                plan = await self._plan(now)
            await self._migrator.record()
        report_at = await self.tuples.report(plan)
        has_changed |= bool(plan.diffs) and self.observer.has_news  # a report can end a wait
        self._come_back(binding, plan, -math.inf if has_changed else report_at)
        await self._models.sweep(binding)

    async def _plan(self, now: float) -> Plan:
        plan = await self.tuples.plan(now)
        if self._drift:
            self._drift.inspector.follow(self.tuples.planner.effects)
        return plan

    async def _act(self, plan: Plan, store: Store) -> bool:
        if (done := await self.tuples.act(plan, store)) is None:
            return False
        if len(done) > BULK_TUPLES:
            self._loading_at = time.monotonic()
        if self._models.counts_stranded:
            changes = [Change(one.key, one.is_write, one.condition) for one in done]
            self._models.note_changes(changes, is_whole=True)
        return True

    def _come_back(self, binding: Binding, plan: Plan, report_at: float) -> None:
        now, wake_at = time.monotonic(), min(plan.wake_at, report_at)
        is_free = any(map(plan.free, plan.diffs)) or (
            binding.usable and self._models.has_work(plan)
        )
        self.has_work_in_hand = wake_at <= now or bool(is_free and not binding.is_observed)
        if now < wake_at < math.inf:
            self.backlog.add_later(Kind.STORE, self._ref, wake_at - now)


def _timed(kind: Kind) -> AbstractContextManager[object]:
    return _SECONDS.labels(kind.value).time()
