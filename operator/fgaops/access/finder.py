"""Whole lists of objects and users, where OpenFGA's own lists stop without a word."""

import time
from collections.abc import Awaitable, Callable, Iterable, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from fgaops.access.stored import Stored
from fgaops.access.walk import Node, Walk
from fgaops.concurrency import for_each
from fgaops.language.documents import Json
from fgaops.language.model import Model
from fgaops.language.reach import UserKind, can_be_blocked
from fgaops.language.tuples import Key, Tuples, split_user
from fgaops.openfga.errors import RefusedError
from fgaops.openfga.store import PAGE_SIZE, Page, Store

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


class _Budgeted(Stored):
    """Reads no more than so many tuples, and never the whole store."""

    def __init__(self, store: Store, most: int) -> None:
        super().__init__(store, most)
        self.is_spent = False
        self._source, self._left = store, most
        self._known: dict[Node, Page] = {}

    async def on(self, target: str, relation: str) -> Tuples:
        if (node := Node(target, relation)) not in self._known:
            where, token = node._asdict(), None
            found: Page = {}
            while token != "" and self._left > 0:
                page, token = await self._source.read_page(where, token or "", PAGE_SIZE)
                found |= page
                self._left -= len(page) or 1
            self.is_spent |= token != ""
            self._known[node] = found
        return self._known[node]


@dataclass
class Finder:
    store: Store
    model_id: str
    context: Json
    limits: ListLimits = field(default_factory=ListLimits)
    check: Callable[[Key], Awaitable[bool]] | None = None
    """In place of a plain Check."""
    _stored: _Budgeted | None = None

    async def objects(self, user: str, relation: str, object_type: str) -> Found:
        started = time.monotonic()
        found = await self.store.stream_objects(
            self.model_id, user, relation, object_type, self.context
        )
        late = self._met_the_deadline(started)
        return Found(sorted(set(found)), "OpenFGA's time for a list ran out" if late else "")

    async def users(self, model: Model, kind: UserKind, relation: str, target: str) -> Found:
        only = {"type": kind.type} | ({"relation": kind.relation} if kind.relation else {})
        started = time.monotonic()
        found = set(
            await self.store.list_users(self.model_id, target, relation, only, self.context)
        )
        is_cut = len(found) >= self.limits.results or self._met_the_deadline(started)
        # ListUsers counts the blocked towards its limit, and then leaves them out.
        if not (is_cut or can_be_blocked(model, target.partition(":")[0], relation)):
            return Found(sorted(found))
        candidates, shortfall = await self._candidates(model, kind, Node(target, relation))
        if not (is_cut or shortfall or len(candidates) >= self.limits.results):
            return Found(sorted(found))
        rest = await self.allowed({u: Key(target, relation, u) for u in candidates - found})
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

    async def _candidates(self, model: Model, kind: UserKind, node: Node) -> tuple[set[str], str]:
        """ListUsers has no pages and no stream. Whoever has access is named in a tuple below."""
        self._stored = self._stored or _Budgeted(self.store, self.limits.scan)
        below = await Walk(self._stored, [model]).below([node])
        named = below.users | {f"{each.object}#{each.relation}" for each in below.nodes}
        candidates = {user for user in named if split_user(user)[::2] == kind}
        message = f"the answer rests on more than the {self.limits.scan:,} tuples that were read"
        return candidates, message * self._stored.is_spent

    async def _check(self, key: Key) -> bool:
        return await self.store.check(self.model_id, key, self.context, fresh=True)

    def _met_the_deadline(self, started: float) -> bool:
        return 0 < self.limits.seconds <= time.monotonic() - started
