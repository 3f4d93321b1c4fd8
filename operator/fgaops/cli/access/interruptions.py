"""Turns a signal into a cancellation, so that a scratch store is removed before the exit."""

import asyncio
import signal
from typing import Self

import click

from fgaops.cli.output import note

_SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)  # a cancelled CI job gets the first two


class Interruptions:
    def __enter__(self) -> Self:
        self._received = 0
        self._task, self._loop = asyncio.current_task(), asyncio.get_running_loop()
        self._former = {number: signal.signal(number, self._note) for number in _SIGNALS}
        return self

    def __exit__(self, *_: object) -> None:
        for number, handler in self._former.items():
            signal.signal(number, handler)
        if self._received:
            raise click.exceptions.Exit(128 + self._received)

    def _note(self, number: int, _frame: object) -> None:
        self._received = self._received or number
        self._loop.call_soon_threadsafe(self._cancel)

    def _cancel(self) -> None:
        note("Removing any scratch store first")
        if self._task:
            self._task.cancel()
