"""Pages of a long list, which is found once and kept until its next page is asked for."""

from collections.abc import Awaitable, Callable, Sequence
from functools import partial

from aiohttp import web
from cachetools import TTLCache

from fgaops.access.finder import Finder, Found, ListLimits
from fgaops.gateway.config import Limits
from fgaops.gateway.decisions import check
from fgaops.gateway.directory import Target
from fgaops.gateway.replies import Pager, object_of
from fgaops.language.documents import Json

_KEPT_NAMES = 300_000
_KEPT_SECONDS = 30


class Listing:
    def __init__(self, limits: Limits) -> None:
        self._limits = limits
        self._between_pages: TTLCache[tuple[str, str], Found] = TTLCache(
            _KEPT_NAMES, _KEPT_SECONDS, getsizeof=lambda found: len(found.names)
        )

    def finder(self, target: Target, context: Json) -> Finder:
        own = self._limits
        limits = ListLimits(own.openfga_list_results, own.openfga_list_seconds, own.search_scan)
        ask = partial(check, target, context=context)
        return Finder(target.store, target.model_id, context, limits, ask)

    def pager(self, request: web.Request, body: Json, *question: object) -> Pager:
        asked, query = object_of(body.get("page"), "page"), [request.path, *question]
        return Pager(query, asked.get("token"), asked.get("limit"), self._limits.page, "page.")

    async def page(
        self, pager: Pager, target: Target, find: Callable[[], Awaitable[Found]]
    ) -> tuple[Sequence[str], Json]:
        """The names, and the rest of the answer."""
        memo = target.model_id, pager.query_digest
        kept = None if pager.is_first else self._between_pages.get(memo)
        found = kept or await find()
        names, token = pager.page(found.names, str)
        if token and not kept and len(found.names) <= _KEPT_NAMES:
            self._between_pages[memo] = found
        page: Json = {"next_token": token, "count": len(names)}
        if found.shortfall:
            return names, {"page": page, "context": {"truncated": True, "reason": found.shortfall}}
        return names, {"page": page | {"total": len(found.names)}}
