"""What holds for every route: errors in one shape, request IDs, traces, counts and logs."""

import logging
import os
import time
from collections.abc import Callable

from aiohttp import web
from aiohttp.typedefs import Handler, Middleware

from fgaops.gateway import journal, traffic
from fgaops.gateway.access import CALLER
from fgaops.gateway.replies import SETTINGS, ApiError, as_api_error, reply
from fgaops.gateway.rows import handler as rows
from fgaops.gateway.rows.sql import NO_ROWS
from fgaops.gateway.site import Site
from fgaops.openfga.errors import OpenFGAError
from fgaops.openfga.tracing import tracing
from fgaops.resources.conditions import bounded
from fgaops.runtime.monitoring import MONITORING_PATHS

log = logging.getLogger(__name__)

_REQUEST_ID = "X-Request-ID"


def conventions(site: Site, is_synced: Callable[[], bool]) -> Middleware:
    @web.middleware
    async def apply(request: web.Request, handler: Handler) -> web.StreamResponse:
        request[SETTINGS] = config = site.config
        started, is_monitoring = time.monotonic(), request.path in MONITORING_PATHS
        try:
            if not (is_synced() or is_monitoring):
                raise ApiError(503, "starting", "the gateway has not read the cluster yet")
            with tracing(request.headers):
                response = await handler(request)
        except Exception as error:
            failure = _explained(error, request)
            if failure.status in (401, 403):
                traffic.log_refusal(request, failure)
            # A caller that read a missing filter as null would show every row.
            closed = {"filter_expression": NO_ROWS} if request.path.endswith(rows.PATH) else {}
            response = reply({"error": failure.body, **closed}, failure.status)
        if response.status == 401:
            response.headers["WWW-Authenticate"] = "Bearer"
        if not is_monitoring:
            traffic.count(request, response, time.monotonic() - started)
        if config.decision_log or journal.has_a_shadow(request):
            request_id = request.headers.get(_REQUEST_ID) or os.urandom(12).hex()
            response.headers[_REQUEST_ID] = request_id
            caller = request.get(CALLER)
            name = caller and (caller.name or caller.service_account)
            common = {"request_id": bounded(request_id, 200), "caller": name}
            journal.write(request, common | {"status": response.status})
        return response

    return apply


async def echo_request_id(request: web.Request, response: web.StreamResponse) -> None:
    if request_id := request.headers.get(_REQUEST_ID):
        response.headers[_REQUEST_ID] = request_id


def _explained(error: Exception, request: web.Request) -> ApiError:
    if isinstance(error, ApiError | OpenFGAError):
        return as_api_error(error)
    if isinstance(error, web.HTTPException):
        return ApiError(error.status, error.reason.lower().replace(" ", "_"), error.reason)
    if isinstance(error, ConnectionError | web.RequestPayloadError):
        return ApiError(400, "invalid_request", "the body could not be read")
    log.error("Unexpected error on %s", request.path, exc_info=error)
    return ApiError(500, "internal_error", "the gateway's log has the details")
