"""One HTTP exchange, bounded in time and size."""

import asyncio
import ssl
from collections.abc import Mapping
from functools import lru_cache, partial
from typing import Any

import aiohttp
from yarl import URL

from fgaops.network.keypair import present
from fgaops.network.proxies import Proxy, ProxySettingError, proxy_from_environment
from fgaops.network.socks import SocksConnector
from fgaops.openfga.errors import OutageError, Response, UnavailableError, from_transport

MAX_RESPONSE_BYTES = 16 * 1024 * 1024


class Http:
    """It follows no redirect and keeps no cookie. The environment may name a proxy."""

    def __init__(self, ca_pem: str | None, timeout: float, key_pair: str | None = None) -> None:
        self._tls = partial(trust, ca_pem, key_pair)  # not loaded for a server that has no TLS
        self._timeout = timeout
        self._routes: dict[str, tuple[aiohttp.ClientSession, Proxy | None]] = {}

    async def send(
        self,
        method: str,
        url: str,
        *,
        headers: Mapping[str, str] | None = None,
        content: bytes | None = None,
        data: Mapping[str, str] | None = None,
        params: Mapping[str, Any] | None = None,
    ) -> tuple[Response, bytes]:
        origin = "/".join(url.split("/", 3)[:3]).partition("?")[0]
        try:
            session, proxy = self._route(origin)
            options: dict[str, Any] = {"headers": headers, "data": content or data}
            if origin.startswith("https:") or proxy:
                options["ssl"] = self._tls()
            if proxy:
                options |= {"proxy": proxy.url, "proxy_headers": proxy.headers}
                if origin.startswith("http:"):  # with no tunnel, the proxy reads the request
                    options["headers"] = {**(headers or {}), **proxy.headers}
            async with (
                asyncio.timeout(self._timeout),
                session.request(
                    method, url, params=params, allow_redirects=False, **options
                ) as response,
            ):
                return Response(response.status, response.headers), await _read(response)
        except ProxySettingError as error:
            raise UnavailableError(str(error)) from None
        except aiohttp.ClientHttpProxyError as error:  # which holds the proxy's password
            raise OutageError(f"the proxy to {origin} answered {error.status}") from None
        except (aiohttp.ClientError, OSError, ValueError) as error:
            raise from_transport(error, origin) from None

    async def close(self) -> None:
        while self._routes:
            await self._routes.popitem()[1][0].close()

    def _route(self, origin: str) -> tuple[aiohttp.ClientSession, Proxy | None]:
        if origin not in self._routes:
            proxy = proxy_from_environment(URL(origin))
            socks = SocksConnector(proxy) if proxy and proxy.is_socks else None
            session = aiohttp.ClientSession(
                connector=socks or aiohttp.TCPConnector(limit=0, keepalive_timeout=30),
                cookie_jar=aiohttp.DummyCookieJar(),
                timeout=aiohttp.ClientTimeout(),
                auto_decompress=False,
                skip_auto_headers=("accept-encoding",),
            )
            self._routes[origin] = session, None if socks else proxy
        return self._routes[origin]


@lru_cache(maxsize=64)
def trust(ca_pem: str | None, key_pair: str | None = None) -> ssl.SSLContext:
    """The system's CAs and a private one: the token issuer may use either."""
    context = ssl.create_default_context()
    if ca_pem is not None:
        context.load_verify_locations(cadata=ca_pem)
    if key_pair is not None:
        present(context, key_pair)
    return context


async def _read(response: aiohttp.ClientResponse) -> bytes:
    body = bytearray()
    async for chunk in response.content.iter_any():
        body += chunk
        if len(body) > MAX_RESPONSE_BYTES:
            raise UnavailableError("the server's answer is larger than 16 MiB")
    return bytes(body)
