"""Who is calling, and which model the path names."""

import hashlib

from aiohttp import web

from fgaops.gateway.config import Caller, Config, ModelChoice
from fgaops.gateway.directory import Directory, Target
from fgaops.gateway.replies import ApiError
from fgaops.gateway.service_accounts import ServiceAccounts, account_claimed_by

MODEL_PATH = "/namespaces/{namespace}/models/{name}"
TRINO_PATH = "/v1/data/trino"
CALLER = web.RequestKey("caller", Caller)
"""Set once it is known."""


def bearer_token(request: web.Request, header: str = "authorization") -> str:
    scheme, _, token = (value := request.headers.get(header, "")).partition(" ")
    if scheme.lower() == "bearer":
        return token.strip()
    return "" if header == "authorization" else value


class Access:
    def __init__(
        self, config: Config, directory: Directory, accounts: ServiceAccounts, *, is_open: bool
    ) -> None:
        self._default = config.default_model
        self._directory = directory
        self._accounts = accounts
        self._is_open = is_open
        self._by_token = {_hashed(c.token): c for c in config.callers if c.token}
        self._by_account = {c.service_account: c for c in config.callers if c.service_account}

    async def require(self, request: web.Request, namespace: str | None) -> None:
        if self._is_open:
            return
        if (caller := await self._caller(request)) is None:
            raise ApiError(401, "unauthenticated", "present a caller's token as a bearer token")
        request[CALLER] = caller
        if namespace and namespace not in caller.namespaces and "*" not in caller.namespaces:
            raise ApiError(403, "forbidden", f"this token is not for namespace {namespace}")

    async def model(self, request: web.Request) -> ModelChoice:
        choice = ModelChoice(**request.match_info) if request.match_info else self._default
        await self.require(request, choice.namespace if choice else None)
        if choice is None:
            raise ApiError(404, "model_not_found", f"there is no default model; use {MODEL_PATH}")
        return choice

    async def target(self, request: web.Request) -> Target:
        return self._directory.target(await self.model(request))

    async def _caller(self, request: web.Request) -> Caller | None:
        token = bearer_token(request)
        if not token and request.path.rpartition("/")[0].endswith(TRINO_PATH):
            token = request.query.get("token", "")  # Trino can send no header
        if (caller := self._by_token.get(_hashed(token))) or not self._by_account:
            return caller
        account = account_claimed_by(token) or ""
        caller = self._by_account.get(account)
        is_true = caller and await self._accounts.vouches_for(token, account, caller.audience)
        return caller if is_true else None


def _hashed(token: str) -> bytes:
    # Looking up a hash takes a time that says nothing about the token.
    return hashlib.sha256(token.encode(errors="replace")).digest()
