"""Subject, resource and action search."""

from dataclasses import dataclass

from aiohttp import web

from fgaops.access.finder import PARALLEL_CHECKS, Found, joined
from fgaops.concurrency import for_each
from fgaops.gateway import journal
from fgaops.gateway.access import Access
from fgaops.gateway.authzen.actions import Action, Question, meaning_of
from fgaops.gateway.config import Actions
from fgaops.gateway.directory import Directory, Target
from fgaops.gateway.entities import Entity, as_entity
from fgaops.gateway.facts import read_facts
from fgaops.gateway.listing import Listing
from fgaops.gateway.replies import json_body, reply, require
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
        target, body = await self.access.target(request), await json_body(request)
        require(body, "subject", "resource", "action")
        subject = Entity.read(request, body["subject"], "subject", searched_for=True)
        resource = Entity.read(request, body["resource"], "resource")
        return await self._entities(request, target, body, subject, resource)

    async def resources(self, request: web.Request) -> web.Response:
        target, body = await self.access.target(request), await json_body(request)
        name = "resource_type" if "resource_type" in body and "resource" not in body else "resource"
        require(body, "subject", name, "action")
        subject = Entity.read(request, body["subject"], "subject")
        resource = Entity.read(request, body[name], name, searched_for=True)
        return await self._entities(request, target, body, subject, resource)

    async def actions(self, request: web.Request) -> web.Response:
        target, body = await self.access.target(request), await json_body(request)
        require(body, "subject", "resource")
        subject, resource = (Entity.read(request, body[n], n) for n in ("subject", "resource"))
        facts, parts = read_facts(request, body), list[Found]()
        entry = journal.begin(request, target, subject, "*", resource)
        entry.target = await self.directory.choose(
            target, facts.model_id, lambda model: facts.fit(model, subject, resource)
        )
        relations = (await self.directory.model(entry.target)).types.get(resource.type, ())
        names = self.settings.searchable_by_model.get(str(target.model), self.settings.searchable)

        async def weigh(name: str) -> None:
            question = Question(subject, Action(name, {}), resource, facts)
            meaning = await meaning_of(question, target, self.directory, self.settings)
            keys = [Key(str(resource), relation, str(subject)) for relation in meaning.relations]
            finder = self.listing.finder(meaning.target, meaning.facts)
            parts.append(await finder.confirmed(Found([name] * bool(keys)), lambda _: keys))

        pager = self.listing.pager(request, body, str(subject), str(resource))
        await for_each(relations if names is None else names, weigh, PARALLEL_CHECKS)
        found, rest = self.listing.page_of(pager, joined(parts))
        return reply(rest | {"results": [{"name": name} for name in entry.listed(found)]})

    async def _entities(
        self, request: web.Request, target: Target, body: Json, subject: Entity, resource: Entity
    ) -> web.Response:
        action = Action.read(body["action"], "action")
        question = Question(subject, action, resource, read_facts(request, body))
        entry = journal.begin(request, target, subject, action.name, resource)
        target, relations, facts = await meaning_of(question, target, self.directory, self.settings)
        entry.target, finder = target, self.listing.finder(target, facts)

        def keys(name: str) -> list[Key]:
            user, place = (str(subject), name) if subject.id else (name, str(resource))
            return [Key(place, relation, user) for relation in relations]

        async def holders(relation: str) -> Found:
            if subject.id:
                return await finder.objects(str(subject), relation, resource.type)
            model, kind = (
                await self.directory.model(target),
                UserKind(subject.type, subject.relation),
            )
            return await finder.users(model, kind, relation, str(resource))

        async def find() -> Found:
            # One relation may list `user:*`, and another the users' names.
            found = joined([await holders(relation) for relation in relations])
            return await finder.confirmed(found, keys) if len(relations) > 1 else found

        asked = str(subject), " ".join(relations), str(resource), facts.as_query
        pager = self.listing.pager(request, body, *asked)
        names, rest = await self.listing.page(pager, finder, find, keys)
        return reply(rest | {"results": [as_entity(request, name) for name in entry.listed(names)]})
