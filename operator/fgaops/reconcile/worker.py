"""One store's worker. A pass reconciles the store, then its models, then its tuples."""

import logging
import time
from collections.abc import Iterator
from contextlib import contextmanager

from prometheus_client import Histogram

from fgaops.openfga.errors import OpenFGAError
from fgaops.reconcile.backlog import Backlog
from fgaops.reconcile.context import Context
from fgaops.reconcile.grace import Grace
from fgaops.reconcile.model.models import Models
from fgaops.reconcile.store.binding import Binding
from fgaops.reconcile.store.reconciler import StoreReconciler
from fgaops.reconcile.tuples.ledger import Ledger
from fgaops.reconcile.tuples.reconciler import TupleReconciler
from fgaops.reconcile.tuples.records import Records
from fgaops.resources.names import RECONCILED_KINDS, Kind, Ref

log = logging.getLogger(__name__)

_SECONDS = Histogram(
    "fgaops_reconcile_seconds", "Time of one pass over a store, by step.", ["kind"]
)
# The change feed is full of our own writes then, and reading it would slow the load.
_QUIET_AFTER_BULK_SECONDS = 3


class Worker:
    def __init__(self, context: Context, store: Ref) -> None:
        self.backlog = Backlog()
        self._context = context
        self._ref = store
        self._ledger = Ledger()
        self._store = StoreReconciler(context, self.backlog, store)
        self._models = Models(context, self.backlog, store, self._ledger.is_outgoing)
        grace = Grace(self.backlog, context.tuning.stall_after)
        self._tuples = TupleReconciler(
            Records(context, self.backlog, self._ledger, grace), self._models, store
        )
        self._binding = Binding()
        self._checked_at = time.monotonic()
        self.backlog.add(Kind.STORE, store)

    @property
    def depth(self) -> int:
        return len(self.backlog) + self._tuples.queued

    @property
    def has_work_in_hand(self) -> bool:
        return self._tuples.queued > 0

    @property
    def is_obsolete(self) -> bool:
        cache = self._context.cache
        return not any(cache.in_store(kind, self._ref) for kind in RECONCILED_KINDS)

    async def run_pass(self) -> None:
        with _timed(Kind.STORE):
            binding = await self._bind()
        await self._tuples.take_in(binding)
        with _timed(Kind.MODEL):
            await self._models.reconcile(binding)
        with _timed(Kind.TUPLE):
            await self._tuples.reconcile(binding)
        await self._models.sweep(binding)
        if self._store.has_stopped_waiting:
            self.backlog.add(Kind.STORE, self._ref)

    def start_over(self) -> None:
        """After an unexpected error, look at everything again: some of it may have been skipped."""
        self._binding = Binding()

    async def look_for_drift(self) -> None:
        """May run during a pass."""
        drift = self._tuples.drift
        loading = time.monotonic() - self._tuples.loading_at < _QUIET_AFTER_BULK_SECONDS
        if loading or not (drift and self._binding.writable and self._ledger.claims):
            return
        try:
            await drift.look()
        except OpenFGAError as error:
            log.debug("FGAStore %s: cannot look for drift: %s", self._ref, error)
            self.backlog.add(Kind.STORE, self._ref)  # its status will say what is wrong
        if drift.suspects or self._tuples.awaits_foreign_model:
            self.backlog.add(Kind.STORE, self._ref)

    async def _bind(self) -> Binding:
        is_due = self.backlog.take(Kind.STORE)
        if self._binding.store is None and not is_due:
            return self._binding  # a server that is down gets the rest it was promised
        binding = await self._store.reconcile()
        if binding != self._binding:
            self._binding = binding
            self._models.rebind(binding)
            self._tuples.rebind(binding)
        interval, now = self._context.tuning.check_interval, time.monotonic()
        if now - self._checked_at >= interval:
            self._checked_at = now
            self._models.check_all()
        self.backlog.add_later(Kind.STORE, self._ref, self._checked_at + interval - now)
        return binding


@contextmanager
def _timed(kind: Kind) -> Iterator[None]:
    with _SECONDS.labels(kind.value).time():
        yield
