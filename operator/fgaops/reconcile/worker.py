"""One store's worker. A pass binds the store, takes a snapshot, and acts on what is planned."""

import time
from collections.abc import Iterator
from contextlib import contextmanager

from prometheus_client import Histogram

from fgaops.openfga.errors import OpenFGAError
from fgaops.openfga.store import Change, Store
from fgaops.planning.planner import Planner
from fgaops.planning.snapshot import Snapshot
from fgaops.reconcile.backlog import Backlog
from fgaops.reconcile.binding import Binding
from fgaops.reconcile.context import Context
from fgaops.reconcile.lookout import Lookout
from fgaops.reconcile.models.lineup import Lineup
from fgaops.reconcile.status import StatusWriter
from fgaops.reconcile.stores.custody import Custody
from fgaops.reconcile.stores.reconciler import StoreReconciler
from fgaops.reconcile.tuples.reconciler import TupleReconciler
from fgaops.resources.conditions import Reason
from fgaops.resources.names import RECONCILED_KINDS, Kind, Ref

_SECONDS = Histogram(
    "fgaops_reconcile_seconds", "Time of one pass over a store, by step.", ["kind"]
)
# The change feed is full of our own writes then, and reading it would slow the load.
_BULK_TUPLES = 1000
_QUIET_AFTER_BULK_SECONDS = 3


class Worker:
    def __init__(self, context: Context, store: Ref) -> None:
        self.backlog = Backlog()
        self._context = context
        self._ref = store
        self._status = StatusWriter(context, self.backlog)
        self._custody = Custody(self._status, store)
        self._start_afresh()

    def _start_afresh(self) -> None:
        self._snapshot = Snapshot()
        self._planner = Planner(self._snapshot, self._context.tuning)
        self._store = StoreReconciler(self._status, self._snapshot, self._ref)
        self._models = Lineup(self._status, self._planner, self._ref)
        self._tuples = TupleReconciler(self._status, self._planner, self._ref)
        self._lookout: Lookout | None = None
        self._binding = Binding()
        self.checked_at = time.monotonic()
        self._loading_at = float("-inf")
        self.backlog.add(Kind.STORE, self._ref)

    @property
    def depth(self) -> int:
        return len(self.backlog) + self._planner.depth

    @property
    def has_work_in_hand(self) -> bool:
        return self._tuples.has_more

    @property
    def is_obsolete(self) -> bool:
        cache = self._context.cache
        is_empty = not any(cache.in_store(kind, self._ref) for kind in RECONCILED_KINDS)
        return is_empty and not self._snapshot.owners

    @property
    def is_watched(self) -> bool:
        """Whether a change in the store could matter."""
        snapshot = self._snapshot
        matters = snapshot.owners or snapshot.revoked or self._models.counts_stranded
        return bool(matters and self._binding.usable)

    @property
    def has_its_store(self) -> bool:
        return self._binding.usable is not None

    @property
    def has_lost_its_store(self) -> bool:
        return self._binding.cause is Reason.STORE_MISSING

    def check(self) -> None:
        """Have a pass see that the store and its models still exist."""
        self.checked_at = time.monotonic()
        self.backlog.add(Kind.STORE, self._ref)
        self._models.check_all()

    async def run_pass(self) -> None:
        if not await self._custody.is_ours():
            self._stand_by()
            return
        with _timed(Kind.STORE):
            binding = await self._bind()
        await self._take_in(binding)
        if binding.store is None:
            await self._models.reconcile(binding)
            await self._tuples.wait(binding)
        else:
            await self._converge(binding, binding.store)
        if self._store.has_stopped_waiting:
            self.backlog.add(Kind.STORE, self._ref)

    def start_over(self) -> None:
        """After an unexpected error, look at everything again: some of it may have been skipped."""
        self._binding = Binding()

    def close(self) -> None:
        self._models.close()
        if self._lookout:
            self._lookout.close()

    async def look_for_drift(self) -> bool:
        """May run during a pass. Returns whether the store is worth another look soon."""
        is_loading = time.monotonic() - self._loading_at < _QUIET_AFTER_BULK_SECONDS
        if not (self._lookout and self.is_watched) or is_loading:
            return is_loading
        look = await self._lookout.look()
        self._models.note_changes(*look)
        if self._models.wants_a_pass or self._planner.awaits_foreign_model:
            self.backlog.add(Kind.STORE, self._ref)
        return bool(look.changes)

    def _stand_by(self) -> None:
        """What was known goes stale while another install does the work."""
        if self._binding != Binding():
            self.close()
            for owner in self._snapshot.owners:
                self._context.quota.set(owner.resource, 0)
            self._start_afresh()
        for kind in RECONCILED_KINDS:
            self.backlog.take(kind)

    async def _bind(self) -> Binding:
        is_due = self.backlog.take(Kind.STORE) or self._binding == Binding()
        if self._binding.store is None and not is_due:
            return self._binding  # a server that is down gets the rest it was promised
        binding = await self._store.reconcile(self._lookout.problem if self._lookout else None)
        if binding != self._binding:
            self._rebind(binding)
        return binding

    def _rebind(self, binding: Binding) -> None:
        self._binding = binding
        self._models.rebind(binding)
        self._tuples.rebind(binding)
        if store := binding.usable:
            if self._lookout is None or self._lookout.store != store:
                if self._lookout:
                    self._lookout.close()
                self._lookout = Lookout(self._status, self._snapshot, self._ref, store)
            self._lookout.start_over()

    async def _take_in(self, binding: Binding) -> None:
        news = await self._tuples.take_in()
        if sum(len(owner.declared) - len(owner.inventory) for owner in news) >= _BULK_TUPLES:
            self._loading_at = time.monotonic()
        if self._lookout and binding.usable:
            self._lookout.deliver(news)

    async def _converge(self, binding: Binding, store: Store) -> None:
        try:
            self._models.forget_latest()
            await self._observe(store)
            with _timed(Kind.MODEL):
                has_acted = await self._models.reconcile(binding)
            if has_acted:
                await self._observe(store)
        except OpenFGAError as error:
            unreachable = Binding(problem=error.state, cause=error.reason)
            for owner in await self._tuples.wait(unreachable):
                self.backlog.retry(owner.resource, error.retry_after)
            raise
        if binding.is_observed:
            await self._tuples.report_differences()
            return
        with _timed(Kind.TUPLE):
            made = await self._tuples.write(store)
        if len(made) > _BULK_TUPLES:
            self._loading_at = time.monotonic()
        if self._models.counts_stranded:
            changes = [Change(change.key, change.is_write, change.condition) for change in made]
            self._models.note_changes(changes, is_whole=True)
        if self._models.wants_a_pass or (made and self._models.waits_for_tuples):
            self.backlog.add(Kind.STORE, self._ref)
        await self._models.sweep(binding)

    async def _observe(self, store: Store) -> None:
        self._snapshot.note_models(await self._models.observe())
        await self._tuples.observe(store)


@contextmanager
def _timed(kind: Kind) -> Iterator[None]:
    with _SECONDS.labels(kind.value).time():
        yield
