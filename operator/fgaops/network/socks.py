"""Connections through a SOCKS5 proxy, which aiohttp lacks and `ssh -D` speaks."""

import socket
from typing import Any, Self

import aiohttp
import python_socks
from aiohttp.client_proto import ResponseHandler
from python_socks.async_.asyncio import Proxy as Tunneller
from yarl import URL

from fgaops.network.proxies import Proxy

_HANDSHAKE_SECONDS = 30
_FAILURES = (python_socks.ProxyError, OSError, ValueError)


class _Octets(str):
    """python-socks sends only ASCII, and no login without a password. Go sends any."""

    @classmethod
    def of(cls, text: str) -> Self:
        return cls(text.encode().decode("latin-1"))

    def encode(self, *_: Any, **__: Any) -> bytes:
        return super().encode("latin-1")

    def __bool__(self) -> bool:
        return True


class SocksConnector(aiohttp.TCPConnector):
    """aiohttp has no public hook for a socket; tests/unit/test_libraries.py pins these names."""

    def __init__(self, proxy: Proxy, **options: Any) -> None:
        super().__init__(limit=0, **options)
        self._proxy = proxy

    async def _create_connection(
        self,
        req: aiohttp.ClientRequest,
        _traces: Any,
        timeout: aiohttp.ClientTimeout,  # noqa: ASYNC109
    ) -> ResponseHandler:
        tunnel = await _open_tunnel(self._proxy, req.url, timeout.sock_connect)
        _, protocol = await self._wrap_existing_connection(
            self._factory,
            req=req,
            timeout=timeout,
            sock=tunnel,
            ssl=self._get_ssl_context(req),
            server_hostname=(req.server_hostname or req.host) if req.is_ssl() else None,
        )
        return protocol


async def _open_tunnel(proxy: Proxy, target: URL, seconds: float | None) -> socket.socket:
    tunneller = Tunneller(
        python_socks.ProxyType.SOCKS5,
        proxy.url.raw_host or "",
        proxy.url.port or 0,
        _Octets.of(proxy.user) if proxy.user else None,
        _Octets.of(proxy.password),
        rdns=True,  # the proxy resolves the name
    )
    try:
        return await tunneller.connect(
            target.raw_host or "", target.port or 0, seconds or _HANDSHAKE_SECONDS
        )
    except _FAILURES as error:
        raise aiohttp.ClientConnectionError(f"the proxy {proxy.url}: {error}") from None
