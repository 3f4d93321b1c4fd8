"""Checks, with a cache of their answers that ends when the store changes."""

import asyncio
import time
from collections.abc import Callable, Coroutine, Hashable
from dataclasses import replace
from functools import partial
from itertools import count
from typing import Any

import orjson
from cachetools import LRUCache, TLRUCache
from prometheus_client import Counter, Histogram

from fgaops.gateway.config import Caching, Consistency
from fgaops.gateway.directory import Target
from fgaops.gateway.facts import Facts
from fgaops.gateway.feeds import Feeds
from fgaops.language.tuples import Key

_HITS = Counter("fgaops_gateway_cache_hits", "Decisions answered from the cache.")
_MISSES = Counter("fgaops_gateway_cache_misses", "Decisions that the cache did not hold.")
_CHECKS = Counter("fgaops_gateway_checks", "Checks sent to OpenFGA.", ["result"])
_SECONDS = Histogram(
    "fgaops_gateway_check_seconds",
    "Time of a Check.",
    buckets=(0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 1, 3),
)
_REMEMBERED_DENIALS = 50_000


Ask = Callable[[Target, Key, Facts], Coroutine[Any, Any, bool]]


async def check(target: Target, key: Key, facts: Facts) -> bool:
    fresh = facts.consistency != "MINIMIZE_LATENCY"
    started, result = time.monotonic(), "error"
    try:
        allowed = await target.store.check(
            target.model_id, key, facts.context or None, fresh=fresh, contextual=facts.contextual
        )
        result = "allowed" if allowed else "denied"
        return allowed
    finally:
        _CHECKS.labels(result).inc()
        _SECONDS.observe(time.monotonic() - started)


class Denials:
    """The questions whose newest answer was no, however old or late. These never fail open."""

    def __init__(self) -> None:
        self._numbers = count()
        self._newest: LRUCache[tuple[str, Key], tuple[int, bool]] = LRUCache(_REMEMBERED_DENIALS)

    def next_number(self) -> int:
        return next(self._numbers)

    def note(self, target: Target, key: Key, number: int, *, allowed: bool) -> bool:
        """False if a Check that began later has been answered already."""
        if number < self._newest.get((target.store.id, key), (-1,))[0]:
            return False
        self._newest[target.store.id, key] = number, allowed
        return True

    def has(self, target: Target, key: Key) -> bool:
        return not self._newest.get((target.store.id, key), (0, True))[1]


class Decisions:
    def __init__(
        self, settings: Caching, consistency: Consistency, feeds: Feeds, denials: Denials
    ) -> None:
        def expiry(_: Hashable, allowed: bool, now: float) -> float:
            return now + (settings.allowed_seconds if allowed else settings.denied_seconds)

        self.denials = denials
        self._settings = settings
        self._consistency = consistency
        self._feeds = feeds
        self._answers: TLRUCache[Hashable, bool] = TLRUCache(settings.entries, expiry)
        self._under_way: dict[Hashable, asyncio.Task[bool]] = {}

    async def evaluate(self, target: Target, key: Key, facts: Facts) -> bool:
        if self._settings.evaluations and facts.consistency != "HIGHER_CONSISTENCY":
            return await self.decide(target, key, facts)
        consistency = facts.consistency or self._consistency
        return await check(target, key, replace(facts, consistency=consistency))

    async def decide(
        self,
        target: Target,
        key: Key,
        facts: Facts,
        patience: float | None = None,
        ask: Ask = check,
    ) -> bool:
        """Raises TimeoutError after `patience` seconds."""
        context = facts.context and orjson.dumps(facts.context, option=orjson.OPT_SORT_KEYS)
        given = context or None, frozenset(facts.contextual.items())
        question = self._epoch(target), target.store.id, target.model_id, key, given
        if (allowed := self._answers.get(question)) is not None:
            _HITS.inc()
            return allowed
        _MISSES.inc()
        if (asking := self._under_way.get(question)) is None:
            # Fresh, or OpenFGA's own cache could put a revoked grant back into ours.
            asking = asyncio.create_task(ask(target, key, replace(facts, consistency=None)))
            # Only forward auth gives up on a Check, and only its questions are never hypothetical.
            number = None if patience is None else self.denials.next_number()
            asking.add_done_callback(partial(self._conclude, question, target, key, number))
            self._under_way[question] = asking
        # Waiting does not cancel it: a late answer serves the next asker.
        done, _ = await asyncio.wait([asking], timeout=patience)
        if done:
            return asking.result()
        if self._under_way.get(question) is asking:
            del self._under_way[question]  # the next asker tries afresh
        raise TimeoutError

    def _epoch(self, target: Target) -> Hashable:
        longest = max(self._settings.allowed_seconds, self._settings.denied_seconds)
        return self._feeds.of(target.store, longest).epoch if longest else target.store.client.url

    def _conclude(
        self,
        question: Hashable,
        target: Target,
        key: Key,
        number: int | None,
        asking: asyncio.Task[bool],
    ) -> None:
        if self._under_way.get(question) is asking:
            del self._under_way[question]
        succeeded = not asking.cancelled() and asking.exception() is None
        if succeeded and (
            number is None or self.denials.note(target, key, number, allowed=asking.result())
        ):
            self._answers[question] = asking.result()
