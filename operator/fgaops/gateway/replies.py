"""JSON in and out, errors in one shape, and paging."""

import base64
import re
from bisect import bisect_right
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any, TypeVar

import orjson
from aiohttp import web

from fgaops.gateway.config import Config
from fgaops.language.documents import Json, is_deeper
from fgaops.language.model import digest_of
from fgaops.openfga.errors import OpenFGAError, OutageError, RefusedError
from fgaops.resources.conditions import bounded

T = TypeVar("T")

SETTINGS = web.RequestKey("settings", Config)
FAILED = web.RequestKey("failed", bool)
"""Set if the answer hides a failure of ours behind a denial."""
_MAX_DEPTH = 32
_UNREADABLE = re.compile(rb"(?i)\\\\|\\ud[89ab]..\\ud[c-f]..|(?P<half>\\ud[89a-f]..)")
_LONG_NUMBER = re.compile(rb'"(?:[^"\\]|\\.)*+"?|(?<![\d.])-?(?:\d{300,}+|[\d.]++[eE]\+?\d{3,}+)')
_JSON_TYPE = re.compile(r"application/([\w.-]+\+)?json")


class ApiError(Exception):
    def __init__(self, status: int, code: str, message: str, details: Json | None = None) -> None:
        super().__init__(message)
        self.status = status
        self.body: Json = {
            "code": code,
            "message": bounded(message, 1000),
            "details": details or {},
        }


def bad_input(code: str, field: str, value: Any, message: str) -> ApiError:
    shown = bounded(value, 600) if isinstance(value, str) else value
    if isinstance(value, dict | list):
        shown = (
            "..." if is_deeper(value, _MAX_DEPTH) else bounded(orjson.dumps(value).decode(), 600)
        )
    details = {"field": field, "value": shown}
    if message.startswith("must be "):
        details["expected"] = bounded(message.removeprefix("must be ").partition(";")[0], 600)
    if code in ("invalid_type_format", "invalid_id_format"):
        details["expected"] = "type:id"
    return ApiError(400, code, f"{field} {message}", details)


def missing(*fields: str) -> ApiError:
    message = f"{' and '.join(fields)} {'is' if len(fields) == 1 else 'are'} required"
    details = {"field": fields[0], "value": None, "missing": list(fields)}
    return ApiError(400, "missing_required_field", message, details)


def require(fields: Json, *names: str, prefix: str = "") -> None:
    if absent := [prefix + name for name in names if fields.get(name) is None]:
        raise missing(*absent)


def as_api_error(error: ApiError | OpenFGAError) -> ApiError:
    if isinstance(error, ApiError):
        return error
    if isinstance(error, OutageError):
        return ApiError(503, "openfga_unavailable", "OpenFGA did not answer")
    if isinstance(error, RefusedError) and error.is_about_the_question:
        return ApiError(400, "invalid_request", str(error))
    return ApiError(500, "openfga_error", str(error))


def note_failure(request: web.Request, error: ApiError) -> None:
    if error.status >= 500:
        request[FAILED] = True


def reply(body: Json, status: int = 200) -> web.Response:
    return web.Response(body=orjson.dumps(body), status=status, content_type="application/json")


async def json_body(request: web.Request) -> Json:
    config, content = request[SETTINGS], bytearray()
    if config.strict_content_type and not _JSON_TYPE.fullmatch(request.content_type):
        given = request.headers.get("content-type")
        raise bad_input("invalid_content_type", "Content-Type", given, "must be application/json")
    async for chunk in request.content.iter_any():
        content += chunk
        if len(content) > (limit := config.limits.body_bytes):
            raise ApiError(413, "body_too_large", f"a body may hold {limit:,} bytes")
    try:
        body = _parsed(bytes(content.removeprefix(b"\xef\xbb\xbf")))
    except (ValueError, RecursionError) as error:
        raise bad_input("invalid_json", "body", None, f"is not JSON: {error}") from None
    return object_of(body, "body")


def _parsed(content: bytes) -> Any:
    """Half an emoji or an endless number must fail only a question that uses it."""
    with suppress(orjson.JSONDecodeError):
        return orjson.loads(content)
    tamed = _UNREADABLE.sub(lambda m: b"\\u0000" if m["half"] else m[0], content)
    return orjson.loads(_LONG_NUMBER.sub(lambda m: m[0] if m[0][:1] == b'"' else b"null", tamed))


def object_of(value: Any, field: str) -> Json:
    if value not in (None, []) and not isinstance(value, dict):
        raise bad_input("invalid_field", field, value, "must be an object")
    return value or {}


def only(fields: Json, place: str, *known: str) -> Json:
    """A misspelt field would otherwise be dropped, and the answer be wider for it."""
    if unknown := sorted(fields.keys() - set(known)):
        message = f"must be an object with only {', '.join(known)}" if known else "must be empty"
        raise bad_input("invalid_field", place, unknown[0], message)
    return fields


def list_of(value: Any, field: str, most: int) -> list[Any]:
    if not isinstance(value, list):
        raise bad_input("invalid_field", field, value, "must be a list")
    if len(value) > most:
        raise bad_input("batch_too_large", field, len(value), f"may hold {most} items")
    return value


def text_of(value: Any, field: str, code: str = "invalid_field") -> str:
    if value is None or value == "":
        raise missing(field)
    if not isinstance(value, str):
        raise bad_input(code, field, value, "must be text")
    return value


class Pager:
    """A token names the last item given and the query, so any replica can go on from it."""

    def __init__(
        self, query: object, token: Any, limit: Any, largest: int, prefix: str = ""
    ) -> None:
        if limit is not None and (type(limit) is not int or limit < 0):
            raise bad_input("invalid_field", f"{prefix}limit", limit, "must be a whole number")
        self.query_digest = digest_of(query)[-16:]
        self.is_first = not token
        self.limit = min(limit or largest, largest)
        self.after = self._read(token, f"{prefix}token") if token else None

    def page(self, items: Sequence[T], position: Callable[[T], str]) -> tuple[Sequence[T], str]:
        """`items` are sorted by `position`. The token is empty after the last page."""
        start = 0 if self.after is None else bisect_right(items, self.after, key=position)
        page = items[start : start + self.limit]
        if start + self.limit >= len(items):
            return page, ""
        return page, self.token_for(position(page[-1]))

    def token_for(self, position: str) -> str:
        return base64.urlsafe_b64encode((self.query_digest + position).encode()).decode()

    def _read(self, token: Any, field: str) -> str:
        try:
            text = base64.urlsafe_b64decode(token).decode()
        except (ValueError, TypeError):
            text = ""
        if not text.startswith(self.query_digest) or "\0" in text:
            raise bad_input("invalid_page_token", field, token, "does not belong to this query")
        return text.removeprefix(self.query_digest)
