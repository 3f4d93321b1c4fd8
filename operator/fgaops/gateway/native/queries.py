"""Evaluate, expand, and the lists of resources and subjects."""

from dataclasses import dataclass

from aiohttp import web

from fgaops.access.finder import Found, joined
from fgaops.gateway import journal
from fgaops.gateway.access import Access
from fgaops.gateway.decisions import Decisions
from fgaops.gateway.directory import Directory, Target
from fgaops.gateway.entities import Entity, context_for
from fgaops.gateway.listing import Listing
from fgaops.gateway.native.relationships import read_key, read_relation, read_relationships
from fgaops.gateway.replies import bad_input, json_body, object_of, reply, require
from fgaops.language.documents import Json
from fgaops.language.reach import user_kinds

_MOST_CONTEXTUAL = 100  # OpenFGA's limit


@dataclass(frozen=True)
class Queries:
    access: Access
    directory: Directory
    decisions: Decisions
    listing: Listing

    async def evaluate(self, request: web.Request) -> web.Response:
        target, body = self.directory.target(self.access.model(request)), await json_body(request)
        key, field = read_key(body), "contextual_relationships"
        entry = journal.begin(request, target, key.user, key.relation, key.object)
        given = read_relationships(body.get(field) or [], field, _MOST_CONTEXTUAL)
        contextual = {extra: condition for extra, (_, condition) in given.items()}
        context = await self._context(target, key.object.partition(":")[0], key.relation, body)
        allowed = await self.decisions.evaluate(target, key, context, contextual)
        return reply({"decision": entry.decided(allowed=allowed)})

    async def expand(self, request: web.Request) -> web.Response:
        target, body = self.directory.target(self.access.model(request)), await json_body(request)
        require(body, "resource", "relation")
        resource, relation = Entity.read(body["resource"], "resource"), body["relation"]
        entry = journal.begin(request, target, "*", f"expand {read_relation(relation)}", resource)
        [tree] = entry.listed([await target.store.expand(target.model_id, str(resource), relation)])
        return reply({"tree": tree})

    async def resources(self, request: web.Request) -> web.Response:
        target, body = self.directory.target(self.access.model(request)), await json_body(request)
        require(body, "subject", "relation", "resource_type")
        subject, relation = Entity.read(body["subject"], "subject"), read_relation(body["relation"])
        wanted = Entity.read(body["resource_type"], "resource_type", searched_for=True)
        entry = journal.begin(request, target, subject, relation, wanted)
        context = await self._context(target, wanted.type, relation, body)
        finder = self.listing.finder(target, context)
        pager = self.listing.pager(request, body, str(subject), relation, wanted.type, context)
        names, rest = await self.listing.page(
            pager, target, lambda: finder.objects(str(subject), relation, wanted.type)
        )
        return reply({"resources": entry.listed(names), **rest})

    async def subjects(self, request: web.Request) -> web.Response:
        target, body = self.directory.target(self.access.model(request)), await json_body(request)
        require(body, "resource", "relation")
        resource = Entity.read(body["resource"], "resource")
        relation = read_relation(body["relation"])
        entry = journal.begin(request, target, "*", relation, resource)
        context = await self._context(target, resource.type, relation, body)
        model = await self.directory.model(target)
        kinds = user_kinds(model, resource.type, relation)
        if body.get("subject_type"):
            only = Entity.read(body["subject_type"], "subject_type", searched_for=True)
            kinds = [k for k in kinds if k.type == only.type and only.relation in ("", k.relation)]
        finder = self.listing.finder(target, context)

        async def find() -> Found:
            return joined(
                [await finder.users(model, kind, relation, str(resource)) for kind in kinds]
            )

        question = str(resource), relation, list(map(list, kinds)), context
        pager = self.listing.pager(request, body, *question)
        names, rest = await self.listing.page(pager, target, find)
        return reply({"subjects": entry.listed(names), **rest})

    async def _context(self, target: Target, object_type: str, relation: str, body: Json) -> Json:
        model = await self.directory.model(target)
        if (relations := model.types.get(object_type)) is None:
            raise bad_input("invalid_field", "resource", object_type, "must be of a model's type")
        if relation not in relations:
            message = f"must be one of {', '.join(relations) or 'none'}"
            raise bad_input("invalid_field", "relation", relation, message)
        return context_for(model, object_type, relation, object_of(body.get("context"), "context"))
