"""One budget for polling, however many stores there are.

Busy and lately edited stores are polled at the full rate. Quiet ones take turns with the rest.
"""

import asyncio
import logging
import time
from collections import OrderedDict
from collections.abc import Callable, Coroutine
from typing import Any

from fgaops.openfga.metrics import counting_requests
from fgaops.planning.tuning import Tuning
from fgaops.reconcile.attempt import INTERNAL_ERRORS
from fgaops.reconcile.worker import Worker

log = logging.getLogger(__name__)

_LIVELY_SECONDS = 60
_LIVELY_SHARE = 0.28
_MOST_LIVELY_COST = 0.5  # of the budget; what busy stores read beyond that comes on top
_CHECKS_PER_FEED = 2 / 3
_REQUESTS_PER_CHECK = 2
_MOST_CHARGED = 5  # or one large store's verification would stop the others' turns
_TICKS_PER_INTERVAL = 6  # turns are served in bursts: waking up costs more than a request


class _Turns:
    """Each worker at most once in `interval`, and `budget` turns in all."""

    def __init__(
        self, interval: float, budget: float, tick: float, serve: Callable[[Worker], None]
    ) -> None:
        self._interval = interval
        self.spacing = interval / budget
        self._tick = tick
        self._serve = serve
        self._waiting: OrderedDict[Worker, float] = OrderedDict()
        self._free_at = 0.0
        self._joined = asyncio.Event()

    def join(self, worker: Worker) -> None:
        self._waiting.setdefault(worker, time.monotonic() + self._interval)
        self._joined.set()

    def leave(self, worker: Worker) -> None:
        self._waiting.pop(worker, None)

    def charge(self, turns: float) -> None:
        earliest = time.monotonic() - self._tick * 1.5
        self._free_at = max(self._free_at, earliest) + turns * self.spacing

    async def run(self) -> None:
        while True:
            if not self._waiting:
                self._joined.clear()
                await self._joined.wait()
                continue
            worker, due = next(iter(self._waiting.items()))
            if (due := max(due, self._free_at)) > (now := time.monotonic()):
                await asyncio.sleep((due // self._tick + 1) * self._tick - now)
                continue
            self.leave(worker)
            self.charge(1)
            self._serve(worker)


class Scheduler:
    def __init__(
        self, tuning: Tuning, spawn: Callable[[Coroutine[Any, Any, None]], asyncio.Task[None]]
    ) -> None:
        self._tuning = tuning
        self._spawn = spawn
        self._workers: set[Worker] = set()
        self._looking: dict[Worker, asyncio.Task[None]] = {}
        self._lively_until: OrderedDict[Worker, float] = OrderedDict()
        self._lost_at = self._all_checked_at = float("-inf")
        tick = min(tuning.drift_interval, tuning.check_interval) / _TICKS_PER_INTERVAL
        self._lively = _Turns(tuning.drift_interval - tick, float("inf"), tick, self._serve_lively)
        self._quiet = _Turns(tuning.drift_interval, tuning.poll_budget, tick, self._serve_quiet)
        self._checks = _Turns(
            tuning.check_interval, tuning.poll_budget * _CHECKS_PER_FEED, tick, self._check
        )

    async def run(self) -> None:
        await asyncio.gather(self._lively.run(), self._quiet.run(), self._checks.run())

    def stir(self, worker: Worker) -> None:
        """Something has changed, in the cluster or in the store."""
        self._workers.add(worker)
        self._checks.join(worker)
        self._lively_until[worker] = time.monotonic() + _LIVELY_SECONDS
        self._lively_until.move_to_end(worker)
        if len(self._lively_until) > max(1, self._tuning.poll_budget * _LIVELY_SHARE):
            self.seat(self._lively_until.popitem(last=False)[0])
        self.seat(worker)

    def seat(self, worker: Worker) -> None:
        """Put it in the line where it belongs, if it is in none."""
        is_lively = worker in self._lively_until
        (self._quiet if is_lively else self._lively).leave(worker)
        if worker not in self._looking and (is_lively or worker.is_watched):
            (self._lively if is_lively else self._quiet).join(worker)

    def remove(self, worker: Worker) -> None:
        self._workers.discard(worker)
        self._lively_until.pop(worker, None)
        for turns in (self._lively, self._quiet, self._checks):
            turns.leave(worker)
        if look := self._looking.pop(worker, None):
            look.cancel()

    def note_lost_store(self) -> None:
        """Two in a row suggest a reset datastore, and then no store should wait for its turn."""
        now, interval = time.monotonic(), self._tuning.check_interval
        is_in_a_row = now - self._lost_at < max(interval, 2 * self._checks.spacing)
        if is_in_a_row and now - self._all_checked_at > 10 * interval:
            self._all_checked_at = now
            for worker in self._workers:
                worker.check()
        self._lost_at = now

    def _check(self, worker: Worker) -> None:
        worker.check()
        self._checks.join(worker)

    def _serve_lively(self, worker: Worker) -> None:
        now, owed = time.monotonic(), 0
        most = self._tuning.poll_budget * _MOST_LIVELY_COST / len(self._lively_until)
        if now >= self._lively_until[worker]:
            del self._lively_until[worker]
        if now - worker.checked_at >= self._tuning.check_interval * 1.1:  # the others' line is long
            self._checks.leave(worker)
            self._check(worker)
            owed = _REQUESTS_PER_CHECK
        self._looking[worker] = self._spawn(self._look(worker, owed, min(most, _MOST_CHARGED)))

    def _serve_quiet(self, worker: Worker) -> None:
        self._looking[worker] = self._spawn(
            self._look(worker, -1, _MOST_CHARGED - 1)
        )  # one is paid

    async def _look(self, worker: Worker, owed: int, most: float) -> None:
        """Its requests and `owed` more are taken from the quiet stores' turns, up to `most`."""
        is_busy = False
        with counting_requests() as requests:
            try:
                is_busy = await worker.look_for_drift()
            except Exception:  # one server's nonsense stops no other
                INTERNAL_ERRORS.inc()
                log.exception("Unexpected error while looking for drift")
        self._quiet.charge(min(requests.count + owed, most))
        del self._looking[worker]
        (self.stir if is_busy else self.seat)(worker)
