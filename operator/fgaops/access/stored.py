"""A store's tuples, read as they are needed, or all at once where that is cheaper."""

import math
from collections import defaultdict
from collections.abc import Callable, Collection
from contextlib import aclosing
from dataclasses import dataclass, field

from fgaops.language.tuples import Key, Tuples
from fgaops.openfga.store import PAGE_SIZE, Page, Store

_READS_BEFORE_A_SCAN = 1500


@dataclass
class Index:
    on: dict[tuple[str, str], Page] = field(default_factory=lambda: defaultdict(dict))
    naming: dict[str, list[Key]] = field(default_factory=lambda: defaultdict(list))

    def add(self, tuples: Tuples) -> None:
        for key, condition in tuples.items():
            self.on[key.object, key.relation][key] = condition
            self.naming[key.user].append(key)


class Stored:
    def __init__(
        self,
        store: Store | None,
        scan_limit: int,
        planned: Tuples | None = None,
        *,
        budget: float = math.inf,
        copies: Callable[[Tuples], Tuples] = lambda _: {},
    ) -> None:
        """`planned` tuples are found beside the store's own, or in their place. Apart from a scan,
        no more than `budget` tuples are read. What a scan finds has its `copies` too."""
        self.is_spent = False
        self._budget = budget
        self.is_whole = store is None
        self._store, self._copies = store, copies
        self._scan_limit = scan_limit
        self._scanned, self._planned = Index(), Index()
        self._planned.add(planned or {})
        self._scanned_up_to = 0
        self._read: dict[tuple[str, ...], Page] = {}

    async def on(self, target: str, relation: str) -> Tuples:
        place = target, relation
        found = await self._matching(object=target, relation=relation)
        stored = self._scanned.on.get(place, {}) if found is None else found
        return stored | self._planned.on[place] if place in self._planned.on else stored

    async def naming(self, user: str, object_type: str, relation: str) -> list[Key]:
        found = await self._matching(object=f"{object_type}:", relation=relation, user=user)
        stored = self._scanned.naming.get(user, ()) if found is None else found
        return [
            key
            for key in (*stored, *self._planned.naming.get(user, ()))
            if (key.user, key.relation) == (user, relation)
            and key.object.startswith(f"{object_type}:")
        ]

    def objects(self) -> Collection[str]:
        """Of the planned tuples, and of what a scan has read."""
        return {target for index in (self._scanned, self._planned) for target, _ in index.on}

    def users(self) -> Collection[str]:
        return {*self._scanned.naming, *self._planned.naming}

    async def scan(self, limit: int | None = None) -> bool:
        """Returns whether it has read the whole store."""
        limit = min(limit or self._scan_limit, self._scan_limit)
        if self._store and not self.is_whole and limit > self._scanned_up_to:
            self._scanned_up_to, index, count, is_last = limit, Index(), 0, False
            async with aclosing(self._store.pages()) as pages:
                async for page, is_last in pages:
                    index.add({**self._copies(page), **page})
                    if (count := count + len(page)) >= limit or is_last:
                        break
            self._scanned, self.is_whole = index, is_last
        return self.is_whole

    async def _matching(self, **where: str) -> Page | None:
        """None once the whole store is known."""
        if len(self._read) >= _READS_BEFORE_A_SCAN:
            await self.scan()
        if self.is_whole or self._store is None:
            return None
        if (query := tuple(where.values())) not in self._read:
            found, token = Page(), None
            while token != "" and self._budget > 0:
                page, token = await self._store.read_page(where, token or "", PAGE_SIZE)
                found |= page
                self._budget -= len(page) or 1
            self.is_spent |= token != ""
            self._read[query] = found
        return self._read[query]
