"""A store that holds a planned state for a moment, and goes however the command ends."""

import asyncio
import os
import signal
from collections.abc import AsyncIterator, Iterator
from contextlib import asynccontextmanager, contextmanager

from fgaops.cli.output import CommandError, note
from fgaops.language.model import Model
from fgaops.language.tuples import Tuples
from fgaops.openfga.client import Client, StoreInfo
from fgaops.openfga.errors import OpenFGAError
from fgaops.openfga.store import Store
from fgaops.openfga.writer import TupleWriter


@asynccontextmanager
async def planned_store(client: Client, model: Model, tuples: Tuples) -> AsyncIterator[TupleWriter]:
    # Not the operator's prefix, or it would sweep this away. No namespace has an underscore.
    name = f"fgaops_impact/{os.urandom(8).hex()}"
    with _cancelled_by_signals():
        creating, writer = asyncio.create_task(client.create_store(name)), None
        try:
            store = Store(client, (await asyncio.shield(creating)).id)
            writer = TupleWriter(store, await store.write_model(model))
            await store.wait_for_model(writer.model_id)
            await writer.write(tuples)
            yield writer
        finally:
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


@contextmanager
def _cancelled_by_signals() -> Iterator[None]:
    """A CI job that is cancelled gets SIGTERM. asyncio does the same for Ctrl-C by itself."""
    task, loop, received = asyncio.current_task(), asyncio.get_running_loop(), list[int]()

    def cancel(number: int, _frame: object) -> None:
        received.append(number)
        if task:
            loop.call_soon_threadsafe(task.cancel)

    former = {number: signal.signal(number, cancel) for number in (signal.SIGTERM, signal.SIGHUP)}
    try:
        yield
    except asyncio.CancelledError:
        if received:
            raise CommandError("stopped by a signal") from None
        raise
    finally:
        for number, handler in former.items():
            signal.signal(number, handler)
