"""A store that holds a planned state for a moment, and goes however the work ends."""

import asyncio
import os
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager, suppress

from fgaops.language.model import Model
from fgaops.language.tuples import Tuples
from fgaops.openfga.client import Client, StoreInfo
from fgaops.openfga.store import Store
from fgaops.openfga.writer import TupleWriter


@asynccontextmanager
async def planned_store(
    client: Client, model: Model, tuples: Tuples, warn: Callable[[str], None]
) -> AsyncIterator[TupleWriter]:
    # Not the operator's prefix, or it would sweep this away. No namespace has an underscore.
    name = f"fgaops_impact/{os.urandom(8).hex()}"
    creating, writer = asyncio.create_task(client.create_store(name)), None
    try:
        store = Store(client, (await asyncio.shield(creating)).id)
        writer = TupleWriter(store, await store.write_model(model))
        await store.wait_for_model(writer.model_id)
        await writer.write(tuples)
        yield writer
    finally:
        removing = asyncio.create_task(_remove(client, creating, writer, tuples))
        while not removing.done():
            with suppress(asyncio.CancelledError):  # nothing cuts the cleaning short
                await asyncio.wait([removing])
        if error := removing.exception():
            warn(f"The scratch store {name} may be left on {client.url}; delete it: {error}")


async def _remove(
    client: Client,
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
        await client.delete_store(creating.result().id)
