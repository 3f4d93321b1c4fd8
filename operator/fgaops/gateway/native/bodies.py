"""A native route reads every field that it is sent, or refuses it."""

from collections.abc import Sequence

from aiohttp import web

from fgaops.gateway.replies import json_body, object_of, only, require
from fgaops.language.documents import Json

_FILTERS = ("subject", "subject_type", "relation", "resource", "resource_type")


async def native_body(request: web.Request, needed: Sequence[str], more: Sequence[str]) -> Json:
    """Without the fields that are null, unless they name what is wanted."""
    only(dict(request.query), "the query")
    body = {k: v for k, v in (await json_body(request)).items() if v is not None or k in _FILTERS}
    require(body, *needed, *(name for name in _FILTERS if name in body and name not in needed))
    only(body, "body", *needed, *more)
    only(object_of(body.get("page"), "page"), "page", "limit", "token")
    return body
