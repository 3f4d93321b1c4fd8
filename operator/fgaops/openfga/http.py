"""One HTTP exchange, bounded in time and size."""

import asyncio
import ssl
from functools import lru_cache
from typing import Any

import aiohttp
import httpx
from httpx_aiohttp import AiohttpTransport

from fgaops.openfga.errors import UnavailableError, from_transport

MAX_RESPONSE_BYTES = 16 * 1024 * 1024

_parsed_url = lru_cache(maxsize=4096)(httpx.URL)  # parsing costs a sixth of a request


class Http:
    """httpx on aiohttp's connections, which cost a quarter of the CPU of its own.

    Requests go straight to the transport: no redirects, cookies or proxies from the environment.
    """

    def __init__(self, ca_pem: str | None, timeout: float) -> None:
        limits = httpx.Limits(max_connections=None, keepalive_expiry=30)
        self._transport = AiohttpTransport(verify=trust(ca_pem), limits=limits)
        self._timeout = timeout

    async def send(self, method: str, url: str, **parts: Any) -> tuple[httpx.Response, bytes]:
        try:
            async with asyncio.timeout(self._timeout):
                request = httpx.Request(method, _parsed_url(url), **parts)
                response = await self._transport.handle_async_request(request)
                try:
                    return response, await _read(response)
                finally:
                    await response.aclose()
        except (
            httpx.HTTPError,
            httpx.InvalidURL,
            aiohttp.ClientError,
            OSError,
            ValueError,
        ) as error:
            raise from_transport(error, "/".join(url.split("/", 3)[:3])) from error

    async def close(self) -> None:
        await self._transport.aclose()


@lru_cache(maxsize=64)
def trust(ca_pem: str | None) -> ssl.SSLContext:
    """The system's CAs and a private one: the token issuer may use either."""
    context = ssl.create_default_context()
    if ca_pem is not None:
        context.load_verify_locations(cadata=ca_pem)
    return context


async def _read(response: httpx.Response) -> bytes:
    body = bytearray()
    async for chunk in response.aiter_raw():
        body += chunk
        if len(body) > MAX_RESPONSE_BYTES:
            raise UnavailableError("the server's answer is larger than 16 MiB")
    return bytes(body)
