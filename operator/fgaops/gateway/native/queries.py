"""Evaluate, expand, and the lists of resources and subjects."""

from dataclasses import dataclass
from typing import NamedTuple

from aiohttp import web

from fgaops.access.finder import Found, joined
from fgaops.gateway import journal
from fgaops.gateway.access import Access
from fgaops.gateway.decisions import Decisions
from fgaops.gateway.directory import Directory, Target
from fgaops.gateway.entities import Entity
from fgaops.gateway.facts import FIELDS, Facts, read_facts
from fgaops.gateway.listing import Listing
from fgaops.gateway.native.bodies import native_body
from fgaops.gateway.relationships import read_relation
from fgaops.gateway.replies import bad_input, reply
from fgaops.language.documents import Json
from fgaops.language.model import Model
from fgaops.language.reach import user_kinds
from fgaops.language.tuples import Key


class _Ground(NamedTuple):
    """What a question is answered on."""

    target: Target
    model: Model
    facts: Facts


@dataclass(frozen=True)
class Queries:
    access: Access
    directory: Directory
    decisions: Decisions
    listing: Listing

    async def evaluate(self, request: web.Request) -> web.Response:
        live = await self.access.target(request)
        body = await native_body(request, ("subject", "relation", "resource"), FIELDS)
        subject, resource = _entity(request, body, "subject"), _entity(request, body, "resource")
        relation = read_relation(body["relation"])
        entry = journal.begin(request, live, subject, relation, resource)
        entry.target, _, facts = await self._ground(request, body, live, resource, subject)
        key = Key(str(resource), relation, str(subject))
        allowed = await self.decisions.evaluate(entry.target, key, facts)
        return reply({"decision": entry.decided(allowed=allowed)})

    async def expand(self, request: web.Request) -> web.Response:
        live = await self.access.target(request)
        body = await native_body(request, ("resource", "relation"), FIELDS)
        resource, relation = _entity(request, body, "resource"), read_relation(body["relation"])
        entry = journal.begin(request, live, "*", f"expand {relation}", resource)
        target, _, facts = await self._ground(request, body, live, resource)
        entry.target = target
        tree = await target.store.expand(
            target.model_id, str(resource), relation, contextual=facts.contextual
        )
        return reply({"tree": entry.listed([tree])[0]})

    async def resources(self, request: web.Request) -> web.Response:
        live, needed = await self.access.target(request), ("subject", "relation", "resource_type")
        body = await native_body(request, needed, (*FIELDS, "page"))
        subject, relation = _entity(request, body, "subject"), read_relation(body["relation"])
        wanted = Entity.read_type(request, body["resource_type"], "resource_type")
        entry = journal.begin(request, live, subject, relation, wanted)
        entry.target, _, facts = await self._ground(request, body, live, wanted, subject)
        finder, user = self.listing.finder(entry.target, facts), str(subject)
        names, rest = await self.listing.page(
            self.listing.pager(request, body, user, relation, wanted.type, facts.as_query),
            finder,
            lambda: finder.objects(user, relation, wanted.type),
            lambda name: [Key(name, relation, user)],
        )
        return reply({"resources": entry.listed(names), **rest})

    async def subjects(self, request: web.Request) -> web.Response:
        live, field = await self.access.target(request), "subject_type"
        body = await native_body(request, ("resource", "relation"), (*FIELDS, "page", field))
        resource, relation = _entity(request, body, "resource"), read_relation(body["relation"])
        wanted = Entity.read_type(request, body[field], field) if field in body else None
        entry = journal.begin(request, live, "*", relation, resource)
        entry.target, model, facts = await self._ground(request, body, live, resource, wanted)
        kinds, place = user_kinds(model, resource.type, relation), str(resource)
        if wanted:
            kinds = [k for k in kinds if k.type == wanted.type and wanted.relation in ("", k[1])]
        finder = self.listing.finder(entry.target, facts)

        async def find() -> Found:
            return joined([await finder.users(model, kind, relation, place) for kind in kinds])

        question = place, relation, list(map(list, kinds)), facts.as_query
        names, rest = await self.listing.page(
            self.listing.pager(request, body, *question),
            finder,
            find,
            lambda name: [Key(place, relation, name)],
        )
        return reply({"subjects": entry.listed(names), **rest})

    async def _ground(
        self,
        request: web.Request,
        body: Json,
        live: Target,
        resource: Entity,
        subject: Entity | None = None,
    ) -> _Ground:
        facts, relation = read_facts(request, body), body["relation"]

        def knows(model: Model) -> bool:
            has_relation = relation in model.types.get(resource.type, ())
            return has_relation and facts.fit(model, subject or resource)

        target = await self.directory.choose(live, facts.model_id, knows)
        model = await self.directory.model(target)
        if (relations := model.types.get(resource.type)) is None:
            raise bad_input("invalid_field", "resource", resource.type, "must be of a model's type")
        if relation not in relations:
            message = f"must be one of {', '.join(relations) or 'none'}"
            raise bad_input("invalid_field", "relation", relation, message)
        given = facts.with_properties(
            subject=subject.properties if subject else {}, resource=resource.properties
        )
        return _Ground(target, model, given.as_read_by(model, resource.type, relation))


def _entity(request: web.Request, body: Json, field: str) -> Entity:
    return Entity.read_whole(request, body[field], field, "properties")
