"""Scratch stores, in which a model is tried before it goes live."""

from collections.abc import AsyncIterator
from contextlib import aclosing, asynccontextmanager

from fgaops.language.tuples import Key
from fgaops.openfga.errors import UnauthorizedError
from fgaops.openfga.store import Store
from fgaops.openfga.writer import TupleWriter
from fgaops.resources.modeltests import MAX_FIXTURES


class NoScratchError(UnauthorizedError):
    """The credentials are for one store."""


def _name(live: Store) -> str:
    # No namespace has an underscore, so this is never a tenant's store.
    return f"fgaops_scratch/{live.id}"


@asynccontextmanager
async def scratch_store(live: Store) -> AsyncIterator[Store]:
    await sweep_scratch(live)
    try:
        scratch = Store(live.client, (await live.client.create_store(_name(live))).id)
    except UnauthorizedError as error:
        if error.code != "forbidden":
            raise
        raise NoScratchError(str(error), error.code) from None
    try:
        yield scratch
    finally:
        await _discard(scratch)


async def sweep_scratch(live: Store) -> None:
    """Remove what a crash or an outage left."""
    try:
        left = await live.client.find_stores(_name(live))
    except UnauthorizedError as error:
        if error.code != "forbidden":
            raise
        return  # credentials for one store, which cannot have made another
    for found in left:
        await _discard(Store(live.client, found.id))


async def _discard(scratch: Store) -> None:
    # Deleting a store only hides it: its tuples would stay in the database.
    tuples: list[Key] = []
    async with aclosing(scratch.pages()) as pages:
        async for page, _ in pages:
            tuples += page
            if len(tuples) >= 2 * MAX_FIXTURES:  # the common ones, and one test's
                break
    if tuples and (model_id := await scratch.latest_model_id()):
        await TupleWriter(scratch, model_id).write({}, tuples)
    await scratch.client.delete_store(scratch.id)
