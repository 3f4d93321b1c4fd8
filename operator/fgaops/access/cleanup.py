"""Finds the stored tuples that someone may want to delete, and sets aside those that are risky."""

from collections import Counter
from collections.abc import AsyncIterator, Callable, Sequence, Set
from dataclasses import dataclass, field
from enum import StrEnum

from fgaops.language.fit import misfit
from fgaops.language.model import Model
from fgaops.language.terms import Effect, Form
from fgaops.language.tuples import Condition, Key
from fgaops.openfga.links import read_links
from fgaops.openfga.store import Page, Store
from fgaops.planning.observed.migration import Migration
from fgaops.planning.observed.models import Models
from fgaops.planning.observed.state import Link
from fgaops.planning.operations.effects import effect_in_store

_MOST_LINKS = 10_000


class Risk(StrEnum):
    BLOCK = "that can block"
    DECLARED = "that an FGATuple declares"
    IN_USE = "that another live or draining model reads"
    MIGRATING = "that are being migrated"


@dataclass
class Cleanup:
    store: Store
    models: Models
    declared: Set[Key]
    migration: Migration | None
    stranded_by: Model | None
    """If set, only what this model does not take is wanted."""
    naming: Sequence[str]
    takes_risks: bool
    left_out: Counter[Risk] = field(default_factory=Counter)
    _links: dict[Link, Set[Key] | None] = field(default_factory=dict)

    async def pages(self, advance: Callable[[int], None]) -> AsyncIterator[Page]:
        async for page, _ in self.store.pages():
            listed = Page()
            for key, condition in page.items():
                if not self._is_wanted(key, condition):
                    continue
                if risk := await self._risk(key, condition):
                    self.left_out[risk] += 1
                else:
                    listed[key] = condition
            advance(len(page))
            yield listed

    def _is_wanted(self, key: Key, condition: Condition | None) -> bool:
        names = key.user, key.user.partition("#")[0], key.object
        is_named = not self.naming or any(entity in names for entity in self.naming)
        return is_named and bool(not self.stranded_by or misfit(self.stranded_by, key, condition))

    async def _risk(self, key: Key, condition: Condition | None) -> Risk | None:
        form, moving = Form.exactly(key), self.migration
        # The deletion of either form would be carried to the other.
        if self.stranded_by and moving and (form in moving.sources or form in moving.targets):
            return Risk.MIGRATING
        if self.takes_risks:
            return None
        if key in self.declared:
            return Risk.DECLARED
        if await self._can_block(key):
            return Risk.BLOCK
        others = self.models.stored if self.stranded_by else ()
        return Risk.IN_USE if any(not misfit(s.model, key, condition) for s in others) else None

    async def _can_block(self, key: Key) -> bool:
        """A membership does only if some tuple bans its group."""
        rules, form = self.models.rules, Form.of(key)
        if not rules.depends_on_store(form):
            return Effect.BLOCK in rules.effect(form)
        if len(self._links) > _MOST_LINKS:
            self._links.clear()
        while True:
            effect, missing = effect_in_store(key, rules, self._links)
            if effect is not None:
                return Effect.BLOCK in effect
            self._links |= await read_links(self.store, missing)
