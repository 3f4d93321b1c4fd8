"""A native route reads every field that it is sent, or refuses it."""

from collections.abc import Sequence

from aiohttp import web

from fgaops.gateway.replies import json_body, object_of, only, require
from fgaops.language.documents import Json


async def native_body(request: web.Request, needed: Sequence[str], more: Sequence[str]) -> Json:
    """Without the fields that are null."""
    body = {name: value for name, value in (await json_body(request)).items() if value is not None}
    require(body, *needed)
    only(body, "body", *needed, *more)
    only(object_of(body.get("page"), "page"), "page", "limit", "token")
    return body
