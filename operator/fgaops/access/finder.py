"""Whole lists of objects and users, where OpenFGA's own lists stop without a word."""

import time
from collections.abc import Awaitable, Callable, Iterable, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from fgaops.concurrency import for_each
from fgaops.language.documents import Json
from fgaops.language.reach import UserKind
from fgaops.language.tuples import Key, join_user, split_user
from fgaops.openfga.errors import RefusedError
from fgaops.openfga.store import Store

PARALLEL_CHECKS = 16


class Found(NamedTuple):
    names: list[str]
    """Sorted."""
    shortfall: str = ""
    """Why there may be more."""


class ListLimits(NamedTuple):
    results: int = 1000
    """OpenFGA's own, as is the next."""
    seconds: float = 3
    scan: int = 100_000


def joined(parts: Iterable[Found]) -> Found:
    found = list(parts)
    names = sorted({name for part in found for name in part.names})
    return Found(names, max((part.shortfall for part in found), default=""))


@dataclass
class Finder:
    store: Store
    model_id: str
    context: Json
    limits: ListLimits = field(default_factory=ListLimits)
    check: Callable[[Key], Awaitable[bool]] | None = None
    """In place of a plain Check."""
    _named: tuple[set[str], str] | None = None

    async def objects(self, user: str, relation: str, object_type: str) -> Found:
        started = time.monotonic()
        found = await self.store.stream_objects(
            self.model_id, user, relation, object_type, self.context
        )
        late = self._met_the_deadline(started)
        return Found(sorted(set(found)), "OpenFGA's time for a list ran out" if late else "")

    async def users(self, kind: UserKind, relation: str, target: str) -> Found:
        only = {"type": kind.type} | ({"relation": kind.relation} if kind.relation else {})
        started = time.monotonic()
        found = await self.store.list_users(self.model_id, target, relation, only, self.context)
        if len(found) < self.limits.results and not self._met_the_deadline(started):
            return Found(sorted(set(found)))
        # ListUsers has no pages and no stream. Whoever else has access is named in some tuple.
        candidates, shortfall = await self.named_in_tuples(kind)
        rest = await self.allowed({u: Key(target, relation, u) for u in candidates - set(found)})
        return Found(sorted({*found, *rest.names}), shortfall or rest.shortfall)

    async def allowed(self, questions: Mapping[str, Key]) -> Found:
        """The names whose question is answered with yes."""
        names, refusals = [], []

        async def ask(name: str) -> None:
            try:
                if await (self.check or self._check)(questions[name]):
                    names.append(name)
            except RefusedError as error:
                if not error.is_about_the_question:
                    raise
                refusals.append(f"{name} could not be checked: {error}")

        await for_each(questions, ask, PARALLEL_CHECKS)
        return Found(sorted(names), min(refusals, default=""))

    async def named_in_tuples(self, kind: UserKind) -> tuple[set[str], str]:
        self._named = self._named or await self._scan()
        entities, shortfall = self._named
        return {
            join_user(type_name, entity_id, kind.relation)
            for type_name, entity_id, _ in map(split_user, entities)
            if type_name == kind.type and not (entity_id == "*" and kind.relation)
        }, shortfall

    async def _scan(self) -> tuple[set[str], str]:
        named, scanned = set[str](), 0
        async for page, is_last in self.store.pages():
            named.update(entity for key in page for entity in (key.user, key.object))
            if (scanned := scanned + len(page)) >= self.limits.scan and not is_last:
                return named, f"the store holds more than the {scanned:,} tuples that were searched"
        return named, ""

    async def _check(self, key: Key) -> bool:
        return await self.store.check(self.model_id, key, self.context, fresh=True)

    def _met_the_deadline(self, started: float) -> bool:
        return 0 < self.limits.seconds <= time.monotonic() - started
