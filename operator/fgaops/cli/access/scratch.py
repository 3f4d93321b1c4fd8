"""A store that holds a planned state for a moment, and goes however the command ends."""

import asyncio
import os
import signal
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from typing import Self

import click

from fgaops.cli.output import note
from fgaops.language.model import Model
from fgaops.language.tuples import Tuples
from fgaops.openfga.client import Client, StoreInfo
from fgaops.openfga.errors import OpenFGAError
from fgaops.openfga.store import Store
from fgaops.openfga.writer import TupleWriter

_SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)  # a cancelled CI job gets the first two


@asynccontextmanager
async def planned_store(client: Client, model: Model, tuples: Tuples) -> AsyncIterator[TupleWriter]:
    # Not the operator's prefix, or it would sweep this away. No namespace has an underscore.
    name = f"fgaops_impact/{os.urandom(8).hex()}"
    with _Signals() as signals:
        creating, writer = asyncio.create_task(client.create_store(name)), None
        try:
            store = Store(client, (await asyncio.shield(creating)).id)
            writer = TupleWriter(store, await store.write_model(model))
            await store.wait_for_model(writer.model_id)
            await writer.write(tuples)
            yield writer
        finally:
            signals.is_cleaning = True
            await _remove(client, name, creating, writer, tuples)


async def _remove(
    client: Client,
    name: str,
    creating: asyncio.Task[StoreInfo],
    writer: TupleWriter | None,
    tuples: Tuples,
) -> None:
    await asyncio.wait([creating])
    if creating.exception():
        return
    try:
        if writer:  # deleting a store only hides it: its tuples would stay in the database
            await writer.write({}, tuples.keys() - writer.progress.refused.keys())
    finally:
        try:
            await client.delete_store(creating.result().id)
        except OpenFGAError as error:
            note(f"The scratch store {name} is left on {client.url}; delete it: {error}")


class _Signals:
    """The first one cancels the work. None cuts the cleaning short."""

    def __init__(self) -> None:
        self.is_cleaning = False
        self._received = 0

    def __enter__(self) -> Self:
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
        note("Removing the scratch store first")
        if self._task and not self.is_cleaning:
            self._task.cancel()
