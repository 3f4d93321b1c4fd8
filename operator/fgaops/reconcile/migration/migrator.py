"""A pass's side of a migration: it starts and stops the run, and keeps the record."""

import asyncio
from contextlib import suppress
from functools import partial

from fgaops.cluster.errors import ClusterError
from fgaops.openfga.store import Store
from fgaops.planning.desired.migration import next_of
from fgaops.planning.observed.migration import Migrating, Migration
from fgaops.reconcile.binding import Binding
from fgaops.reconcile.migration.ledger import Ledger
from fgaops.reconcile.migration.run import Run
from fgaops.reconcile.observe.observer import Observer
from fgaops.reconcile.status import StatusWriter
from fgaops.resources.names import Kind, Ref


class Migrator:
    def __init__(self, status: StatusWriter, observer: Observer, ref: Ref) -> None:
        self._status, self._observer, self._ref = status, observer, ref
        self._wake = partial(status.backlog.add, Kind.STORE, ref)
        self._run: Run | None = None
        self._has_none = False
        self._task: asyncio.Task[None] | None = None

    def rebind(self, binding: Binding) -> None:
        """It rests while the store is closed or only observed."""
        if self._run and (binding.is_observed or self._run.store != binding.usable):
            self.close()

    def follow(self, binding: Binding) -> None:
        """Before a plan."""
        if self._task and self._task.done():
            self.close()
        store = None if binding.is_observed else binding.usable
        recorded = self._recorded(binding.store)
        self._has_none, models = bool(store and not recorded), self._observer.observed.models
        if store and not self._run and (recorded or next_of(None, models)):
            ledger = Ledger(self._status.context, self._observer, self._ref, store.id)
            self._run = Run(store, ledger, self._observer, self._wake, recorded)
            self._task = asyncio.create_task(self._run.run())
        if self._run:
            self._run.nudge()
        else:
            self._observer.note_migrating(Migrating(recorded))

    async def record(self) -> None:
        resource = self._status.context.cache.get(Kind.STORE, self._ref)
        is_of_a_lost_store = resource and self._has_none and "migration" in resource.status
        if resource and is_of_a_lost_store and not self._run:
            with suppress(ClusterError):
                await self._status.amend(resource, {"migration": None})
        if not (resource and (run := self._run)):
            return
        migration = run.shown
        try:
            await self._status.amend(
                resource, {"migration": migration and migration.as_status(run.store.id)}
            )
        except ClusterError as error:
            self._status.backlog.retry(resource)
            run.note_recorded(self._recorded(run.store), f"it cannot be recorded: {error}")
        else:
            run.note_recorded(migration, "")

    def close(self) -> None:
        if self._task:
            self._task.cancel()
        self._run = self._task = None

    def _recorded(self, store: Store | None) -> Migration | None:
        resource = self._status.context.cache.get(Kind.STORE, self._ref)
        return Migration.recorded(resource.status, store.id) if resource and store else None
