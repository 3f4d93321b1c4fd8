"""Tells an outage from slow questions, by asking OpenFGA the cheapest question there is."""

import asyncio

from fgaops.gateway.directory import Target
from fgaops.language.tuples import Key
from fgaops.openfga.errors import OutageError

_NOBODY = "fgaops-probe"
_LEAST_PATIENCE_SECONDS = 0.25
_TURNS = 25
"""The wait has this many parts, so that it grows if the gateway is the busy one."""


class Outages:
    def __init__(self) -> None:
        self._probes: dict[str, asyncio.Task[bool]] = {}
        self._answered: set[str] = set()
        """The stores that have answered some question since their probe began."""

    def note_answer(self, target: Target) -> None:
        if target.store.id in self._probes:
            self._answered.add(target.store.id)

    async def is_down(self, target: Target, like: Key, patience: float) -> bool:
        if target.store.id not in self._probes:
            self._probes[target.store.id] = asyncio.create_task(self._probe(target, like, patience))
        return await asyncio.shield(self._probes[target.store.id])

    async def _probe(self, target: Target, like: Key, patience: float) -> bool:
        store = target.store
        place, user = (f"{name.partition(':')[0]}:{_NOBODY}" for name in (like.object, like.user))
        question = Key(place, like.relation, user)
        asking = asyncio.create_task(store.check(target.model_id, question, fresh=True))
        try:
            for _ in range(_TURNS):
                await asyncio.wait(
                    [asking], timeout=max(patience, _LEAST_PATIENCE_SECONDS) / _TURNS
                )
            has_failed = not asking.done() or isinstance(asking.exception(), OutageError)
            return has_failed and store.id not in self._answered
        finally:
            asking.cancel()
            del self._probes[store.id]
            self._answered.discard(store.id)
