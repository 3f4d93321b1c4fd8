"""The request that a proxy asks about."""

from typing import NamedTuple

from aiohttp import web

from fgaops.gateway.replies import ApiError

PATH = "/forward-auth"
_URI_HEADERS = ("X-Original-URI", "X-Forwarded-Uri")
_METHOD_HEADERS = ("X-Original-Method", "X-Forwarded-Method")


class Original(NamedTuple):
    method: str
    uri: str
    host: str
    """Empty if the proxy does not say."""


def original_of(request: web.Request) -> Original:
    """Envoy appends the path to ours; the others send headers. A client can forge the other way."""
    appended = request.raw_path.removeprefix(PATH)
    path = appended.partition("?")[0]
    named = _values(request, *_URI_HEADERS)
    is_envoy = any(name.lower().startswith("x-envoy-") for name in request.headers)
    if not path or (path == "/" and named and not is_envoy):
        hosts = _values(request, "X-Forwarded-Host")
        method, uri = _agreed(request, *_METHOD_HEADERS), _agreed(request, *_URI_HEADERS)
        return Original(method, uri, hosts.pop() if len(hosts) == 1 else "")
    if named - {appended}:
        message = f"both the path and a header name the request; end the address in {PATH}"
        raise ApiError(400, "invalid_request", message)
    methods = _values(request, *_METHOD_HEADERS)
    if named and methods - {request.method}:
        raise ApiError(400, "invalid_request", "the request and a header name different methods")
    return Original(request.method, appended, request.headers.get("Host", ""))


def _agreed(request: web.Request, *names: str) -> str:
    values = _values(request, *names)
    if len(values) != 1:
        raise ApiError(400, "invalid_request", f"exactly one of {' and '.join(names)} must be set")
    return values.pop()


def _values(request: web.Request, *names: str) -> set[str]:
    return {value for name in names for value in request.headers.getall(name, ())}
