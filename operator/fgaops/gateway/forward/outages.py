"""Tells an outage from one slow question, by asking OpenFGA the cheapest question there is."""

import asyncio

from fgaops.gateway.directory import Target
from fgaops.language.tuples import Key
from fgaops.openfga.errors import OpenFGAError, OutageError

_NOBODY = "fgaops-probe"
_LEAST_PATIENCE_SECONDS = 0.25


class Outages:
    def __init__(self) -> None:
        self._probes: dict[tuple[str, str], asyncio.Task[bool]] = {}

    async def is_down(self, target: Target, like: Key, patience: float) -> bool:
        if (place := (target.store.client.url, target.store.id)) not in self._probes:
            self._probes[place] = probe = asyncio.create_task(_fails(target, like, patience))
            probe.add_done_callback(lambda _: self._probes.pop(place))
        return await asyncio.shield(self._probes[place])


async def _fails(target: Target, like: Key, patience: float) -> bool:
    place, user = (f"{name.partition(':')[0]}:{_NOBODY}" for name in (like.object, like.user))
    try:
        async with asyncio.timeout(max(patience, _LEAST_PATIENCE_SECONDS)):
            await target.store.check(target.model_id, Key(place, like.relation, user), fresh=True)
    except (TimeoutError, OpenFGAError) as error:
        return isinstance(error, TimeoutError | OutageError)
    return False
