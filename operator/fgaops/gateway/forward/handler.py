"""Answers a proxy that asks whether to let a request through."""

import asyncio
import logging
from dataclasses import dataclass

from aiohttp import web
from prometheus_client import Counter

from fgaops.gateway import journal
from fgaops.gateway.access import bearer_token
from fgaops.gateway.decisions import Decisions
from fgaops.gateway.directory import Directory, Target
from fgaops.gateway.forward.mounts import Mount, Mounts, Place, place_of
from fgaops.gateway.forward.original import Original, original_of
from fgaops.gateway.forward.paths import UnsafePathError, as_id, segments_of
from fgaops.gateway.forward.s3 import NotUnderstoodError, meaning_of
from fgaops.gateway.forward.tokens import BadTokenError, NoKeysError
from fgaops.gateway.replies import ApiError, as_api_error, reply
from fgaops.language.fit import misfit
from fgaops.language.tuples import Key, Tuples, syntax_fault
from fgaops.openfga.errors import OpenFGAError

log = logging.getLogger(__name__)

_DECISION = "X-OpenFGA-Decision"
_WARNING = {"X-OpenFGA-Warning": "OpenFGA did not answer; allowed because fail_mode is open"}
_FAILED_OPEN = Counter("fgaops_gateway_failed_open", "Requests let through without a decision.")


@dataclass(frozen=True)
class ForwardAuth:
    mounts: Mounts
    directory: Directory
    decisions: Decisions

    async def handle(self, request: web.Request) -> web.Response:
        try:
            return await self._decide(request, original_of(request))
        except ApiError as error:
            if error.status >= 500:
                log.warning("Forward auth: %s", error)
            # The proxy may pass this on to the end user, who is not to learn of our insides.
            body = error.body if error.status < 500 else {"code": error.body["code"]}
            response = reply({"error": body}, error.status)
            response.headers[_DECISION] = "denied" if error.status in (401, 403) else "error"
            return response

    async def _decide(self, request: web.Request, original: Original) -> web.Response:
        entry = journal.begin(request, None, "", original.method, original.uri.partition("?")[0])
        entry.decided(allowed=False)
        try:
            place = self.mounts.locate(original.host, original.uri)
            entry.subject = user = await _user(request, place.mount)
            (method, place), *sources = self._needs(request, original, place)
        except UnsafePathError as error:
            raise ApiError(403, "unsafe_path", str(error)) from None
        except NotUnderstoodError as error:
            raise ApiError(403, "not_understood", str(error)) from None
        is_decided = await self._require(entry, user, method, place)
        for method, source in sources:
            user = await _user(request, source.mount)
            entry = journal.begin(request, None, user, method, source.object)
            is_decided &= await self._require(entry, user, method, source)
        return web.Response(headers={_DECISION: "allowed"} | ({} if is_decided else _WARNING))

    def _needs(
        self, request: web.Request, original: Original, place: Place
    ) -> list[tuple[str, Place]]:
        mount, (method, uri, host) = place.mount, original
        if method not in mount.route.methods:
            raise ApiError(403, "denied", "this method is not allowed")
        meaning = meaning_of(
            mount.route, method, uri, request.headers.items(), is_root=not place.path
        )
        if meaning.listed:
            place = place_of(mount, segments_of(meaning.listed))
            full = "/".join(["", *mount.prefix]) + meaning.listed
            if self.mounts.locate(host, full).mount is not mount:
                raise NotUnderstoodError("another route has this folder")
        sources = [self.mounts.locate_source(host, mount, meaning.source)] if meaning.source else []
        return [(meaning.method, place), *(("GET", source) for source in sources)]

    async def _require(self, entry: journal.Entry, user: str, method: str, place: Place) -> bool:
        """Raises unless the request may pass. False if it passes without a decision."""
        route = place.mount.route
        if (relation := route.methods.get(method)) is None:
            raise ApiError(403, "denied", "this method is not allowed")
        key = Key(place.object, relation, user)
        entry.action, entry.resource, entry.result = relation, key.object, "error"
        if fault := syntax_fault(key):
            raise ApiError(400, "invalid_id_format", fault)
        try:
            entry.target = target = self.directory.target(place.mount.model)
        except ApiError as error:
            raise ApiError(500, error.body["code"], str(error)) from None
        allowed = await self._check(target, place, key)
        if allowed is None and route.fail_mode == "closed":
            raise ApiError(503, "openfga_unavailable", "OpenFGA did not answer in time")
        if allowed is None and not self.decisions.denials.has(target, key):
            _FAILED_OPEN.inc()
            log.warning("OpenFGA did not answer; failing open for %s", key)
            entry.result = "failed open"
            return False
        if not entry.decided(allowed=bool(allowed)):
            raise ApiError(403, "denied", "access is denied")
        return True

    async def _check(self, target: Target, place: Place, key: Key) -> bool | None:
        """None if OpenFGA is down. Nothing else may count as that: it can open the door."""
        patience = place.mount.route.timeout_ms / 1000
        try:
            parents = None
            if place.mount.route.derive_parents:
                parents = await asyncio.wait_for(self._parents(target, place), patience)
            return await self.decisions.decide(target, key, None, parents, patience)
        except TimeoutError:
            return None
        except OpenFGAError as error:
            if (failure := as_api_error(error)).status == 503:
                return None
            raise failure from None

    async def _parents(self, target: Target, place: Place) -> Tuples:
        model = await self.directory.model(target)
        return {key: None for key in place.ancestry() if not misfit(model, key, None)}


async def _user(request: web.Request, mount: Mount) -> str:
    route = mount.route
    if not (token := bearer_token(request, route.token_header)):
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
