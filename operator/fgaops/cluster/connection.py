"""The one way to the API server, for requests and watches alike, with credentials kept fresh."""

import asyncio
import logging
import time
from ssl import SSLContext
from typing import Any, cast

import aiohttp
from aiohttp import ClientHandlerType, ClientRequest, ClientResponse
from aiohttp.client_reqrep import ConnectionKey

from fgaops.cluster.credentials import Credentials, Loader, Login
from fgaops.cluster.errors import LoginError
from fgaops.network.socks import SocksConnector

log = logging.getLogger(__name__)

_RELOAD_SECONDS = 60
_PAUSE_SECONDS = 0.2  # between loads, or a run of 401s becomes a storm
_PAUSE_AFTER_FAILURE_SECONDS = 1


class _Request(ClientRequest):
    """Its TLS settings are chosen as it is sent, since certificates rotate."""

    tls: SSLContext

    @property
    def ssl(self) -> SSLContext:
        return self.tls

    @property
    def connection_key(self) -> ConnectionKey:
        return super().connection_key._replace(ssl=self.tls)


class Connection:
    def __init__(self, login: Login) -> None:
        self._loader = Loader(login)
        self.credentials = self._loader.load()
        self._loaded_at = time.monotonic()
        self._refused: Credentials | None = None
        self._loading: asyncio.Task[LoginError | None] | None = None

    def new_connector(self) -> aiohttp.TCPConnector:
        proxy = self.credentials.route.proxy
        return SocksConnector(proxy) if proxy and proxy.is_socks else aiohttp.TCPConnector(limit=0)

    def session(
        self,
        *outer: aiohttp.ClientMiddlewareType,
        lent: aiohttp.TCPConnector | None = None,
        **options: Any,
    ) -> aiohttp.ClientSession:
        """Sends the credentials of the moment; call `refresh` before each request."""
        return aiohttp.ClientSession(
            connector=lent or self.new_connector(),
            connector_owner=lent is None,
            cookie_jar=aiohttp.DummyCookieJar(),
            middlewares=(*outer, self._send),
            request_class=_Request,
            **options,
        )

    async def refresh(self) -> None:
        """Raises rather than leave credentials in place that are known to be no good."""
        if self._are_good() and time.monotonic() - self._loaded_at < _RELOAD_SECONDS:
            return
        if self._loading is None or self._loading.done():
            self._loading = asyncio.create_task(self._reload())
        if failure := await asyncio.shield(self._loading):  # a plugin outlasts an impatient caller
            raise LoginError(str(failure))

    def _are_good(self) -> bool:
        return self.credentials is not self._refused and not self.credentials.proof.has_expired

    async def _reload(self) -> LoginError | None:
        await asyncio.sleep(self._loaded_at + _PAUSE_SECONDS - time.monotonic())
        was_refused = self.credentials is self._refused
        try:
            self.credentials = await asyncio.to_thread(self._loader.reload, was_refused=was_refused)
        except LoginError as error:
            if not self._are_good():
                await asyncio.sleep(_PAUSE_AFTER_FAILURE_SECONDS)
                return error
            log.warning("Keeping the credentials in use: %s", error)
        finally:
            self._loaded_at = time.monotonic()
        return None

    async def _send(self, request: ClientRequest, send: ClientHandlerType) -> ClientResponse:
        credentials = self.credentials
        _address(cast("_Request", request), credentials)
        try:
            response = await send(request)
        except aiohttp.ClientHttpProxyError as error:  # which holds the proxy's password
            message = f"the proxy {request.proxy} answered {error.status}"
            raise aiohttp.ClientConnectionError(message) from None
        if response.status == 401 and credentials is self.credentials:
            self._refused = credentials
        return response


def _address(request: _Request, credentials: Credentials) -> None:
    server, proxy, url = credentials.route.server, credentials.route.proxy, request.url
    if (url.scheme, url.host, url.port) != (server.scheme, server.host, server.port):
        raise aiohttp.ClientConnectionError("the server redirects to another; name that one")
    request.headers.update(credentials.headers)
    request.server_hostname = credentials.server_name
    request.tls = credentials.tls
    if proxy and not proxy.is_socks:
        request.update_proxy(proxy.url, None, proxy.headers)
        if not request.is_ssl():
            request.headers.update(proxy.headers)
