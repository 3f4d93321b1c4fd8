"""Who is calling, and which model the path names."""

import hashlib

from aiohttp import web

from fgaops.gateway.config import Caller, Config, ModelChoice
from fgaops.gateway.replies import ApiError
from fgaops.planning.delegation import Scope

MODEL_PATH = "/namespaces/{namespace}/models/{name}"
TRINO_PATH = "/v1/data/trino"


def bearer_token(request: web.Request, header: str = "authorization") -> str:
    scheme, _, token = (value := request.headers.get(header, "")).partition(" ")
    if scheme.lower() == "bearer":
        return token.strip()
    return "" if header == "authorization" else value


class Access:
    def __init__(self, config: Config, *, is_open: bool) -> None:
        self._default = config.default_model
        self._is_open = is_open
        self._callers = {_hashed(caller.token): caller for caller in config.callers}

    def caller(self, request: web.Request) -> Caller | None:
        token = bearer_token(request)
        if not token and request.path.rpartition("/")[0].endswith(TRINO_PATH):
            token = request.query.get("token", "")  # Trino can send no header
        return self._callers.get(_hashed(token))

    def require(self, request: web.Request, namespace: str | None) -> None:
        if self._is_open:
            return
        if (caller := self.caller(request)) is None:
            raise ApiError(401, "unauthenticated", "present a caller's token as a bearer token")
        if namespace and namespace not in caller.namespaces and "*" not in caller.namespaces:
            raise ApiError(403, "forbidden", f"this token is not for namespace {namespace}")

    def model(self, request: web.Request) -> ModelChoice:
        choice = ModelChoice(**request.match_info) if request.match_info else self._default
        self.require(request, choice.namespace if choice else None)
        if choice is None:
            raise ApiError(404, "model_not_found", f"there is no default model; use {MODEL_PATH}")
        return choice

    def writable(self, request: web.Request) -> Scope:
        return Scope(caller.write if (caller := self.caller(request)) else ())


def _hashed(token: str) -> bytes:
    # Looking up a hash takes a time that says nothing about the token.
    return hashlib.sha256(token.encode(errors="replace")).digest()
