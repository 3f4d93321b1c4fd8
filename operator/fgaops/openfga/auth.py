"""Bearer tokens: a pre-shared key, or OAuth2 client credentials, cached and refreshed."""

import asyncio
import re
import time
from base64 import b64encode
from contextlib import suppress
from urllib.parse import quote_plus

import httpx
import orjson

from fgaops.openfga.endpoint import Endpoint, OAuthClient
from fgaops.openfga.errors import UnauthorizedError, UnavailableError, retry_after
from fgaops.openfga.http import Http
from fgaops.resources.conditions import bounded

TOKEN = re.compile(r"[\x20-\x7e]+")
_DEFAULT_LIFETIME = 300
_RETRY_OF_USELESS_SECONDS = 300


class Tokens:
    def __init__(self, endpoint: Endpoint, http: Http) -> None:
        self._oauth = endpoint.oauth
        self._http = http
        self._token = endpoint.token
        self._refresh_at = 0.0
        self._accepted: str | None = None
        self._fetching = asyncio.Lock()

    async def current(self) -> str | None:
        if self._oauth and time.monotonic() >= self._refresh_at:
            async with self._fetching:
                if time.monotonic() >= self._refresh_at:
                    self._token, lifetime = await self._fetch(self._oauth)
                    self._refresh_at = time.monotonic() + lifetime * 0.8
        return self._token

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
