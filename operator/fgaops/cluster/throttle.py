"""Sends fewer requests at once while the API server turns some away."""

import asyncio
import math
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

_POLL_SECONDS = 0.003
_HANGING_SECONDS = 1
_SECONDS_FOR_ONE_MORE = 2
_UNLIMITED_FROM = 32


class Throttle:
    def __init__(self) -> None:
        self.is_lease_due: Callable[[], bool] = bool
        """While it is, every other request waits: they may be what holds the Lease up."""
        self._sent_at: dict[object, float] = {}
        self._cut_to, self._cut_at = math.inf, 0.0
        self._line = asyncio.Lock()

    async def turn(self) -> None:
        if self._limit() < _UNLIMITED_FROM or self.is_lease_due():
            async with self._line:
                while self.is_lease_due() or self._busy() >= self._limit():  # noqa: ASYNC110
                    await asyncio.sleep(_POLL_SECONDS)

    @contextmanager
    def sending(self) -> Iterator[None]:
        self._sent_at[mark := object()] = time.monotonic()
        try:
            yield
        finally:
            del self._sent_at[mark]

    def note_rejection(self) -> None:
        self._cut_to = max(1, min(self._busy(), self._limit()) // 2)
        self._cut_at = time.monotonic()

    def _limit(self) -> float:
        return self._cut_to + (time.monotonic() - self._cut_at) // _SECONDS_FOR_ONE_MORE

    def _busy(self) -> int:
        """One that hangs, as behind a webhook, must not hold up the rest."""
        since = time.monotonic() - _HANGING_SECONDS
        return sum(sent_at > since for sent_at in self._sent_at.values())
