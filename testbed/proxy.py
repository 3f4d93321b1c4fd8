"""A recording proxy that injects faults, for OpenFGA or the API server."""

import asyncio
import ssl
import threading
from collections.abc import AsyncIterator, Awaitable, Callable, Iterator, Mapping
from contextlib import asynccontextmanager, contextmanager, suppress
from dataclasses import dataclass, field

import aiohttp
from aiohttp import web

from testbed.pki import Certificate
from testbed.processes import free_port

_HOP_HEADERS = ("host", "content-length", "transfer-encoding", "connection", "accept-encoding")


@dataclass(frozen=True)
class Call:
    method: str
    path: str
    query: str
    body: bytes
    authorization: str
    headers: Mapping[str, str] = field(default_factory=dict)

    @property
    def is_watch(self) -> bool:
        return "watch=true" in self.query

    @property
    def is_tuple_write(self) -> bool:
        return self.path.endswith("/write")

    @property
    def is_model_write(self) -> bool:
        return self.method == "POST" and self.path.endswith("/authorization-models")


@dataclass(frozen=True)
class Fault:
    """Without `forward`, the server never sees the call. Without `status`, the line goes dead."""

    status: int | None = None
    forward: bool = False
    delay: float = 0
    headers: dict[str, str] = field(default_factory=dict)
    body: str = ""


LOST_REPLY = Fault(forward=True)
DOWN = Fault()
HANG = Fault(delay=3600)


class Proxy:
    def __init__(
        self, target: str, certificate: Certificate | None, trust: ssl.SSLContext | bool
    ) -> None:
        self.port = free_port()
        self.url = f"{'https' if certificate else 'http'}://127.0.0.1:{self.port}"
        self.calls: list[Call] = []
        self.fault: Callable[[Call], Fault | None] = lambda _: None
        """Decides for each call, on the proxy's thread."""
        self.after_write: Callable[[], object] | None = None
        """Called after each Write or new model that reached OpenFGA, before the next may."""
        self.target = target
        self._one_write = asyncio.Lock()
        self._trust = trust
        self._watch_generation = 0
        self._stalled_before = 0

    def fail(self, fault: Fault, when: Callable[[Call], object], times: int = 10**9) -> None:
        chances = iter(range(times))
        self.fault = lambda call: fault if when(call) and next(chances, None) is not None else None

    def heal(self) -> None:
        self.fault = lambda _: None

    def cut_watches(self) -> None:
        self._watch_generation += 1

    def stall_watches(self) -> None:
        """The watches that are open now stay open, and never deliver again."""
        self._watch_generation += 1
        self._stalled_before = self._watch_generation

    async def handle(
        self, request: web.Request, session: aiohttp.ClientSession
    ) -> web.StreamResponse:
        authorization = request.headers.get("authorization", "")
        body = await request.read()
        call = Call(
            request.method, request.path, request.query_string, body, authorization, request.headers
        )
        self.calls.append(call)
        fault = self.fault(call)
        if fault is None or fault.forward:
            headers = {k: v for k, v in request.headers.items() if k.lower() not in _HOP_HEADERS}
            url = self.target + request.raw_path
            with suppress(aiohttp.ClientError, ConnectionError):
                async with (
                    self._observed(call),
                    session.request(
                        call.method, url, data=body or None, headers=headers, ssl=self._trust
                    ) as answer,
                ):
                    if fault is None:
                        return await self._relay(request, call, answer)
                    await answer.read()
        if fault:
            await asyncio.sleep(fault.delay)
        if fault and fault.status:
            return web.Response(status=fault.status, headers=fault.headers, text=fault.body)
        if request.transport:
            request.transport.abort()
        return web.Response()

    @asynccontextmanager
    async def _observed(self, call: Call) -> AsyncIterator[None]:
        after_write = self.after_write
        if after_write is None or not (call.is_tuple_write or call.is_model_write):
            yield
            return
        async with self._one_write:
            try:
                yield
            finally:
                after_write()  # it blocks the proxy, so the store stands still

    async def _relay(
        self, request: web.Request, call: Call, answer: aiohttp.ClientResponse
    ) -> web.StreamResponse:
        if not call.is_watch:
            content, kind = await answer.read(), answer.content_type
            return web.Response(status=answer.status, body=content, content_type=kind)
        generation, response = self._watch_generation, web.StreamResponse(status=answer.status)
        await response.prepare(request)
        while generation == self._watch_generation and not answer.content.at_eof():
            with suppress(TimeoutError):
                chunk = await asyncio.wait_for(answer.content.readany(), 0.1)
                if generation == self._watch_generation:
                    await response.write(chunk)
        if generation < self._stalled_before:
            await asyncio.sleep(3600)
        if not answer.content.at_eof():
            raise ConnectionError
        return response


@contextmanager
def running_proxy(target: str, certificate: Certificate | None = None) -> Iterator[Proxy]:
    """With `certificate`, serves TLS, and trusts a target that shows the same one."""
    proxy = Proxy(target, certificate, certificate.client_context() if certificate else True)
    sessions: list[aiohttp.ClientSession] = []

    async def handle(request: web.Request) -> web.StreamResponse:
        if not sessions:
            connector, timeout = aiohttp.TCPConnector(limit=0), aiohttp.ClientTimeout()
            sessions.append(aiohttp.ClientSession(connector=connector, timeout=timeout))
        return await proxy.handle(request, sessions[0])

    async def close(_: web.Application) -> None:
        for session in sessions:
            await session.close()

    with serving(handle, proxy.port, certificate, close):
        yield proxy


@contextmanager
def serving(
    handle: Callable[[web.Request], Awaitable[web.StreamResponse]],
    port: int,
    certificate: Certificate | None = None,
    on_cleanup: Callable[[web.Application], Awaitable[None]] | None = None,
) -> Iterator[None]:
    """Answer every request on a loopback port with `handle`, from a thread."""
    app = web.Application(client_max_size=2**26)
    app.router.add_route("*", "/{path:.*}", handle)
    if on_cleanup:
        app.on_cleanup.append(on_cleanup)
    loop = asyncio.new_event_loop()
    runner = web.AppRunner(app, access_log=None, shutdown_timeout=0.01, handler_cancellation=True)
    loop.run_until_complete(runner.setup())
    context = certificate.server_context() if certificate else None
    loop.run_until_complete(web.TCPSite(runner, "127.0.0.1", port, ssl_context=context).start())
    thread = threading.Thread(target=loop.run_forever, daemon=True)
    thread.start()
    try:
        yield
    finally:
        asyncio.run_coroutine_threadsafe(runner.cleanup(), loop).result(30)
        loop.call_soon_threadsafe(loop.stop)
        thread.join()
        loop.close()
