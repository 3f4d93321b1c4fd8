"""What a tuple does in this store, where the model alone says that it may grant and may block.

A team's members are blocks only if some tuple blocks that team. So follow the stored tuples.
"""

import asyncio
from collections import defaultdict
from collections.abc import Container, Iterable
from contextlib import aclosing, suppress
from dataclasses import dataclass, field

from cachetools import TTLCache

from fgaops.concurrency import for_each
from fgaops.language.rules import Rules
from fgaops.language.terms import Effect, Form, Operator, Term
from fgaops.openfga.errors import OpenFGAError
from fgaops.openfga.store import Store
from fgaops.planning.changes import Change

_MOST_OBJECTS = 500
_MOST_READS_PER_OBJECT = 20
_PARALLEL_READS = 8

_Link = tuple[Form, str]
"""The tuples of a form that have this user."""


@dataclass
class Effects:
    store: Store
    _read: TTLCache[_Link, list[str] | None] = field(default_factory=lambda: TTLCache(20_000, 15))

    def forget(self) -> None:
        self._read.clear()

    async def observe(
        self,
        rules: Rules,
        changes: Iterable[Change],
        faulty: Container[str],
        seconds: float | None = None,
    ) -> dict[tuple[str, Form], Effect]:
        """By object. What cannot be told within the limits is left out, and so counts as both."""
        coming: dict[_Link, list[str]] = defaultdict(list)
        ambiguous, matters = [], False
        for change in changes:
            matters |= not change.is_write
            if change.is_shared and change.is_write:
                coming[change.form, change.key.user].append(change.key.object)
            if rules.effect(change.form) is Effect.BOTH:
                ambiguous.append(change)
        # Users' own additions go in a safe order whatever they do.
        matters |= any(change.is_shared for change in ambiguous)
        ambiguous.sort(key=lambda change: change.is_write)
        asked = list(
            {(c.key.object, c.form): None for c in ambiguous if matters or c.owner in faulty}
        )
        found: dict[tuple[str, Form], Effect] = {}

        async def follow(item: tuple[str, Form]) -> None:
            starts = [(term, item[0], Effect.GRANT) for term in rules.readers[item[1]]]
            if (effect := await self._follow(starts, coming)) is not Effect.BOTH:
                found[item] = effect or Effect.GRANT

        with suppress(TimeoutError):  # what was read is kept for the next time
            async with asyncio.timeout(seconds):
                await for_each(asked[:_MOST_OBJECTS], follow, _PARALLEL_READS)
        return found

    async def _follow(
        self, stack: list[tuple[Term, str, Effect]], coming: dict[_Link, list[str]]
    ) -> Effect:
        """Walks from terms, each on an object and with a sign, up to what is asked about."""
        found, seen, reads = Effect.NONE, set(stack), 0
        while stack and found is not Effect.BOTH:
            term, target, sign = stack.pop()
            found |= sign if term.is_root else Effect.NONE
            for user in term.users:
                onward = sign.flipped if user.operator is Operator.NOT else sign
                possible = user.effect if onward is Effect.GRANT else user.effect.flipped
                if not possible & ~found:
                    continue
                objects: list[str] | None = [target]
                if user.form:
                    reads += 1
                    link = user.form, f"{target}#{user.form.userset}".removesuffix("#")
                    stored = await self._linked(link) if reads <= _MOST_READS_PER_OBJECT else None
                    objects = None if stored is None else stored + coming.get(link, [])
                if objects is None or (user.form and objects and possible is not Effect.BOTH):
                    found |= possible
                else:
                    fresh = {(user, other, onward) for other in objects} - seen
                    seen |= fresh
                    stack += fresh
        return found

    async def _linked(self, link: _Link) -> list[str] | None:
        """The objects that these tuples name; None if they are many, or cannot be read."""
        if link not in self._read:
            form, user = link
            where = {"object": f"{form.type}:", "relation": form.relation, "user": user}
            try:
                async with aclosing(self.store.pages(**where)) as pages:
                    page, is_last = await anext(pages)
            except OpenFGAError:
                page, is_last = {}, False
            self._read[link] = [key.object for key in page] if is_last else None
        return self._read.get(link)
