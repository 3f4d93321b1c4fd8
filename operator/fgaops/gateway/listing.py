"""Pages of a long list. It is found once, and each later page is checked again."""

from collections.abc import Awaitable, Callable, Iterable, Sequence

from aiohttp import web
from cachetools import TTLCache

from fgaops.access.finder import Finder, Found, ListLimits
from fgaops.gateway.config import Limits
from fgaops.gateway.directory import Target
from fgaops.gateway.facts import Facts
from fgaops.gateway.replies import Pager, object_of
from fgaops.language.documents import Json
from fgaops.language.tuples import Key

_KEPT_NAMES = 300_000
_KEPT_SECONDS = 30


class Listing:
    def __init__(self, limits: Limits) -> None:
        self._limits = limits
        self._between_pages: TTLCache[tuple[str, ...], Found] = TTLCache(
            _KEPT_NAMES, _KEPT_SECONDS, getsizeof=lambda found: len(found.names)
        )

    def finder(self, target: Target, facts: Facts) -> Finder:
        own = self._limits
        limits = ListLimits(own.openfga_list_results, own.openfga_list_seconds, own.search_scan)
        return Finder(target.store, target.model_id, facts.context, limits, facts.contextual)

    def pager(self, request: web.Request, body: Json, *question: object) -> Pager:
        asked, query = object_of(body.get("page"), "page"), [request.path, *question]
        return Pager(query, asked.get("token"), asked.get("limit"), self._limits.page, "page.")

    async def page(
        self,
        pager: Pager,
        finder: Finder,
        find: Callable[[], Awaitable[Found]],
        keys_of: Callable[[str], Iterable[Key]],
    ) -> tuple[Sequence[str], Json]:
        """As `page_of`. A name belongs to the list while its keys hold."""
        memo = finder.store.id, finder.model_id, pager.query_digest
        if pager.is_first or (kept := self._between_pages.get(memo)) is None:
            names, rest = self.page_of(pager, found := await find())
            if rest["page"]["next_token"] and len(found.names) <= _KEPT_NAMES:
                self._between_pages[memo] = found
            return names, rest
        names, token = pager.page(kept.names, str)
        still = await finder.confirmed(Found(list(names), kept.shortfall), keys_of)
        total = len(kept.names) - len(names) + len(still.names)
        return still.names, _about(still.names, token, total, still.shortfall)

    def page_of(self, pager: Pager, found: Found) -> tuple[Sequence[str], Json]:
        """The names, and the rest of the answer."""
        names, token = pager.page(found.names, str)
        return names, _about(names, token, len(found.names), found.shortfall)


def _about(names: Sequence[str], token: str, total: int, shortfall: str) -> Json:
    page: Json = {"next_token": token, "count": len(names)}
    if shortfall:
        return {"page": page, "context": {"truncated": True, "reason": shortfall}}
    return {"page": page | {"total": total}}
