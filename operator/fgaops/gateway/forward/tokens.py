"""Verifies end users' JWTs against their issuer's published keys."""

import asyncio
import logging
import time
from contextlib import suppress

import jwt
import orjson
from cachetools import TLRUCache

from fgaops.gateway.config import Jwt
from fgaops.language.documents import Json
from fgaops.openfga.errors import UnavailableError
from fgaops.openfga.http import Http, trust

log = logging.getLogger(__name__)

_KEYS_SECONDS = 300
_REFETCH_SECONDS = 2  # so that made-up key IDs cannot flood the issuer
_VERIFIED_SECONDS = 60


class BadTokenError(Exception):
    pass


class NoKeysError(Exception):
    pass


class Verifier:
    def __init__(self, settings: Jwt) -> None:
        self._settings = settings
        ca_pem = settings.ca_file.read_text() if settings.ca_file else None
        trust(ca_pem)  # a bad one is a fault of the configuration
        self._http = Http(ca_pem, timeout=5)
        self._keys: list[Json] = []
        self._fetched_at = float("-inf")
        self._fetching: asyncio.Task[None] | None = None
        self._verified: TLRUCache[str, Json] = TLRUCache(10_000, self._expiry, timer=time.time)

    async def claims(self, token: str) -> Json:
        if (claims := self._verified.get(token)) is None:
            try:
                claims = self._verified[token] = await self._verify(token)
            except (jwt.PyJWTError, UnicodeError) as error:
                raise BadTokenError(type(error).__name__) from None
        return claims

    async def _verify(self, token: str) -> Json:
        settings, header = self._settings, jwt.get_unverified_header(token)
        if header.get("alg") not in settings.algorithms:
            raise jwt.InvalidAlgorithmError
        for key in await self._keys_for(header):
            with suppress(jwt.InvalidSignatureError, jwt.InvalidKeyError, jwt.PyJWKError):
                return jwt.decode(
                    token,
                    jwt.PyJWK(key, header["alg"]),
                    algorithms=settings.algorithms,
                    issuer=settings.issuer,
                    audience=settings.audience,
                    leeway=settings.leeway_seconds,
                    # An issuer's clock may run a little ahead; only `nbf` is a promise.
                    options={"require": ["exp", "iss", "aud"], "verify_iat": False},
                )
        raise jwt.InvalidSignatureError

    async def _keys_for(self, header: Json) -> list[Json]:
        def matching() -> list[Json]:
            return [
                key
                for key in self._keys
                if header.get("kid") in (None, key.get("kid"))
                and (key.get("use", "sig"), key.get("alg", header["alg"])) == ("sig", header["alg"])
            ]

        is_known = bool(matching())
        is_due = time.monotonic() - self._fetched_at > (
            _KEYS_SECONDS if is_known else _REFETCH_SECONDS
        )
        if is_due and (self._fetching is None or self._fetching.done()):
            self._fetching = asyncio.create_task(self._fetch())
        if self._fetching and not is_known:
            await asyncio.shield(self._fetching)
        if not self._keys:
            raise NoKeysError
        return matching()

    async def _fetch(self) -> None:
        """The old keys stay if the issuer does not answer."""
        try:
            response, body = await self._http.send("GET", self._settings.jwks_url)
            if not response.is_success:
                raise ValueError(response.status_code)
            self._keys = list(map(dict, orjson.loads(body)["keys"]))
        except (UnavailableError, ValueError, TypeError, KeyError) as error:
            log.warning("Cannot fetch the keys at %s: %r", self._settings.jwks_url, error)
        self._fetched_at = time.monotonic()

    def _expiry(self, _token: str, claims: Json, now: float) -> float:
        return min(now + _VERIFIED_SECONDS, float(claims["exp"]) + self._settings.leeway_seconds)
