"""Takes a migration through its stages. It acts on none that is not on record."""

import asyncio
import logging
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

from fgaops.openfga.errors import OpenFGAError
from fgaops.openfga.store import Store
from fgaops.planning.desired.migration import are_targets_in_use, next_of
from fgaops.planning.observed.migration import Migrating, Migration, Stage
from fgaops.reconcile.migration.copying import Copying
from fgaops.reconcile.migration.ledger import Ledger
from fgaops.reconcile.migration.mirror import Mirror
from fgaops.reconcile.migration.removal import Removal
from fgaops.reconcile.migration.trail import end_of_feed
from fgaops.reconcile.migration.writes import Writes
from fgaops.reconcile.observe.observer import Observer

log = logging.getLogger(__name__)

_ROUNDS_PER_DRIFT_INTERVAL = 3
_FAILURES_BEFORE_REPORT = 3
_SECONDS_BETWEEN_RECORDS, _SECONDS_BETWEEN_RECORDS_OF_A_MIRROR = 2, 10


class Run:
    def __init__(
        self,
        store: Store,
        ledger: Ledger,
        observer: Observer,
        wake: Callable[[], None],
        recorded: Migration | None,
    ) -> None:
        self.store = store
        self.shown = self._recorded = recorded
        """What the next pass is to record."""
        self._ledger, self._observer, self._wake = ledger, observer, wake
        self._mirror: Mirror | None = None
        self._job: Copying | Removal | None = None
        self._nudged = asyncio.Event()
        self._is_current, self._shown_at = False, time.monotonic()
        self._failures, self._failure, self._refusal = 0, "", ""
        self._take_up(recorded, resumes=True)
        self._publish()

    @property
    def _migration(self) -> Migration | None:
        return self._mirror.migration if self._mirror else None

    @property
    def _is_on_record(self) -> bool:
        return _leg(self._recorded) == _leg(self._migration)

    def nudge(self) -> None:
        """The models may have changed."""
        if _leg(self._next()) != _leg(self._migration) and not self._failures:
            self._nudged.set()

    def note_recorded(self, migration: Migration | None, refusal: str) -> None:
        if _leg(migration) != _leg(self._recorded):
            self._nudged.set()
        self._recorded, self._refusal = migration, refusal
        self._publish()

    async def run(self) -> None:
        pause = self._ledger.context.tuning.drift_interval / _ROUNDS_PER_DRIFT_INTERVAL
        while True:
            self._nudged.clear()
            is_busy = await self._tried()
            self._publish()
            if not (self._migration or self._recorded or self._next()):
                self._wake()
                return
            with suppress(TimeoutError):
                async with asyncio.timeout(0 if is_busy else pause):
                    await self._nudged.wait()

    async def _tried(self) -> bool:
        try:
            is_busy = await self._round()
        except Exception as error:
            if not (is_expected := isinstance(error, OpenFGAError)):
                log.exception("Store %s: unexpected error in a migration", self.store.id)
            self._is_current, self._failures = False, self._failures + 1
            self._failure = str(error) if is_expected else "an internal error; see the log"
            if self._mirror:
                self._mirror.be_wary()
            if isinstance(self._job, Copying):
                self._job.forget_what_is_read()
            return False
        self._failures = 0
        return is_busy

    async def _round(self) -> bool:
        """Returns whether there is more to do at once."""
        if (mirror := self._mirror) is None:
            if self._is_on_record and self._next():
                feed = await end_of_feed(self.store)
                self._take_up((first := self._next()) and replace(first, feed=feed), resumes=False)
            return False
        if self._recorded is None:
            return False
        was_due = _leg(self._next())  # what came before this moment counts under the old stage
        await mirror.catch_up()
        self._is_current = True
        if _leg(wanted := self._next()) != _leg(self._migration):
            return was_due != _leg(wanted) or self._enter(mirror, wanted)
        return (self._is_on_record and await self._step(mirror)) or mirror.has_work

    async def _step(self, mirror: Mirror) -> bool:
        job = self._job
        if isinstance(job, Removal) and job.is_done:
            if job.is_heard:
                self._ledger.announce_leftovers(mirror.migration)
                self._take_up(None, resumes=False)
            return False
        if isinstance(job, Copying):
            job.may_purge = not are_targets_in_use(mirror.migration, self._observer.observed.models)
        if job:
            self._is_current, mirror.migration = False, await job.step()
            if mirror.migration.stage is Stage.MIRRORING:
                self._job = None
                self._ledger.announce_leftovers(mirror.migration)
        return job is not None

    def _enter(self, mirror: Mirror, wanted: Migration | None) -> bool:
        assert wanted
        if wanted.stage.removes:
            mirror.migration = wanted
            self._job = Removal(self.store, mirror, self._writes, self._ledger.leave)
        elif isinstance(self._job, Removal) and not self._job.is_heard:
            return False
        else:  # behind our own deletions
            self._take_up(replace(wanted, feed=mirror.head), resumes=False)
        return True

    def _take_up(self, migration: Migration | None, *, resumes: bool) -> None:
        self._mirror = self._job = None
        self._is_current = False
        if migration is None:
            return
        store, ledger = self.store, self._ledger
        ledger.begin(migration)
        self._writes = writes = Writes(store, migration, ledger.note_written)
        self._mirror = mirror = Mirror(store, migration, writes, ledger, resumes=resumes)
        if migration.stage.copies:
            self._job = Copying(store, mirror, writes)
        elif migration.stage.removes:
            self._job = Removal(store, mirror, writes, ledger.leave)

    def _next(self) -> Migration | None:
        return next_of(self._migration, self._observer.observed.models)

    def _publish(self) -> None:
        """A new stage is shown at once, and progress now and then."""
        mirror, now, before = self._mirror, time.monotonic(), self._observer.observed.migrating
        migration = replace(mirror.migration, feed=mirror.position) if mirror else None
        seconds = _SECONDS_BETWEEN_RECORDS if self._job else _SECONDS_BETWEEN_RECORDS_OF_A_MIRROR
        is_due = _leg(migration) != _leg(self.shown) or now >= self._shown_at + seconds
        if is_due and migration != self.shown:
            self.shown, self._shown_at = migration, now
            self._wake()
        failure = self._failure if self._failures >= _FAILURES_BEFORE_REPORT else ""
        problem = failure or ("" if self._is_on_record else self._refusal)
        is_current = self._is_current and self._is_on_record and self._job is None
        if (migrating := Migrating(self.shown or self._recorded, is_current, problem)) != before:
            self._observer.note_migrating(migrating)
            self._wake()


def _leg(migration: Migration | None) -> object:
    return migration and (migration.moves, migration.stage)
