"""SOCKS5 (RFC 1928 and 1929), which aiohttp lacks and `ssh -D` speaks."""

import asyncio
import socket
from ipaddress import ip_address
from typing import Any

import aiohttp
from aiohttp.client_proto import ResponseHandler
from yarl import URL

from fgaops.network.proxies import Proxy

_NO_LOGIN, _PASSWORD = 0, 2
_IPV4, _NAME, _IPV6 = 1, 3, 4


class SocksConnector(aiohttp.TCPConnector):
    def __init__(self, proxy: Proxy) -> None:
        super().__init__(limit=0)
        self._proxy = proxy

    async def _create_connection(
        self,
        req: aiohttp.ClientRequest,
        _traces: Any,
        timeout: aiohttp.ClientTimeout,  # noqa: ASYNC109
    ) -> ResponseHandler:
        tunnel = await asyncio.to_thread(_open_tunnel, self._proxy, req.url, timeout.sock_connect)
        _, protocol = await self._wrap_existing_connection(
            self._factory,
            req=req,
            timeout=timeout,
            sock=tunnel,
            ssl=self._get_ssl_context(req),
            server_hostname=(req.server_hostname or req.host) if req.is_ssl() else None,
        )
        return protocol


def _open_tunnel(proxy: Proxy, target: URL, timeout: float | None) -> socket.socket:
    try:
        with socket.create_connection((proxy.url.host, proxy.url.port or 0), timeout or 30) as line:
            _log_in(line, proxy)
            _connect(line, target)
            return line.dup()
    except OSError as error:
        raise aiohttp.ClientConnectionError(f"the proxy {proxy.url}: {error}") from None


def _log_in(line: socket.socket, proxy: Proxy) -> None:
    methods = bytes([_NO_LOGIN, _PASSWORD] if proxy.user else [_NO_LOGIN])
    line.sendall(b"\x05" + _counted(methods))
    version, method = _receive(line, 2)
    if version != 5:
        raise ConnectionError("it does not speak SOCKS5")
    if method not in methods:
        raise ConnectionError("it wants a user and a password")
    if method == _PASSWORD:
        line.sendall(b"\x01" + _counted(proxy.user.encode()) + _counted(proxy.password.encode()))
        if _receive(line, 2)[1]:
            raise ConnectionError("it refused the user and password")


def _connect(line: socket.socket, target: URL) -> None:
    host = target.raw_host or ""
    try:
        packed = ip_address(host).packed
        address = bytes([_IPV4 if len(packed) == 4 else _IPV6]) + packed
    except ValueError:
        address = bytes([_NAME]) + _counted(host.encode())  # the proxy resolves it
    line.sendall(b"\x05\x01\x00" + address + (target.port or 0).to_bytes(2))
    _, failure, _, form = _receive(line, 4)
    if failure:
        raise ConnectionError(f"it could not connect (SOCKS error {failure})")
    _receive(line, ({_IPV4: 4, _IPV6: 16}.get(form) or _receive(line, 1)[0]) + 2)


def _counted(content: bytes) -> bytes:
    if len(content) > 255:
        raise ConnectionError("a name or a password is over 255 bytes long")
    return bytes([len(content)]) + content


def _receive(line: socket.socket, size: int) -> bytes:
    content = b""
    while len(content) < size:
        if not (part := line.recv(size - len(content))):
            raise ConnectionError("it hung up")
        content += part
    return content
