"""Verdicts under one model, each asked once and in the cheapest way."""

import asyncio
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field

from fgaops.access.checks import Checks, Doubt, Obstacle
from fgaops.concurrency import for_each
from fgaops.language.documents import Json
from fgaops.language.model import Model
from fgaops.language.reach import is_conditional
from fgaops.language.tuples import Key, split_user
from fgaops.openfga.errors import OpenFGAError
from fgaops.openfga.store import Store

_PARALLEL_LISTS = 3
_WORTH_A_LIST = 20
_LIST_SECONDS = 0.9

Verdict = bool | None
"""None if OpenFGA cannot say, as when a condition lacks a value."""


@dataclass
class Judge:
    store: Store
    model_id: str
    model: Model
    context: Json
    doubts: dict[Key, Doubt] = field(default_factory=dict)
    """Why, for each verdict of None."""
    _known: dict[Key, Verdict] = field(default_factory=dict)
    _slow_to_list: set[tuple[str, str]] = field(default_factory=set)

    def __post_init__(self) -> None:
        self._checks = Checks(self.store, self.model_id, self.context)

    def is_unanswered(self, question: Key) -> bool:
        """Open, and not for a condition."""
        return question in self.doubts and self.doubts[question].obstacle is not Obstacle.CONDITION

    async def verdict(self, question: Key) -> Verdict:
        return (await self.verdicts([question]))[question]

    async def verdicts(
        self, questions: Iterable[Key], advance: Callable[[int], None] = lambda _: None
    ) -> dict[Key, Verdict]:
        asked = list(questions)
        self._known |= {key: False for key in asked if not self._has_words_for(key)}
        await for_each(self._alike(asked), self._list, _PARALLEL_LISTS)
        new = {key: None for key in asked if key not in self._known}
        advance(len(asked) - len(new))
        for key, answer in (await self._checks.answers(new, advance)).items():
            self._known[key] = answer if isinstance(answer, bool) else None
            if isinstance(answer, Doubt):
                self.doubts[key] = answer
        return {key: self._known[key] for key in asked}

    def _alike(self, questions: list[Key]) -> Iterator[list[Key]]:
        """Many that differ only in their object's ID, and that no condition can leave open."""
        groups: dict[tuple[str, str, str], list[Key]] = defaultdict(list)
        for key in questions:
            if key not in self._known:
                groups[key.object.partition(":")[0], key.relation, key.user].append(key)
        for (object_type, relation, _), keys in groups.items():
            if len(keys) >= _WORTH_A_LIST and not is_conditional(self.model, object_type, relation):
                yield keys

    async def _list(self, keys: list[Key]) -> None:
        """A list that OpenFGA's deadline cuts looks whole, so only a quick one counts."""
        first = keys[0]
        object_type = first.object.partition(":")[0]
        if (object_type, first.relation) in self._slow_to_list:
            return
        try:
            async with asyncio.timeout(_LIST_SECONDS):
                listed = set(
                    await self.store.stream_objects(
                        self.model_id, first.user, first.relation, object_type, None
                    )
                )
        except (TimeoutError, OpenFGAError):
            self._slow_to_list.add((object_type, first.relation))
        else:
            self._known |= {key: key.object in listed for key in keys}

    def _has_words_for(self, key: Key) -> bool:
        types, (user_type, _, userset) = self.model.types, split_user(key.user)
        is_user = user_type in types and (not userset or userset in types[user_type])
        return is_user and key.relation in types.get(key.object.partition(":")[0], ())
