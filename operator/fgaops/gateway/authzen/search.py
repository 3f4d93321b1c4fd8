"""Subject, resource and action search."""

from dataclasses import dataclass

from aiohttp import web

from fgaops.access.finder import Found
from fgaops.gateway import journal
from fgaops.gateway.access import Access
from fgaops.gateway.authzen.actions import Action, context_of, relation_for
from fgaops.gateway.config import Actions
from fgaops.gateway.directory import Directory, Target
from fgaops.gateway.entities import Entity, as_entity, context_for
from fgaops.gateway.listing import Listing
from fgaops.gateway.replies import json_body, object_of, reply, require
from fgaops.language.documents import Json
from fgaops.language.reach import UserKind
from fgaops.language.tuples import Key


@dataclass(frozen=True)
class Search:
    access: Access
    directory: Directory
    listing: Listing
    settings: Actions

    async def subjects(self, request: web.Request) -> web.Response:
        target, body = self.directory.target(self.access.model(request)), await json_body(request)
        require(body, "subject", "resource", "action")
        subject = Entity.read(body["subject"], "subject", searched_for=True)
        resource = Entity.read(body["resource"], "resource")
        return await self._entities(request, target, body, subject, resource)

    async def resources(self, request: web.Request) -> web.Response:
        target, body = self.directory.target(self.access.model(request)), await json_body(request)
        name = "resource_type" if "resource_type" in body and "resource" not in body else "resource"
        require(body, "subject", name, "action")
        subject = Entity.read(body["subject"], "subject")
        resource = Entity.read(body[name], name, searched_for=True)
        return await self._entities(request, target, body, subject, resource)

    async def actions(self, request: web.Request) -> web.Response:
        target, body = self.directory.target(self.access.model(request)), await json_body(request)
        require(body, "subject", "resource")
        subject, resource = (Entity.read(body[name], name) for name in ("subject", "resource"))
        given = context_of(
            object_of(body.get("context"), "context"), subject=subject, resource=resource
        )
        entry = journal.begin(request, target, subject, "*", resource)
        model, settings = await self.directory.model(target), self.settings
        names = settings.searchable_by_model.get(str(target.model), settings.searchable)
        questions, context = dict[str, Key](), Json()
        for name in model.types.get(resource.type, ()) if names is None else names:
            if relation := relation_for(model, subject, name, resource, settings):
                questions[name] = Key(str(resource), relation, str(subject))
                context |= context_for(model, resource.type, relation, given)
        finder = self.listing.finder(target, context)
        pager = self.listing.pager(request, body, str(subject), str(resource), context)
        found, rest = await self.listing.page(pager, target, lambda: finder.allowed(questions))
        return reply(rest | {"results": [{"name": name} for name in entry.listed(found)]})

    async def _entities(
        self, request: web.Request, target: Target, body: Json, subject: Entity, resource: Entity
    ) -> web.Response:
        action, own = Action.read(body["action"], "action"), body.get("context")
        given = context_of(
            object_of(own, "context"), subject=subject, resource=resource, action=action
        )
        entry = journal.begin(request, target, subject, action.name, resource)
        model = await self.directory.model(target)
        relation = relation_for(model, subject, action.name, resource, self.settings)
        context = context_for(model, resource.type, relation or "", given)
        finder = self.listing.finder(target, context)

        async def find() -> Found:
            if relation is None:
                return Found([])
            if subject.id:
                return await finder.objects(str(subject), relation, resource.type)
            kind = UserKind(subject.type, subject.relation)
            return await finder.users(model, kind, relation, str(resource))

        pager = self.listing.pager(request, body, str(subject), relation, str(resource), context)
        names, rest = await self.listing.page(pager, target, find)
        return reply(rest | {"results": list(map(as_entity, entry.listed(names)))})
