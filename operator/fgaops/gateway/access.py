"""Who is calling, and which model the path names."""

import hashlib

from aiohttp import web

from fgaops.gateway.config import Config, ModelChoice
from fgaops.gateway.replies import ApiError

MODEL_PATH = "/namespaces/{namespace}/models/{name}"


def bearer_token(request: web.Request) -> str:
    scheme, _, token = request.headers.get("authorization", "").partition(" ")
    return token.strip() if scheme.lower() == "bearer" else ""


class Access:
    def __init__(self, config: Config, *, is_open: bool) -> None:
        self._default = config.default_model
        self._is_open = is_open
        self._namespaces = {_hashed(caller.token): caller.namespaces for caller in config.callers}

    def require(self, request: web.Request, namespace: str | None) -> None:
        if self._is_open:
            return
        allowed = self._namespaces.get(_hashed(bearer_token(request)))
        if allowed is None:
            raise ApiError(401, "unauthenticated", "present a caller's token as a bearer token")
        if namespace and namespace not in allowed and "*" not in allowed:
            raise ApiError(403, "forbidden", f"this token is not for namespace {namespace}")

    def model(self, request: web.Request) -> ModelChoice:
        choice = ModelChoice(**request.match_info) if request.match_info else self._default
        self.require(request, choice.namespace if choice else None)
        if choice is None:
            raise ApiError(404, "model_not_found", f"there is no default model; use {MODEL_PATH}")
        return choice


def _hashed(token: str) -> bytes:
    # Looking up a hash takes a time that says nothing about the token.
    return hashlib.sha256(token.encode(errors="replace")).digest()
