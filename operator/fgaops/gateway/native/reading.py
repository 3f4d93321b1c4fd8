"""Lists stored relationships, by any of their parts."""

from dataclasses import dataclass
from typing import Any, NamedTuple, Self

from aiohttp import web

from fgaops.gateway import journal
from fgaops.gateway.access import Access
from fgaops.gateway.directory import Directory, Target
from fgaops.gateway.entities import Entity
from fgaops.gateway.listing import Listing
from fgaops.gateway.native.relationships import as_relationship, read_relation
from fgaops.gateway.replies import Pager, json_body, reply
from fgaops.language.documents import Json
from fgaops.language.tuples import Key
from fgaops.openfga.store import PAGE_SIZE, Page

_READS_PER_REQUEST = 200


class _Wanted(NamedTuple):
    object: str
    """`type:id`, `type:` or empty."""
    relation: str
    user: str

    @classmethod
    def read(cls, body: Json) -> Self:
        name = "resource" if body.get("resource") else "resource_type"
        resource = body.get(name) and Entity.read(
            body[name], name, searched_for=_is_type(body[name])
        )
        return cls(
            str(resource or ""),
            read_relation(body["relation"]) if body.get("relation") else "",
            str(Entity.read(body["subject"], "subject")) if body.get("subject") else "",
        )

    def matches(self, key: Key) -> bool:
        return (
            self.object in ("", key.object, key.object.partition(":")[0] + ":")
            and self.relation in ("", key.relation)
            and self.user in ("", key.user)
        )


@dataclass(frozen=True)
class Reading:
    access: Access
    directory: Directory
    listing: Listing

    async def relationships(self, request: web.Request) -> web.Response:
        target, body = self.directory.target(self.access.model(request)), await json_body(request)
        wanted = _Wanted.read(body)
        pager = self.listing.pager(request, body, target.store.id, *wanted)
        entry = journal.begin(
            request, target, wanted.user, f"list {wanted.relation}".strip(), wanted.object
        )
        found, position = await _read(target, await self._filters(target, wanted), wanted, pager)
        page = {"next_token": pager.token_for(position) if position else "", "count": len(found)}
        listed = entry.listed([as_relationship(*stored) for stored in found.items()])
        return reply({"relationships": listed, "page": page})

    async def _filters(self, target: Target, wanted: _Wanted) -> list[dict[str, str]]:
        """OpenFGA reads by object, or by type and user. Anything else is a scan."""
        given = {name: value for name, value in wanted._asdict().items() if value}
        if wanted.user and not wanted.object:
            types = (await self.directory.model(target)).types
            prefixes = sorted(f"{name}:" for name in types if types[name])
            return [given | {"object": prefix} for prefix in prefixes]
        return [given if wanted.user or wanted.object.partition(":")[2] else {}]


async def _read(
    target: Target, filters: list[dict[str, str]], wanted: _Wanted, pager: Pager
) -> tuple[Page, str]:
    """A page, and the position after it: a filter's object and OpenFGA's token."""
    found: Page = {}
    start, _, token = (pager.after or "").partition(" ")
    left = [where for where in filters if where.get("object", "") >= start]
    for _ in range(_READS_PER_REQUEST):
        if not left or len(found) >= pager.limit:
            break
        page, after = await target.store.read_page(left[0], token, PAGE_SIZE)
        places = [count for count, key in enumerate(page, 1) if wanted.matches(key)]
        if len(places) > (room := pager.limit - len(found)):
            page, after = await target.store.read_page(left[0], token, places[room - 1])
        found |= {key: condition for key, condition in page.items() if wanted.matches(key)}
        left, token = left if after else left[1:], after
    return found, f"{left[0].get('object', '')} {token}" if left else ""


def _is_type(value: Any) -> bool:
    if isinstance(value, dict):
        return value.get("id") in (None, "")
    return isinstance(value, str) and not value.partition(":")[2]
