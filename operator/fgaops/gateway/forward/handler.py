"""Answers a proxy that asks whether to let a request through."""

import asyncio
import logging
import re
from dataclasses import dataclass, field
from functools import partial
from urllib.parse import unquote

from aiohttp import web

from fgaops.gateway import journal
from fgaops.gateway.access import bearer_token
from fgaops.gateway.decisions import Decisions, check
from fgaops.gateway.directory import Directory, Target
from fgaops.gateway.facts import MOST_CONTEXTUAL, Facts
from fgaops.gateway.forward import ancestry
from fgaops.gateway.forward.mounts import Mount, Mounts, Place, place_of
from fgaops.gateway.forward.original import Original, original_of
from fgaops.gateway.forward.outages import Outages
from fgaops.gateway.forward.passage import Passage
from fgaops.gateway.forward.paths import segments_of
from fgaops.gateway.forward.s3 import NotUnderstoodError, meaning_of
from fgaops.gateway.forward.tokens import BadTokenError, NoKeysError
from fgaops.gateway.ids import as_id
from fgaops.gateway.replies import ApiError, as_api_error
from fgaops.language.model import Model
from fgaops.language.reach import can_be_blocked
from fgaops.language.tuples import Key, syntax_fault
from fgaops.openfga.errors import OpenFGAError, OutageError

log = logging.getLogger(__name__)

_NAMES_ANOTHER = re.compile("copy|source|destination|rename|compose", re.IGNORECASE)


@dataclass(frozen=True)
class ForwardAuth:
    mounts: Mounts
    directory: Directory
    decisions: Decisions
    _outages: Outages = field(default_factory=Outages)
    _reads: asyncio.Semaphore = field(
        default_factory=partial(asyncio.Semaphore, ancestry.PARALLEL_READS)
    )

    async def handle(self, request: web.Request) -> web.Response:
        passage = Passage(request)
        try:
            await self._judge(request, original_of(request), passage)
        except ApiError as error:
            if error.status >= 500:
                log.warning("Forward auth: %s", error)
            return passage.refused(error)
        return passage.granted()

    async def _judge(self, request: web.Request, original: Original, passage: Passage) -> None:
        entry = journal.begin(request, None, "", original.method, original.uri.partition("?")[0])
        entry.decided(allowed=False)
        with passage.judging(entry):
            place, needs = self.mounts.locate(original.host, original.uri), []
        is_shadow = place.mount.route.shadow
        with passage.judging(entry, is_shadow=is_shadow):
            entry.subject = await _user(request, place.mount)
        with passage.judging(
            entry, is_shadow=is_shadow and self._stays_in_shadow(request, original, place)
        ):
            needs = self._needs(request, original, place)
        for number, (method, place) in enumerate(needs):
            if number:
                entry = journal.begin(request, None, "", method, place.object)
                entry.decided(allowed=False)
            with passage.judging(entry, is_shadow=place.mount.route.shadow):
                entry.subject = user = await _user(request, place.mount)
                if not await self._require(entry, user, method, place):
                    passage.fail_open()

    def _stays_in_shadow(self, request: web.Request, original: Original, place: Place) -> bool:
        """A copy, a move or a call on the bucket that is not understood may be another route's."""
        is_copy = any(
            map(_NAMES_ANOTHER.search, [unquote(original.uri.partition("?")[2]), *request.headers])
        )
        return self.mounts.are_all_shadows or bool(place.path and not is_copy)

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
            allowed: bool | None = await self._check(entry, place, key)
        except (TimeoutError, OutageError):
            allowed = None if await self._fails_open(entry, place, key) else False
        except OpenFGAError as error:
            raise as_api_error(error) from None
        if allowed is None:
            log.warning("OpenFGA did not answer; failing open for %s", key)
            entry.result = "failed open"
        elif not entry.decided(allowed=allowed):
            raise ApiError(403, "denied", "access is denied")
        return allowed is not None

    async def _fails_open(self, entry: journal.Entry, place: Place, key: Key) -> bool:
        """For a question that got no answer. Only an outage may open the door."""
        route, target = place.mount.route, entry.target
        if target and route.fail_mode == "open":
            if self.decisions.denials.has(target, key):
                return False
            if await self._outages.is_down(target, key, route.timeout_ms / 1000):
                return not self.decisions.denials.has(target, key)
        raise ApiError(503, "openfga_unavailable", "OpenFGA did not answer in time")

    async def _check(self, entry: journal.Entry, place: Place, key: Key) -> bool:
        route, patience = place.mount.route, place.mount.route.timeout_ms / 1000

        object_type, depth = (
            key.object.partition(":")[0],
            place.path.rstrip("/").count("/") + bool(place.path),
        )

        def knows(links: int, model: Model) -> bool:
            has_names = (
                key.relation in model.types.get(object_type, ()) and route.user_type in model.types
            )
            return has_names and not (
                route.derive_parents and len(ancestry.links_of(place, model)) < links
            )

        try:
            entry.target = live = self.directory.target(place.mount.model)
            async with asyncio.timeout(patience):
                wishes = (partial(knows, links) for links in (depth + 1, depth, 0))
                target = await self.directory.choose(live, route.authorization_model_id, *wishes)
                model = await self.directory.model(target) if route.derive_parents else None
        except ApiError as error:
            raise ApiError(500, error.body["code"], str(error)) from None
        entry.target, links = target, ancestry.links_of(place, model) if model else {}
        if model and depth and not links and can_be_blocked(model, object_type, key.relation):
            message = (
                f"the model takes no {route.parent_relation}, so inherited bans would be missed"
            )
            raise ApiError(500, "model_unsuitable", message)
        if len(links) > MOST_CONTEXTUAL:
            raise ApiError(400, "invalid_request", "the path is too deep")
        return await self.decisions.decide(target, key, Facts({}, links), patience, self._ask)

    async def _ask(self, target: Target, key: Key, facts: Facts) -> bool:
        if links := facts.contextual:
            model = await self.directory.model(target)
            links = await ancestry.shortened(links, key.user, target.store, model, self._reads)
        allowed = await check(target, key, Facts({}, links))
        self._outages.note_answer(target)
        return allowed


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
