"""Lists stored relationships, by any of their parts."""

from dataclasses import dataclass
from typing import NamedTuple, Self

from aiohttp import web

from fgaops.gateway import journal
from fgaops.gateway.access import Access
from fgaops.gateway.directory import Directory, Target
from fgaops.gateway.entities import Entity, has_id
from fgaops.gateway.facts import MODEL_ID, read_consistency, read_model_id
from fgaops.gateway.listing import Listing
from fgaops.gateway.native.bodies import native_body
from fgaops.gateway.relationships import as_relationship, read_relation
from fgaops.gateway.replies import Pager, bad_input, reply
from fgaops.language.documents import Json
from fgaops.language.tuples import Key
from fgaops.openfga.store import PAGE_SIZE, Page

_READS_PER_REQUEST = 200
_FIELDS = ("subject", "relation", "resource", "resource_type", "page", "consistency", MODEL_ID)


class _Wanted(NamedTuple):
    object: str
    """`type:id`, `type:` or empty."""
    relation: str
    user: str

    @classmethod
    def read(cls, request: web.Request, body: Json) -> Self:
        """A part that is given narrows the list, so an empty one is an error."""
        resources = [
            (Entity.read_whole if has_id(body[name]) else Entity.read_type)(
                request, body[name], name
            )
            for name in ("resource", "resource_type")
            if name in body
        ]
        narrowest = max(map(str, resources), key=len, default="")
        if any(
            str(each) not in (narrowest, narrowest.partition(":")[0] + ":") for each in resources
        ):
            raise bad_input(
                "invalid_field",
                "resource_type",
                body["resource_type"],
                "must be the resource's type",
            )
        return cls(
            narrowest,
            read_relation(body["relation"]) if "relation" in body else "",
            str(Entity.read_whole(request, body["subject"], "subject"))
            if "subject" in body
            else "",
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
        target, body = await self.access.target(request), await native_body(request, (), _FIELDS)
        wanted = _Wanted.read(request, body)
        read_consistency(body)  # every read is fresh
        target = await self.directory.choose(target, read_model_id(request, body))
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
