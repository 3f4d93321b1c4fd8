"""Gathers a filter's makings: the rules, whether they are settled, and the user's attributes."""

from dataclasses import dataclass, field
from typing import NamedTuple

from cachetools import LRUCache

from fgaops.concurrency import for_each
from fgaops.gateway.config import RowFilter
from fgaops.gateway.declarations import Declarations
from fgaops.gateway.directory import Directory, Target
from fgaops.gateway.replies import ApiError
from fgaops.gateway.rows import filters
from fgaops.gateway.rows.leavers import Unfinished, outlived, unfinished_of
from fgaops.gateway.rows.rulebook import Rulebook
from fgaops.gateway.rows.sql import NO_ROWS
from fgaops.gateway.rows.unsettled import Claim, claim_of, is_rule_of, unsettled_by
from fgaops.language.fit import misfit
from fgaops.language.model import Model
from fgaops.language.rules import Rules
from fgaops.language.source import Source, SourceError
from fgaops.language.terms import Form
from fgaops.language.tuples import Key, object_fault
from fgaops.planning.observed.owners import Owner
from fgaops.resources import revoked
from fgaops.resources.names import Kind, Ref
from fgaops.resources.resource import Resource

_PARALLEL_READS = 8
_RULE_MARKS = {f"{filters.RULE_TYPE}#applies_to_{what}" for what in ("table", "column")}


class Makings(NamedTuple):
    rules: list[filters.AppliedRule]
    attributes: filters.Attributes
    unsettled_by: Resource | None

    def expression(self, settings: RowFilter) -> str | None:
        if self.unsettled_by:
            return NO_ROWS
        return filters.expression(self.rules, self.attributes, settings)


@dataclass
class _Known:
    rulebook: Rulebook = field(default_factory=Rulebook)
    version: object = None
    claims: dict[Owner, Claim | None] = field(default_factory=dict)
    relevant: list[Claim] = field(default_factory=list)
    revoked: dict[Key, float] = field(default_factory=dict)
    unfinished: list[Unfinished] = field(default_factory=list)


@dataclass(frozen=True)
class FilterSource:
    directory: Directory
    declarations: Declarations
    _known: LRUCache[tuple[str, str], _Known] = field(default_factory=lambda: LRUCache(256))

    async def makings(self, target: Target, user_id: str, table: str) -> Makings:
        store, model = target.store, await self.directory.model(target)
        # "No rule" opens the table, so the wrong model or a lost store must not look like that.
        if filters.RULE_TYPE not in model.types:
            raise ApiError(500, "model_unsuitable", f"the model has no type {filters.RULE_TYPE}")
        known = self._known_of(target)
        # Declarations are looked at on both sides of the read, so no change slips between them.
        before, unfinished = await self._claims(target, known), known.unfinished
        stored = await known.rulebook.current(store)
        after = await self._claims(target, known)
        claims = after if after is before else [*before, *after]
        rules = filters.rules_for(table, stored)
        if not rules and await store.client.get_store(store.id) is None:
            raise ApiError(500, "store_missing", f"OpenFGA has no store {store.id}")
        culprit = unsettled_by(table, claims, stored, known.revoked)
        leavers = self._leavers(target, table, [*unfinished, *known.unfinished], _RULE_MARKS)
        for key, leaver in (await outlived(store, filters.RULE_TYPE, leavers)).items():
            if is_rule_of(key, table.lower()):
                culprit = culprit or leaver.owner.resource
        return Makings(rules, await _attributes(target, model, f"user:{user_id}"), culprit)

    async def unsettled_masks(self, target: Target, table: str) -> list[Key]:
        """Those that are declared and not stored, or that have gone ahead of their readers."""
        await self._claims(target, known := self._known_of(target))
        leavers = self._leavers(target, table, known.unfinished, {"#".join(filters.MASK)})
        unwritten = [key for each in known.unfinished for key in each.unwritten]
        keys = *unwritten, *await outlived(target.store, filters.MASK[0], leavers)
        column, mask = filters.MASK
        others = (await self.directory.model(target)).types.get(column, {}).keys() - {mask}
        # A relation that the model lacks may be a misspelt mask.
        return [k for k in keys if Form.of(k).type == column and k.relation not in others]

    def _known_of(self, target: Target) -> _Known:
        return self._known.setdefault((target.store.client.url, target.store.id), _Known())

    def _leavers(
        self, target: Target, table: str, unfinished: list[Unfinished], marks: set[str]
    ) -> list[Unfinished]:
        """Even where there are marks, the operator does not wait for a delegate."""
        is_marked = marks <= {*self.directory.store_of(target).status.get("blocks", ())}
        unheeded = (each for each in unfinished if each.owner.tenant or not is_marked)
        return [each for each in unheeded if each.bears_on(table.lower())]

    async def _claims(self, target: Target, known: _Known) -> list[Claim]:
        rules = Rules.of(await self.directory.model(target))
        declared = await self.declarations.of(store := self.directory.store_of(target))
        if known.version != (version := (declared.version, store.version, rules)):
            unfinished = (unfinished_of(o, declared.owners, rules) for o in declared.owners)
            known.unfinished = list(filter(None, unfinished))
            old = known.claims
            known.claims = {o: old[o] if o in old else self._claim(o) for o in declared.owners}
            known.relevant = list(filter(None, known.claims.values()))
            known.revoked = revoked.unpack(target.store.id, store.status.get("revoked"))
            known.version = version
        return known.relevant

    def _claim(self, owner: Owner) -> Claim | None:
        text = "" if owner.source.is_known else self._text_of(owner.resource)
        return claim_of(owner, self.declarations.last_ready.get(owner.uid), text)

    def _text_of(self, resource: Resource) -> str:
        if not resource.uses:
            return resource.spec_json.decode()
        ref = Ref(resource.ref.namespace, resource.uses[0][1])
        holder = self.declarations.cache.get(Kind.CONFIG_MAP, ref)
        try:
            return (
                "\n".join(Source.of(*file).text for file in holder.data.items()) if holder else ""
            )
        except SourceError:
            return ""


async def _attributes(target: Target, model: Model, user: str) -> filters.Attributes:
    relation = model.types.get(filters.ATTRIBUTE_TYPE, {}).get(filters.VALUE_RELATION)
    if object_fault(user) or relation is None:
        return {}
    store, holders = target.store, [user]
    for kind, member in {(r.type, r.relation) for r in relation.restrictions if r.relation}:
        groups = await store.stream_objects(target.model_id, user, member, kind, None)
        holders += (f"{group}#{member}" for group in groups)
    live = {}

    async def read(holder: str) -> None:
        where = {"object": f"{filters.ATTRIBUTE_TYPE}:", "relation": filters.VALUE_RELATION}
        stored = await store.read(**where, user=holder)
        live.update(
            {k: c for k, c in stored.items() if k.user == holder and not misfit(model, k, c)}
        )

    await for_each(holders, read, _PARALLEL_READS)
    return filters.attributes_of(live)
