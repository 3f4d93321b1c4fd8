"""Health and metrics over HTTP."""

from collections.abc import Awaitable, Callable

from aiohttp import web
from prometheus_client import CONTENT_TYPE_LATEST, disable_created_metrics, generate_latest

Handler = Callable[[web.Request], Awaitable[web.Response]]
MONITORING_PATHS = ("/healthz", "/readyz", "/metrics")


def monitoring_routes(
    is_alive: Callable[[], bool], is_ready: Callable[[], bool]
) -> list[web.RouteDef]:
    disable_created_metrics()  # type: ignore[no-untyped-call]
    return list(map(web.get, MONITORING_PATHS, (_probe(is_alive), _probe(is_ready), _metrics)))


def _probe(passes: Callable[[], bool]) -> Handler:
    async def handle(_: web.Request) -> web.Response:
        return web.Response(text="ok\n") if passes() else web.Response(text="no\n", status=503)

    return handle


async def _metrics(_: web.Request) -> web.Response:
    return web.Response(body=generate_latest(), headers={"content-type": CONTENT_TYPE_LATEST})
