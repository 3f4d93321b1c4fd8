"""One HTTP exchange, bounded in time and size."""

import asyncio
import ssl
from collections.abc import Iterator
from functools import lru_cache, partial
from typing import Any

import aiohttp
import httpx
from httpx_aiohttp import AiohttpTransport
from yarl import URL

from fgaops.network.keypair import present
from fgaops.network.proxies import ProxySettingError, proxy_from_environment
from fgaops.network.socks import SocksConnector
from fgaops.openfga.errors import OutageError, UnavailableError, from_transport

MAX_RESPONSE_BYTES = 16 * 1024 * 1024
_FAILURES = (httpx.HTTPError, httpx.InvalidURL, aiohttp.ClientError, OSError, ValueError)
_NO_TLS = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)  # trusts nobody
_USUAL_HEADERS = {"user-agent": "fgaops", "accept": "*/*"}

_parsed_url = lru_cache(maxsize=1024)(httpx.URL)  # parsing costs a sixth of a request


class _Response(httpx.Response):
    """Also reads as the pair of status and headers that a release has returned."""

    def __iter__(self) -> Iterator[Any]:
        return iter((self.status_code, self.headers))

    def __getitem__(self, index: int) -> Any:
        return (*self,)[index]


class Http:
    """httpx on aiohttp's connections, which cost a quarter of the CPU of its own.

    Requests go straight to the transport, so no redirect is followed and no cookie is kept.
    The environment may name a proxy.
    """

    def __init__(self, ca_pem: str | None, timeout: float, key_pair: str | None = None) -> None:
        self._tls = partial(trust, ca_pem, key_pair)  # not loaded for a server that has no TLS
        self._timeout = timeout
        self._transports: dict[str, AiohttpTransport] = {}

    async def send(self, method: str, url: str, **parts: Any) -> tuple[httpx.Response, bytes]:
        """`parts` are those of an httpx.Request, but `params` add to the URL's own."""
        origin = "/".join(url.split("/", 3)[:3]).partition("?")[0]
        try:
            address, query = _parsed_url(url), parts.pop("params", None)
            address = address.copy_merge_params(query) if query else address
            given = dict(parts.pop("headers", None) or {})
            own = {name.lower(): value for name, value in given.items()}
            headers = httpx.Headers(_USUAL_HEADERS | own, encoding="utf-8")
            request = httpx.Request(method, address, headers=headers, **parts)
            async with asyncio.timeout(self._timeout):
                return await _exchange(self._transport(origin), request)
        except ProxySettingError as error:
            raise UnavailableError(str(error)) from None
        except _FAILURES as error:
            if isinstance(refusal := error.__cause__, aiohttp.ClientHttpProxyError):
                raise OutageError(f"the proxy to {origin} answered {refusal.status}") from None
            raise from_transport(error, origin) from None  # its cause may hold a password

    async def close(self) -> None:
        while self._transports:
            await self._transports.popitem()[1].aclose()

    def _transport(self, origin: str) -> AiohttpTransport:
        if origin not in self._transports:
            proxy = proxy_from_environment(URL(origin))
            tls = self._tls() if origin.startswith("https:") or proxy else _NO_TLS
            options: dict[str, Any] = {"ssl": tls, "keepalive_timeout": 30}
            connector, through = None, None
            if proxy and proxy.is_socks:
                connector = SocksConnector(proxy, **options)
            elif proxy:
                login = (proxy.user, proxy.password) if proxy.user else None
                through = httpx.Proxy(str(proxy.url), auth=login)
            session = aiohttp.ClientSession(
                connector=connector or aiohttp.TCPConnector(limit=0, **options),
                cookie_jar=aiohttp.DummyCookieJar(),
                middlewares=[_without_reason],
            )
            self._transports[origin] = AiohttpTransport(verify=tls, proxy=through, client=session)
        return self._transports[origin]


@lru_cache(maxsize=64)
def trust(ca_pem: str | None, key_pair: str | None = None) -> ssl.SSLContext:
    """The system's CAs and a private one: the token issuer may use either."""
    context = ssl.create_default_context()
    # As in Go: an intermediate CA may be the root, and a private CA need not be strictly formed.
    context.verify_flags |= ssl.VERIFY_X509_PARTIAL_CHAIN
    context.verify_flags &= ~ssl.VERIFY_X509_STRICT
    if ca_pem is not None:
        context.load_verify_locations(cadata=ca_pem)
    if key_pair is not None:
        present(context, key_pair)
    return context


async def _without_reason(
    request: aiohttp.ClientRequest, send: aiohttp.ClientHandlerType
) -> aiohttp.ClientResponse:
    """The transport fails on a reason phrase that is not UTF-8."""
    response = await send(request)
    response.reason = None
    return response


async def _exchange(
    transport: AiohttpTransport, request: httpx.Request
) -> tuple[httpx.Response, bytes]:
    head, body = await transport.handle_async_request(request), bytearray()
    response = _Response(
        head.status_code,
        headers=head.headers,
        stream=head.stream,
        request=request,
        extensions=head.extensions,
    )
    try:
        async for chunk in response.aiter_raw():
            body += chunk
            if len(body) > MAX_RESPONSE_BYTES:
                raise UnavailableError("the server's answer is larger than 16 MiB")
    finally:
        await response.aclose()
    return response, bytes(body)
