"""Checks, with a cache of their answers."""

import asyncio
import time
from collections.abc import Hashable
from functools import partial

import orjson
from cachetools import TLRUCache
from prometheus_client import Counter, Histogram

from fgaops.gateway.config import Caching
from fgaops.gateway.directory import Target
from fgaops.language.documents import Json
from fgaops.language.tuples import Key

_HITS = Counter("fgaops_gateway_cache_hits", "Decisions answered from the cache.")
_MISSES = Counter("fgaops_gateway_cache_misses", "Decisions that the cache did not hold.")
_CHECKS = Counter("fgaops_gateway_checks", "Checks sent to OpenFGA.", ["result"])
_SECONDS = Histogram(
    "fgaops_gateway_check_seconds",
    "Time of a Check.",
    buckets=(0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 1, 3),
)


async def check(target: Target, key: Key, context: Json | None = None) -> bool:
    started, result = time.monotonic(), "error"
    try:
        allowed = await target.store.check(target.model_id, key, context)
        result = "allowed" if allowed else "denied"
        return allowed
    finally:
        _CHECKS.labels(result).inc()
        _SECONDS.observe(time.monotonic() - started)


class Decisions:
    def __init__(self, settings: Caching) -> None:
        def expiry(_: Hashable, allowed: bool, now: float) -> float:
            return now + (settings.allowed_seconds if allowed else settings.denied_seconds)

        self._answers: TLRUCache[Hashable, bool] = TLRUCache(settings.entries, expiry)
        self._under_way: dict[Hashable, asyncio.Task[bool]] = {}

    async def decide(
        self, target: Target, key: Key, context: Json | None = None, patience: float | None = None
    ) -> bool:
        """Raises TimeoutError after `patience` seconds."""
        facts = orjson.dumps(context, option=orjson.OPT_SORT_KEYS) if context else None
        question = target.store.client.url, target.store.id, target.model_id, key, facts
        if (allowed := self._answers.get(question)) is not None:
            _HITS.inc()
            return allowed
        _MISSES.inc()
        if (asking := self._under_way.get(question)) is None:
            asking = self._under_way[question] = asyncio.create_task(check(target, key, context))
            asking.add_done_callback(partial(self._conclude, question))
        # Waiting does not cancel it: a slow token endpoint would otherwise never get to answer.
        done, _ = await asyncio.wait([asking], timeout=patience)
        if done:
            return asking.result()
        if self._under_way.get(question) is asking:
            del self._under_way[question]  # the next asker tries afresh
        raise TimeoutError

    def _conclude(self, question: Hashable, asking: asyncio.Task[bool]) -> None:
        succeeded = not asking.cancelled() and asking.exception() is None
        # An answer that was given up on may be older than one that came since.
        if self._under_way.get(question) is asking:
            del self._under_way[question]
            if succeeded:
                self._answers[question] = asking.result()
