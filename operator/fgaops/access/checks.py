"""Many Checks at once."""

from collections.abc import Iterable
from dataclasses import dataclass, field

from fgaops.concurrency import for_each
from fgaops.language.documents import Json
from fgaops.language.tuples import Key, Tuples
from fgaops.openfga.errors import RefusedError
from fgaops.openfga.store import Store

_BATCH = 50  # OpenFGA's default limit
_PARALLEL_BATCHES = 4

Answer = bool | str
"""A verdict, or why OpenFGA gives none."""


@dataclass(frozen=True)
class Checks:
    store: Store
    model_id: str
    context: Json | None = None
    contextual: Tuples = field(default_factory=dict)

    async def answers(self, keys: Iterable[Key]) -> dict[Key, Answer]:
        distinct, found = [*dict.fromkeys(keys)], dict[Key, Answer]()

        async def ask(start: int) -> None:
            batch = distinct[start : start + _BATCH]
            for key, answer in zip(batch, await self._together(batch), strict=True):
                found[key] = await self._alone(key) if answer is None else answer

        await for_each(range(0, len(distinct), _BATCH), ask, _PARALLEL_BATCHES)
        return found

    async def _together(self, batch: list[Key]) -> list[Answer | None]:
        try:
            if len(batch) > 1:
                return await self.store.check_each(
                    self.model_id, batch, self.context, contextual=self.contextual
                )
        except RefusedError as error:  # as from a server with a lower limit
            if error.is_about_the_model:
                raise
        return [None] * len(batch)

    async def _alone(self, key: Key) -> Answer:
        try:
            return await self.store.check(
                self.model_id, key, self.context, fresh=True, contextual=self.contextual
            )
        except RefusedError as error:
            if not error.is_about_the_question:
                raise
            return str(error)
