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
from fgaops.gateway.rows.rulebook import Rulebook
from fgaops.gateway.rows.sql import NO_ROWS
from fgaops.gateway.rows.unsettled import Claim, claim_of, unsettled_by
from fgaops.language.fit import misfit
from fgaops.language.model import Model
from fgaops.language.source import Source, SourceError
from fgaops.language.tuples import Key, object_fault
from fgaops.planning.observed.owners import Owner
from fgaops.resources import revoked
from fgaops.resources.names import Kind, Ref
from fgaops.resources.resource import Resource

_PARALLEL_READS = 8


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
        known = self._known.setdefault((store.client.url, store.id), _Known())
        # Declarations are looked at on both sides of the read, so no change slips between them.
        before = await self._claims(target, known)
        stored = await known.rulebook.current(store)
        after = await self._claims(target, known)
        claims = after if after is before else [*before, *after]
        rules = filters.rules_for(table, stored)
        if not rules and await store.client.get_store(store.id) is None:
            raise ApiError(500, "store_missing", f"OpenFGA has no store {store.id}")
        culprit = unsettled_by(table, claims, stored, known.revoked)
        return Makings(rules, await _attributes(target, model, f"user:{user_id}"), culprit)

    async def _claims(self, target: Target, known: _Known) -> list[Claim]:
        declared = await self.declarations.of(store := self.directory.store_of(target))
        if known.version != (version := (declared.version, store.version)):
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
