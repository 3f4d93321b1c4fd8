"""Lists models and their IDs by label."""

from dataclasses import dataclass

from aiohttp import web

from fgaops.gateway.access import Access
from fgaops.gateway.config import Limits
from fgaops.gateway.directory import Directory
from fgaops.gateway.replies import Pager, bad_input, only, reply
from fgaops.language.documents import Json
from fgaops.resources.discovery import search
from fgaops.resources.names import Kind
from fgaops.resources.selectors import Selector, SelectorError


@dataclass(frozen=True)
class Discovery:
    access: Access
    directory: Directory
    limits: Limits

    async def list_models(self, request: web.Request) -> web.Response:
        namespace, query = request.match_info["namespace"], request.query
        await self.access.require(request, namespace)
        only(dict(query), "the query", "selector", "history", "limit", "token")
        text, history = query.get("selector", ""), query.get("history", "false").lower()
        if history not in ("true", "false"):
            raise bad_input("invalid_field", "history", history, "must be true or false")
        try:
            selector = Selector.parse(text)
        except SelectorError as error:
            raise bad_input("invalid_selector", "selector", text, f"is invalid: {error}") from None
        written = query.get("limit")
        limit = int(written) if written and written.isdecimal() and len(written) < 10 else written
        pager = Pager([namespace, text, history], query.get("token"), limit, self.limits.page)

        models = self.directory.in_namespace(Kind.MODEL, namespace)
        revisions = (
            self.directory.in_namespace(Kind.REVISION, namespace) if history == "true" else None
        )
        found = [entry for entry in search(selector, models, revisions) if entry["modelId"]]
        page, token = pager.page(
            found, _position if revisions else lambda entry: str(entry["name"])
        )
        return reply(
            {"models": page, "page": {"next_token": token, "count": len(page), "total": len(found)}}
        )

    async def get_model(self, request: web.Request) -> web.Response:
        resource = self.directory.resource(await self.access.model(request))
        return reply(search(Selector(), [resource])[0])


def _position(entry: Json) -> str:
    return f"{entry['name']} {10**12 - entry['revision']}"
