"""Many Checks at once. One that OpenFGA cannot answer spoils no other."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from enum import StrEnum
from itertools import islice
from typing import NamedTuple

from fgaops.concurrency import for_each
from fgaops.language.documents import Json
from fgaops.language.tuples import Key, Tuples
from fgaops.openfga.errors import RefusedError, UnavailableError
from fgaops.openfga.store import Store

_BATCH = 50  # OpenFGA's default limit
_PARALLEL_BATCHES = 3
_MOST_TIMEOUTS = 20


class Obstacle(StrEnum):
    CONDITION = "condition"
    DEPTH = "depth"
    TIME = "time"
    REFUSAL = "refusal"


class Doubt(NamedTuple):
    """Why OpenFGA gives no verdict."""

    obstacle: Obstacle
    words: str

    @staticmethod
    def of_refusal(words: str) -> "Doubt":
        if "depth exceeded" in words or "too many rewrite rules" in words:
            return Doubt(Obstacle.DEPTH, words)
        return Doubt(Obstacle.CONDITION if "condition" in words else Obstacle.REFUSAL, words)


Answer = bool | Doubt


@dataclass
class Checks:
    store: Store
    model_id: str
    context: Json | None = None
    contextual: Tuples = field(default_factory=dict)
    _timeouts: int = 0
    _batch: int = _BATCH

    async def answers(
        self, keys: Iterable[Key], advance: Callable[[int], None] = lambda _: None
    ) -> dict[Key, Answer]:
        waiting, found = iter(dict.fromkeys(keys)), dict[Key, Answer]()

        async def ask_alone(key: Key) -> None:
            found[key] = await self._alone(key)

        async def ask(_: int) -> None:
            while batch := [*islice(waiting, self._batch)]:
                found.update(await self._together(batch))
                left = [key for key in batch if key not in found]
                if 2 * len(left) > len(batch):  # a batch's questions share one deadline
                    self._batch = min(self._batch, max(1, len(batch) // 10))
                await for_each(left, ask_alone, _PARALLEL_BATCHES)
                advance(len(batch))

        await for_each(range(_PARALLEL_BATCHES), ask, _PARALLEL_BATCHES)
        return found

    async def _together(self, batch: list[Key]) -> dict[Key, Answer]:
        """Without those that must be asked alone."""
        answers: list[bool | str | None] = [None] * len(batch)
        try:
            if len(batch) > 1:
                answers = await self.store.check_each(
                    self.model_id, batch, self.context, contextual=self.contextual
                )
        except RefusedError as error:  # as from a server with a lower limit
            if error.is_about_the_model:
                raise
        except UnavailableError:
            await self._require_a_live_server()
        found: dict[Key, Answer] = {}
        for key, answer in zip(batch, answers, strict=True):
            if answer is not None:
                found[key] = Doubt.of_refusal(answer) if isinstance(answer, str) else answer
            elif len(batch) > 1 and self._timeouts >= _MOST_TIMEOUTS:
                found[key] = Doubt(Obstacle.TIME, "too many questions have timed out to try again")
        return found

    async def _alone(self, key: Key) -> Answer:
        try:
            return await self.store.check(
                self.model_id, key, self.context, fresh=True, contextual=self.contextual
            )
        except RefusedError as error:
            if not error.is_about_the_question:
                raise
            return Doubt.of_refusal(str(error))
        except UnavailableError as error:
            await self._require_a_live_server()
            self._timeouts += 1
            return Doubt(Obstacle.TIME, str(error))

    async def _require_a_live_server(self) -> None:
        await self.store.read_each([Key("fgaops:probe", "probe", "fgaops:probe")])
