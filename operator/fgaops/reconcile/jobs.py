"""Slow work that runs beside a store's passes. A later pass picks up its result."""

import asyncio
import time
from collections.abc import Callable, Coroutine
from typing import Any, Generic, TypeVar

from fgaops.resources.conditions import NotReadyError

T = TypeVar("T")


class PendingError(Exception):
    """The job has not ended. Its end brings another pass."""

    def __init__(self, seconds: float) -> None:
        super().__init__()
        self.seconds = seconds


class Job(Generic[T]):
    def __init__(self, wake: Callable[[], None]) -> None:
        self._wake = wake
        self._key: object = None
        self._task: asyncio.Task[T] | None = None
        self._started = 0.0

    def result(self, key: object, start: Callable[[], Coroutine[Any, Any, T]]) -> T:
        """The outcome for `key`. Work for any other key is dropped.

        A verdict, good or bad, stands. After any other error the next call starts anew.
        """
        if self._task is None or key != self._key:
            self.cancel()
            self._key, self._started = key, time.monotonic()
            self._task = asyncio.create_task(start())
            self._task.add_done_callback(self._on_done)
        task = self._task
        if not task.done():
            raise PendingError(time.monotonic() - self._started)
        if not isinstance(task.exception(), NotReadyError | None):
            self._task = None
        return task.result()

    @property
    def is_running(self) -> bool:
        return self._task is not None and not self._task.done()

    def cancel(self) -> None:
        if self._task:
            self._task.cancel()
        self._task = None

    def _on_done(self, task: asyncio.Task[T]) -> None:
        if not task.cancelled():
            error = task.exception()  # or asyncio would log it, if nobody comes to ask
            if isinstance(error, NotReadyError):
                error.__context__ = None  # a verdict stands, and its cause's frames can be large
            self._wake()
