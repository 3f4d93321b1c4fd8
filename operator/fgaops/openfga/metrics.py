"""What Prometheus is told about requests to OpenFGA."""

import time
from collections import Counter as Tally
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from functools import cache

from cachetools import TTLCache
from prometheus_client import Counter, Gauge, Histogram

_REMEMBERED_SECONDS = 300
_SLICE_SECONDS = 30
_TOLERATED_SHARE = 0.1


class ServerHealth:
    """Judges each server apart, which PromQL cannot: a tenant's URL must not become a label."""

    def __init__(self, clock: Callable[[], float] = time.monotonic) -> None:
        self._clock = clock
        self._slices: TTLCache[tuple[str, float], Tally[bool]] = TTLCache(
            maxsize=100_000, ttl=_REMEMBERED_SECONDS, timer=clock
        )

    def note(self, url: str, *, failed: bool) -> None:
        self._slices.setdefault((url, self._clock() // _SLICE_SECONDS), Tally())[failed] += 1

    def count_failing(self) -> int:
        servers: dict[str, Tally[bool]] = {}
        with self._slices.timer:  # stops the clock, so that nothing expires halfway
            for (url, _), failed in self._slices.items():
                servers.setdefault(url, Tally()).update(failed)
        return sum(failed[True] > failed.total() * _TOLERATED_SHARE for failed in servers.values())


_HEALTH = ServerHealth()
_CALLS = Counter("fgaops_openfga_requests", "Requests to OpenFGA.", ["operation", "result"])
_SECONDS = Histogram("fgaops_openfga_request_seconds", "Time OpenFGA took.", ["operation"])
_FAILING = Gauge("fgaops_openfga_servers_failing", "Servers that fail over a tenth of requests.")
_FAILING.set_function(_HEALTH.count_failing)


@dataclass
class Requests:
    count: int = 0


_COUNTING: ContextVar[tuple[Requests, ...]] = ContextVar("counting", default=())


@contextmanager
def counting_requests() -> Iterator[Requests]:
    """Those of this task, and of the tasks that it starts."""
    token = _COUNTING.set((*_COUNTING.get(), requests := Requests()))
    try:
        yield requests
    finally:
        _COUNTING.reset(token)


@cache
def _series(operation: str, result: str) -> tuple[Counter, Histogram]:
    return _CALLS.labels(operation, result), _SECONDS.labels(operation)


def count_request(url: str, operation: str, result: str, seconds: float) -> None:
    calls, times = _series(operation, result)
    calls.inc()
    times.observe(seconds)
    for requests in _COUNTING.get():
        requests.count += 1
    _HEALTH.note(url, failed=result in ("5xx", "unreachable"))
