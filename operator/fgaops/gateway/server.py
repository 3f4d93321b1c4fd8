"""Starts the gateway."""

import logging
from collections.abc import Callable
from dataclasses import dataclass

from aiohttp import web
from aiohttp.typedefs import Handler, Middleware

from fgaops.cluster.api import Api
from fgaops.cluster.cache import Cache
from fgaops.gateway.access import MODEL_PATH, Access
from fgaops.gateway.authzen.evaluation import Evaluation
from fgaops.gateway.authzen.routes import authzen_routes
from fgaops.gateway.authzen.search import Search
from fgaops.gateway.config import Config
from fgaops.gateway.decisions import Decisions
from fgaops.gateway.directory import Directory
from fgaops.gateway.discovery import Discovery
from fgaops.gateway.forward import handler as forward
from fgaops.gateway.replies import ApiError, from_openfga, reply
from fgaops.gateway.rows import handler as rows
from fgaops.gateway.rows.sql import NO_ROWS
from fgaops.openfga.client import ClientOptions
from fgaops.openfga.errors import OpenFGAError
from fgaops.openfga.pool import Pool
from fgaops.resources.names import Kind
from fgaops.runtime.monitoring import MONITORING_PATHS, monitoring_routes
from fgaops.runtime.process import ServiceOptions, listen, supervise
from fgaops.runtime.watcher import Watcher

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Options:
    service: ServiceOptions
    config: Config
    no_auth: bool
    read_secrets: bool


async def serve(options: Options) -> None:
    service, cache = options.service, Cache()
    kinds = [Kind.STORE, Kind.MODEL, Kind.REVISION, *[Kind.SECRET] * options.read_secrets]
    async with Api(service.login) as api:
        await api.require_crds()
        watcher = Watcher(api, cache, kinds, service.namespaces, service.watch_timeout)
        pool = Pool(ClientOptions(service.openfga_timeout, attempts=1, connections=128))
        app = web.Application(
            middlewares=[_conventions(lambda: watcher.is_synced)],
            client_max_size=options.config.limits.body_bytes,
        )
        app.add_routes(monitoring_routes(lambda: watcher.is_healthy, lambda: watcher.is_synced))
        app.add_routes(_routes(options, Directory(cache, service.servers, pool)))
        runner = await listen(app, service.listen)

        async def follow() -> None:
            await watcher.sync()
            await watcher.keep_in_sync(service.resync_interval)

        await supervise([*await watcher.start(), follow(), pool.tidy()])
        await runner.cleanup()


def _routes(options: Options, directory: Directory) -> list[web.RouteDef]:
    config = options.config
    access, decisions = Access(config, is_open=options.no_auth), Decisions(config.cache)
    discovery = Discovery(access, directory, config.limits)
    evaluation = Evaluation(access, directory, decisions, config)
    forward_auth = forward.ForwardAuth(config, directory, decisions)
    row_filters = rows.RowFilters(access, directory, config.row_filter)
    return [
        web.route("*", forward.PATH, forward_auth.handle),
        web.route("*", forward.PATH + r"/{path:[\s\S]*}", forward_auth.handle),
        web.get("/namespaces/{namespace}/models", discovery.list_models),
        web.get(MODEL_PATH, discovery.get_model),
        *authzen_routes(evaluation, Search(access, directory, config), config),
        *(web.post(base + rows.PATH, row_filters.handle) for base in ("", MODEL_PATH)),
    ]


def _conventions(is_synced: Callable[[], bool]) -> Middleware:
    @web.middleware
    async def apply(request: web.Request, handler: Handler) -> web.StreamResponse:
        try:
            if not is_synced() and request.path not in MONITORING_PATHS:
                raise ApiError(503, "starting", "the gateway has not read the cluster yet")
            response = await handler(request)
        except Exception as error:
            failure = _as_api_error(error, request)
            # A caller that read a missing filter as null would show every row.
            closed = {"filter_expression": NO_ROWS} if request.path.endswith(rows.PATH) else {}
            response = reply({"error": failure.body, **closed}, failure.status)
        if response.status == 401:
            response.headers["WWW-Authenticate"] = "Bearer"
        if request_id := request.headers.get("X-Request-ID"):
            response.headers["X-Request-ID"] = request_id
        return response

    return apply


def _as_api_error(error: Exception, request: web.Request) -> ApiError:
    if isinstance(error, ApiError):
        return error
    if isinstance(error, OpenFGAError):
        return from_openfga(error)
    if isinstance(error, web.HTTPRequestEntityTooLarge):
        return ApiError(413, "body_too_large", f"a body may hold {request.client_max_size:,} bytes")
    if isinstance(error, web.HTTPException):
        return ApiError(error.status, error.reason.lower().replace(" ", "_"), error.reason)
    if isinstance(error, ConnectionError | web.RequestPayloadError):
        return ApiError(400, "invalid_request", "the body could not be read")
    log.error("Unexpected error on %s", request.path, exc_info=error)
    return ApiError(500, "internal_error", "the gateway's log has the details")
