"""Bearer tokens: a pre-shared key, or OAuth2 client credentials, cached and refreshed."""

import asyncio
import logging
import re
import time
from base64 import b64encode
from contextlib import suppress
from copy import copy
from urllib.parse import quote_plus

import httpx
import orjson

from fgaops.openfga.endpoint import Endpoint, OAuthClient
from fgaops.openfga.errors import OpenFGAError, UnauthorizedError, UnavailableError, retry_after
from fgaops.openfga.http import Http
from fgaops.resources.conditions import bounded

log = logging.getLogger(__name__)

TOKEN = re.compile(r"[\x20-\x7e]+")
_DEFAULT_LIFETIME = 300
_RETRY_SECONDS = 1
_RETRY_OF_USELESS_SECONDS = 300


class Tokens:
    def __init__(self, endpoint: Endpoint, http: Http) -> None:
        self._oauth = endpoint.oauth
        self._http = http
        self._token = endpoint.token
        self._refresh_at = self._expires_at = 0.0
        self._accepted: str | None = None
        self._is_refused = False
        self._fetching: asyncio.Task[OpenFGAError | None] | None = None

    async def current(self) -> str | None:
        """A token that is still valid serves while the next is fetched, or cannot be."""
        if self._oauth and (now := time.monotonic()) >= self._refresh_at:
            if self._fetching is None or self._fetching.done():
                self._fetching = asyncio.create_task(self._refresh(self._oauth))
            is_useless = self._is_refused or now >= self._expires_at
            if is_useless and (failure := await asyncio.shield(self._fetching)):
                raise copy(failure)
        return self._token

    async def _refresh(self, client: OAuthClient) -> OpenFGAError | None:
        try:
            self._token, lifetime = await self._fetch(client)
        except OpenFGAError as error:
            if (now := time.monotonic()) < self._expires_at:
                log.warning("Keeping the token in use: %s", error)
                pause = max(error.retry_after, _RETRY_SECONDS, (self._expires_at - now) / 10)
                self._refresh_at = min(now + pause, self._expires_at)
            return error
        finally:
            self._is_refused = False  # one refusal may have been a slip of the server's
        now = time.monotonic()
        self._refresh_at, self._expires_at = now + lifetime * 0.8, now + lifetime
        return None

    def accepted(self, token: str | None) -> None:
        self._accepted = token

    def discard(self, refused: str | None) -> bool:
        """Forget a token that the server refused. Returns whether another can be had."""
        if refused == self._token:
            # One that never worked has a wrong audience, as the next would; issuers meter them.
            pause = 0 if refused == self._accepted else _RETRY_OF_USELESS_SECONDS
            self._refresh_at = min(self._refresh_at, time.monotonic() + pause)
            if pause:
                return False
            self._is_refused = True
        return self._oauth is not None

    async def _fetch(self, client: OAuthClient) -> tuple[str, float]:
        response, body = await self._ask(client)
        status = response.status_code
        if status >= 500 or status == 429:
            message = f"the token endpoint answered {status}"
            raise UnavailableError(message, retry_after=retry_after(response))
        with suppress(ValueError, TypeError, KeyError):
            grant = orjson.loads(body)
            if status == 200 and TOKEN.fullmatch(grant["access_token"]):
                return grant["access_token"], float(grant.get("expires_in") or _DEFAULT_LIFETIME)
        why = _issuers_words(body, client.client_secret) or "check the client ID and secret"
        raise UnauthorizedError(f"the token endpoint answered {status} without a token; {why}")

    async def _ask(self, client: OAuthClient) -> tuple[httpx.Response, bytes]:
        form = {"grant_type": "client_credentials"}
        form |= {"audience": client.audience} if client.audience else {}
        form |= {"scope": " ".join(client.scopes)} if client.scopes else {}
        identity = {"client_id": client.client_id, "client_secret": client.client_secret}
        answer = await self._http.send("POST", client.token_url, data=form | identity)
        if answer[0].status_code not in (400, 401):
            return answer
        # Some issuers take the client's identity only as Basic authentication.
        basic = b64encode(":".join(map(quote_plus, identity.values())).encode()).decode()
        headers = {"authorization": f"Basic {basic}"}
        return await self._http.send("POST", client.token_url, data=form, headers=headers)


def _issuers_words(body: bytes, secret: str) -> str:
    """Only the fields of an OAuth2 error: the URL may lead anywhere."""
    try:
        fields = orjson.loads(body)
        code, description = fields["error"], fields.get("error_description") or ""
    except (ValueError, TypeError, KeyError):
        return ""
    if not (isinstance(code, str) and re.fullmatch(r"[a-z_]{1,40}", code)):
        return ""
    words = f"{code}: {description}" if description and isinstance(description, str) else code
    for spelling in filter(None, (secret, quote_plus(secret))):
        words = words.replace(spelling, "***")
    return f"it says {bounded(' '.join(words.split()), 300)}"
