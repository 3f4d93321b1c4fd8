"""Answers a proxy that asks whether to let a request through."""

import logging
from typing import NamedTuple

from aiohttp import web
from prometheus_client import Counter

from fgaops.gateway.access import bearer_token
from fgaops.gateway.config import Config, ModelChoice, Route
from fgaops.gateway.decisions import Decisions
from fgaops.gateway.directory import Directory
from fgaops.gateway.forward.paths import UnsafePathError, as_id, segments_of
from fgaops.gateway.forward.tokens import BadTokenError, NoKeysError, Verifier
from fgaops.gateway.replies import ApiError, from_openfga, reply
from fgaops.language.tuples import Key, syntax_fault
from fgaops.openfga.errors import OpenFGAError

log = logging.getLogger(__name__)

PATH = "/forward-auth"
_DECISION = "X-OpenFGA-Decision"
_FAILED_OPEN = Counter("fgaops_gateway_failed_open", "Requests let through without a decision.")


class _Mount(NamedTuple):
    prefix: list[str]
    route: Route
    model: ModelChoice
    verifier: Verifier


class ForwardAuth:
    def __init__(self, config: Config, directory: Directory, decisions: Decisions) -> None:
        self._directory = directory
        self._decisions = decisions
        routes = config.forward_auth.routes
        verifiers = {settings: Verifier(settings) for settings in {route.jwt for route in routes}}
        mounts = (
            _Mount(list(filter(None, route.prefix.split("/"))), route, model, verifiers[route.jwt])
            for route in routes
            if (model := route.model or config.default_model)
        )
        self._mounts = sorted(mounts, key=lambda mount: -len(mount.prefix))

    async def handle(self, request: web.Request) -> web.Response:
        try:
            return await self._decide(request)
        except ApiError as error:
            if error.status >= 500:
                log.warning("Forward auth: %s", error)
            # The proxy may pass this on to the end user, who is not to learn of our insides.
            body = error.body if error.status < 500 else {"code": error.body["code"]}
            response = reply({"error": body}, error.status)
            response.headers[_DECISION] = "denied" if error.status in (401, 403) else "error"
            return response

    async def _decide(self, request: web.Request) -> web.Response:
        method, uri = _original_request(request)
        mount, path = self._locate(uri)
        route, user = mount.route, await _user(request, mount)
        if (relation := route.methods.get(method)) is None:
            raise ApiError(403, "denied", "this method is not allowed")
        is_folder = path == "" or path.endswith("/")
        object_type = (is_folder and route.folder_type) or route.object_type
        key = Key(f"{object_type}:{route.bucket}/{path}", relation, user)
        if fault := syntax_fault(key):
            raise ApiError(400, "invalid_id_format", fault)
        allowed = await self._check(mount, key)
        if allowed is None:
            return _without_a_decision(route, key)
        if not allowed:
            raise ApiError(403, "denied", "access is denied")
        return web.Response(headers={_DECISION: "allowed"})

    def _locate(self, uri: str) -> tuple[_Mount, str]:
        try:
            segments = segments_of(uri)
        except UnsafePathError as error:
            raise ApiError(403, "unsafe_path", str(error)) from None
        for mount in self._mounts:
            depth = len(mount.prefix)
            if segments[:depth] == mount.prefix and len(segments) > depth:
                return mount, as_id("/".join(["", *segments[depth:]]))[1:]
        raise ApiError(403, "no_route", "no route has this path")

    async def _check(self, mount: _Mount, key: Key) -> bool | None:
        """None if OpenFGA is down. Nothing else may count as that: it can open the door."""
        try:
            target = self._directory.target(mount.model)
        except ApiError as error:
            raise ApiError(500, error.body["code"], str(error)) from None
        try:
            return await self._decisions.decide(target, key, patience=mount.route.timeout_ms / 1000)
        except TimeoutError:
            return None
        except OpenFGAError as error:
            if (failure := from_openfga(error)).status == 503:
                return None
            raise failure from None


def _original_request(request: web.Request) -> tuple[str, str]:
    if (uri := request.raw_path.removeprefix(PATH)).startswith("/"):  # Envoy appends the path
        return request.method, uri
    method = _agreed(request, "X-Original-Method", "X-Forwarded-Method")
    return method, _agreed(request, "X-Original-URI", "X-Forwarded-Uri")


def _agreed(request: web.Request, *names: str) -> str:
    """A proxy sets one of these headers, and may pass on a client's forgery of the other."""
    values = {value for name in names for value in request.headers.getall(name, ())}
    if len(values) != 1:
        raise ApiError(400, "invalid_request", f"exactly one of {' and '.join(names)} must be set")
    return values.pop()


async def _user(request: web.Request, mount: _Mount) -> str:
    route = mount.route
    if not (token := bearer_token(request)):
        raise ApiError(401, "unauthenticated", "present a JWT as a bearer token")
    try:
        claims = await mount.verifier.claims(token)
    except BadTokenError as error:
        raise ApiError(401, "unauthenticated", f"the token is refused: {error}") from None
    except NoKeysError:
        raise ApiError(503, "issuer_unavailable", "the issuer's keys cannot be fetched") from None
    user = claims.get(route.user_claim)
    if type(user) not in (str, int) or user == "":
        raise ApiError(401, "unauthenticated", f"the token has no claim {route.user_claim}")
    return f"{route.user_type}:{as_id(str(user))}"


def _without_a_decision(route: Route, key: Key) -> web.Response:
    if route.fail_mode == "closed":
        raise ApiError(503, "openfga_unavailable", "OpenFGA did not answer in time")
    _FAILED_OPEN.inc()
    log.warning("OpenFGA did not answer; failing open for %s", key)
    warning = "OpenFGA did not answer; allowed because fail_mode is open"
    return web.Response(headers={_DECISION: "allowed", "X-OpenFGA-Warning": warning})
