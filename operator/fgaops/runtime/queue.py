"""Runs one worker for each store, and wakes it when something that it cares about changes."""

import asyncio
import logging
import time
from collections.abc import Coroutine, Iterator
from contextlib import suppress
from typing import Any

from fgaops.cluster.errors import NotLeaderError
from fgaops.openfga.errors import OpenFGAError
from fgaops.reconcile.attempt import INTERNAL_ERRORS
from fgaops.reconcile.context import Context
from fgaops.reconcile.modules import ModuleReporter
from fgaops.reconcile.worker import Worker
from fgaops.resources.names import DECLARED_KINDS, RECONCILED_KINDS, Kind, Ref
from fgaops.resources.resource import Resource
from fgaops.runtime.newcomers import Newcomers
from fgaops.runtime.scheduler import Scheduler

log = logging.getLogger(__name__)

_STUCK_SECONDS = 900
_CLOCK_SECONDS = 1
_STARTING_AT_ONCE = 8
_START_SECONDS = 0.03
# In a burst, resources are gathered so that they share writes. A lone one never waits.
_GATHER_RESOURCES = 200
_GATHER_SECONDS = 2
_GATHER_QUIET_SECONDS = 0.1


class Queue:
    def __init__(self, context: Context) -> None:
        self._context = context
        self._workers: dict[Ref, Worker] = {}
        self._tasks: set[asyncio.Task[None]] = set()
        self._passes: dict[Ref, float] = {}
        self._failure: asyncio.Future[None] = asyncio.get_running_loop().create_future()
        self._stopping = False
        self._pass_ended = asyncio.Event()
        self._scheduler = Scheduler(context.tuning, self._spawn)
        self._newcomers = Newcomers(context.cache)
        self._modules = ModuleReporter(context)

    @property
    def depth(self) -> int:
        return sum(worker.depth for worker in self._workers.values())

    @property
    def is_stuck(self) -> bool:
        return any(time.monotonic() - start > _STUCK_SECONDS for start in self._passes.values())

    async def run(self) -> None:
        """Ends only by raising what ended a worker."""
        self._context.cache.on_change = self._on_change
        self._context.board.on_post = self._modules.look_at
        self._spawn(self._modules.run())
        self._spawn(self._scheduler.run())
        self._spawn(self._start_workers())
        self._spawn(self._follow_the_clock())
        await asyncio.shield(self._failure)

    async def drain(self) -> None:
        """Start no more passes, and return when those under way have ended."""
        self._stopping = True
        while self._passes:  # noqa: ASYNC110
            await asyncio.sleep(0.01)

    async def _start_workers(self) -> None:
        """A few at a time, so that an edit need not wait for every store to be looked at."""
        resources = (r for kind in RECONCILED_KINDS for r in self._context.cache.all(kind))
        stores = dict.fromkeys(r.store_ref for r in sorted(resources, key=_is_surely_settled))
        for store in stores:
            self._stirred(store).backlog.add(Kind.STORE, store)
            await asyncio.sleep(0)
            if len(self._passes) >= _STARTING_AT_ONCE:
                self._pass_ended.clear()
                with suppress(TimeoutError):  # the passes of a dead server hold up no other's
                    await asyncio.wait_for(self._pass_ended.wait(), _START_SECONDS)

    async def _follow_the_clock(self) -> None:
        """Timers count elapsed time, so they miss a clock that is set, or a machine that slept."""
        offset = time.time() - time.monotonic()
        while True:
            await asyncio.sleep(_CLOCK_SECONDS)
            if abs(step := time.time() - time.monotonic() - offset) > _CLOCK_SECONDS:
                offset += step
                log.warning("The clock has moved by %+.0f s", step)
                for worker in self._workers.values():
                    worker.note_clock_step()

    def _on_change(self, changed: Resource) -> None:
        for resource in self._concerned(changed):
            if resource.model:
                self._on_module_change(resource, resource.model)
                continue
            self._stirred(resource.store_ref).note_change(resource)
            if changed.kind is Kind.STORE:
                self._newcomers.note_edit(resource.ref)
            elif resource.kind is Kind.MODEL:
                self._modules.look_at(resource.ref)

    def _on_module_change(self, module: Resource, ref: Ref) -> None:
        self._modules.backlog.add(module.kind, module.ref)
        if model := self._context.cache.get(Kind.MODEL, ref):
            self._stirred(model.store_ref).note_change(model)

    def _stirred(self, store: Ref) -> Worker:
        """A new worker's first pass takes in all of its store's resources."""
        if store not in self._workers:
            self._workers[store] = Worker(self._context, store)
            self._spawn(self._work(store, self._workers[store]))
        self._scheduler.stir(self._workers[store])
        return self._workers[store]

    def _concerned(self, changed: Resource) -> Iterator[Resource]:
        cache = self._context.cache
        if changed.kind in DECLARED_KINDS:
            yield changed
            return
        yield from cache.users_of(changed)
        if owner := cache.owner_of(changed):
            yield owner

    def _spawn(self, job: Coroutine[Any, Any, None]) -> asyncio.Task[None]:
        def on_done(task: asyncio.Task[None]) -> None:
            self._tasks.discard(task)
            error = None if task.cancelled() else task.exception()
            if error and not (self._failure.done() or self._stopping):
                self._failure.set_exception(error)

        task = asyncio.create_task(job)
        task.add_done_callback(on_done)
        self._tasks.add(task)
        return task

    async def _work(self, store: Ref, worker: Worker) -> None:
        failures, turn = 0, None
        while True:
            if not worker.has_work_in_hand:
                await worker.backlog.wait()
                await _gather(worker)
            turn = turn or await self._newcomers.turn(store, worker)
            if self._stopping:
                break
            pause = await self._pass(store, worker)
            if turn and not (pause is None and worker.is_busy):
                turn.close()
                turn = None
            if pause is None:
                failures = 0
            else:
                worker.backlog.add(Kind.STORE, store)
                await asyncio.sleep(max(pause, 0.1 * 2 ** min(failures, 6)))
                failures += 1
            if worker.is_obsolete:
                del self._workers[store]
                break
        self._scheduler.remove(worker)
        worker.close()

    async def _pass(self, store: Ref, worker: Worker) -> float | None:
        """Returns how long to pause at least, if the pass failed."""
        self._passes[store], had_its_store = time.monotonic(), worker.has_its_store
        try:
            await worker.run_pass()
        except NotLeaderError:
            raise
        except OpenFGAError as error:
            log.warning("FGAStore %s: %s", store, error)
            return error.retry_after
        except Exception:
            INTERNAL_ERRORS.inc()
            log.exception("FGAStore %s: unexpected error", store)
            worker.start_over()
            return 1
        finally:
            del self._passes[store]
            self._pass_ended.set()
            self._scheduler.seat(worker)
            if had_its_store and worker.has_lost_its_store:
                self._scheduler.note_lost_store()
        return None


def _is_surely_settled(resource: Resource) -> bool:
    """Status does not tell of an edited file, nor of a time that has passed."""
    is_unsure = resource.kind is Kind.TUPLE and (resource.uses or "nextExpiry" in resource.status)
    return resource.is_ready and not (resource.deleting or resource.has_new_request or is_unsure)


async def _gather(worker: Worker) -> None:
    deadline, seen = time.monotonic() + _GATHER_SECONDS, 1
    while (
        seen < worker.backlog.count(Kind.TUPLE) < _GATHER_RESOURCES and time.monotonic() < deadline
    ):
        seen = worker.backlog.count(Kind.TUPLE)
        await asyncio.sleep(_GATHER_QUIET_SECONDS)
