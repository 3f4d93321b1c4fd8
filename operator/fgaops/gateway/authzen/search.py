"""Subject, resource and action search."""

from collections.abc import Awaitable, Callable
from dataclasses import dataclass, field
from functools import partial

from aiohttp import web
from cachetools import TTLCache

from fgaops.gateway.access import Access
from fgaops.gateway.authzen.entities import Action, Entity, as_entity, context_of, relation_for
from fgaops.gateway.authzen.finder import Finder, Found
from fgaops.gateway.config import Config
from fgaops.gateway.directory import Directory, Target
from fgaops.gateway.replies import Pager, json_body, object_of, reply
from fgaops.language.documents import Json
from fgaops.language.tuples import Key

_KEPT_NAMES = 300_000
_KEPT_SECONDS = 30


@dataclass(frozen=True)
class Search:
    access: Access
    directory: Directory
    config: Config
    _between_pages: TTLCache[tuple[str, str], Found] = field(
        default_factory=lambda: TTLCache(
            _KEPT_NAMES, _KEPT_SECONDS, getsizeof=lambda f: len(f.names)
        )
    )

    async def subjects(self, request: web.Request) -> web.Response:
        target, body = self.directory.target(self.access.model(request)), await json_body(request)
        subject = Entity.read(body.get("subject"), "subject", searched_for=True)
        resource = Entity.read(body.get("resource"), "resource")
        finder, relation = await self._prepare(target, body, subject, resource)
        find = partial(finder.users, subject, relation, resource) if relation else _nothing
        return await self._page(request, target, body, find, as_entity)

    async def resources(self, request: web.Request) -> web.Response:
        target, body = self.directory.target(self.access.model(request)), await json_body(request)
        subject = Entity.read(body.get("subject"), "subject")
        name = "resource_type" if "resource_type" in body and "resource" not in body else "resource"
        resource = Entity.read(body.get(name), name, searched_for=True)
        finder, relation = await self._prepare(target, body, subject, resource)
        find = partial(finder.objects, subject, relation, resource.type) if relation else _nothing
        return await self._page(request, target, body, find, as_entity)

    async def actions(self, request: web.Request) -> web.Response:
        target, body = self.directory.target(self.access.model(request)), await json_body(request)
        subject, resource = (Entity.read(body.get(name), name) for name in ("subject", "resource"))
        context = context_of(
            object_of(body.get("context"), "context"), subject=subject, resource=resource
        )
        model, actions = await self.directory.model(target), self.config.actions
        names = (
            model.types.get(resource.type, ()) if actions.searchable is None else actions.searchable
        )
        questions = {
            name: Key(str(resource), relation, str(subject))
            for name in names
            if (relation := relation_for(model, subject, name, resource, actions.aliases))
        }
        find = partial(Finder(target, context, self.config.limits).allowed, questions)
        return await self._page(request, target, body, find, lambda name: {"name": name})

    async def _prepare(
        self, target: Target, body: Json, subject: Entity, resource: Entity
    ) -> tuple[Finder, str | None]:
        action, own = (
            Action.read(body.get("action"), "action"),
            object_of(body.get("context"), "context"),
        )
        context = context_of(own, subject=subject, resource=resource, action=action)
        model = await self.directory.model(target)
        relation = relation_for(model, subject, action.name, resource, self.config.actions.aliases)
        return Finder(target, context, self.config.limits), relation

    async def _page(
        self,
        request: web.Request,
        target: Target,
        body: Json,
        find: Callable[[], Awaitable[Found]],
        as_result: Callable[[str], Json],
    ) -> web.Response:
        asked, query = object_of(body.get("page"), "page"), [request.path, body | {"page": None}]
        pager = Pager(
            query, asked.get("token"), asked.get("limit"), self.config.limits.page, "page."
        )
        memo = target.model_id, pager.query_digest
        kept = None if pager.is_first else self._between_pages.get(memo)
        found = kept or await find()
        names, token = pager.page(found.names, str)
        if token and not kept and len(found.names) <= _KEPT_NAMES:
            self._between_pages[memo] = found
        page: Json = {"next_token": token, "count": len(names)}
        answer: Json = {"page": page, "results": list(map(as_result, names))}
        if found.shortfall:
            answer["context"] = {"truncated": True, "reason": found.shortfall}
        else:
            page["total"] = len(found.names)
        return reply(answer)


async def _nothing() -> Found:
    return Found([])
