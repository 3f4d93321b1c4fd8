"""Many Checks at once."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field

from fgaops.concurrency import for_each
from fgaops.language.documents import Json
from fgaops.language.model import Model
from fgaops.language.tuples import Key, split_user
from fgaops.openfga.errors import RefusedError
from fgaops.openfga.store import Store

_BATCH = 50  # OpenFGA's default limit
_PARALLEL_BATCHES = 3

Verdict = bool | None
"""None if OpenFGA cannot say, as when a condition lacks a value."""


@dataclass
class Judge:
    store: Store
    model_id: str
    model: Model
    context: Json
    doubts: dict[Key, str] = field(default_factory=dict)
    """Why, for each verdict of None."""
    _known: dict[Key, Verdict] = field(default_factory=dict)

    async def verdict(self, question: Key) -> Verdict:
        return (await self.verdicts([question]))[question]

    async def verdicts(
        self, questions: Iterable[Key], advance: Callable[[int], None] = lambda _: None
    ) -> dict[Key, Verdict]:
        asked = list(questions)
        self._known |= {key: False for key in asked if not self._has_words_for(key)}
        new = list(dict.fromkeys(key for key in asked if key not in self._known))
        advance(len(asked) - len(new))

        async def ask(start: int) -> None:
            await self._ask(batch := new[start : start + _BATCH])
            advance(len(batch))

        await for_each(range(0, len(new), _BATCH), ask, _PARALLEL_BATCHES)
        return {key: self._known[key] for key in asked}

    async def _ask(self, batch: list[Key]) -> None:
        answers: list[bool | str | None] = [None] * len(batch)
        if len(batch) > 1:
            try:
                answers = await self.store.check_each(self.model_id, batch, self.context)
            except RefusedError as error:  # as from a server with a lower limit
                if error.is_about_the_model:
                    raise
        for key, answer in zip(batch, answers, strict=True):
            final = await self._ask_alone(key) if answer is None else answer
            self._known[key] = final if isinstance(final, bool) else None
            if isinstance(final, str):
                self.doubts[key] = final

    async def _ask_alone(self, key: Key) -> bool | str:
        try:
            return await self.store.check(self.model_id, key, self.context, fresh=True)
        except RefusedError as error:
            if not error.is_about_the_question:
                raise
            return str(error)

    def _has_words_for(self, key: Key) -> bool:
        types, (user_type, _, userset) = self.model.types, split_user(key.user)
        is_user = user_type in types and (not userset or userset in types[user_type])
        return is_user and key.relation in types.get(key.object.partition(":")[0], ())
