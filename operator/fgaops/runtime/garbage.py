"""Keeps the cost of collecting garbage from growing with the number of stores.

A model's rules are cycles that outlive the young generations, so full collections must be frequent.
Each would go through every store's objects too, for seconds. So those are set aside, and most full
collections see only what is newer.
"""

import gc
import time
from collections.abc import Callable
from typing import Any

_RESTS_PER_THOROUGH_COLLECTION = 30


class Elders:
    """A callback for the collector, which gives it one more generation."""

    def __init__(self, clock: Callable[[], float] = time.monotonic) -> None:
        self._clock = clock
        self._due_at = 0.0
        self._thawed_at: float | None = None

    def __call__(self, phase: str, info: dict[str, Any]) -> None:
        now = self._clock()
        if phase == "start" and info["generation"] == 2 and now >= self._due_at:
            gc.unfreeze()
            self._thawed_at = now
        elif phase == "stop" and self._thawed_at is not None:
            gc.freeze()
            self._due_at = now + (now - self._thawed_at) * _RESTS_PER_THOROUGH_COLLECTION
            self._thawed_at = None
