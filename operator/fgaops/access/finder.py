"""Whole lists of objects and users, where OpenFGA's own lists stop without a word."""

import time
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from itertools import chain
from typing import NamedTuple

from fgaops.access.checks import Checks, Doubt
from fgaops.access.stored import Stored
from fgaops.access.walk import Node, Walk
from fgaops.language.documents import Json
from fgaops.language.model import Model
from fgaops.language.reach import UserKind, can_be_blocked
from fgaops.language.tuples import Key, Tuples, split_user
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
    contextual: Tuples = field(default_factory=dict)

    def __post_init__(self) -> None:
        self._checks = Checks(self.store, self.model_id, self.context, self.contextual)
        self._stored = Stored(self.store, 0, self.contextual, budget=self.limits.scan)

    async def objects(self, user: str, relation: str, object_type: str) -> Found:
        started = time.monotonic()
        found = await self.store.stream_objects(
            self.model_id, user, relation, object_type, self.context, contextual=self.contextual
        )
        late = self._met_the_deadline(started)
        return Found(sorted(set(found)), "OpenFGA's time for a list ran out" if late else "")

    async def users(self, model: Model, kind: UserKind, relation: str, target: str) -> Found:
        only = {"type": kind.type} | ({"relation": kind.relation} if kind.relation else {})
        started = time.monotonic()
        found = set(
            await self.store.list_users(
                self.model_id, target, relation, only, self.context, contextual=self.contextual
            )
        )
        is_cut = len(found) >= self.limits.results or self._met_the_deadline(started)
        # ListUsers counts the blocked towards its limit, and then leaves them out.
        if not (is_cut or can_be_blocked(model, target.partition(":")[0], relation)):
            return Found(sorted(found))
        candidates, shortfall = await self._candidates(model, kind, Node(target, relation))
        if not (is_cut or shortfall or len(candidates) >= self.limits.results):
            return Found(sorted(found))
        unlisted = Found(sorted(candidates - found), shortfall)
        rest = await self.confirmed(unlisted, lambda user: [Key(target, relation, user)])
        return Found(sorted({*found, *rest.names}), rest.shortfall)

    async def confirmed(self, found: Found, keys_of: Callable[[str], Iterable[Key]]) -> Found:
        """The names for which every key holds."""
        keys = {name: [*keys_of(name)] for name in found.names}
        answers = await self._checks.answers(chain(*keys.values()))
        doubts = (
            f"{name} could not be checked: {answer.words}"
            for name in keys
            for key in keys[name]
            if isinstance(answer := answers[key], Doubt)
        )
        names = [name for name in keys if all(answers[key] is True for key in keys[name])]
        return Found(names, found.shortfall or min(doubts, default=""))

    async def _candidates(self, model: Model, kind: UserKind, node: Node) -> tuple[set[str], str]:
        """ListUsers has no pages and no stream. Whoever has access is named in a tuple below."""
        below = await Walk(self._stored, [model]).below([node])
        named = below.users | {f"{each.object}#{each.relation}" for each in below.nodes}
        candidates = {user for user in named if split_user(user)[::2] == kind}
        message = f"the answer rests on more than the {self.limits.scan:,} tuples that were read"
        return candidates, message * self._stored.is_spent

    def _met_the_deadline(self, started: float) -> bool:
        return 0 < self.limits.seconds <= time.monotonic() - started
