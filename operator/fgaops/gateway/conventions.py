"""What holds for every route: errors in one shape, request IDs, and the decision log."""

import logging
import os
from collections.abc import Callable

from aiohttp import web
from aiohttp.typedefs import Handler, Middleware

from fgaops.gateway import journal
from fgaops.gateway.replies import SETTINGS, ApiError, as_api_error, reply
from fgaops.gateway.rows import handler as rows
from fgaops.gateway.rows.sql import NO_ROWS
from fgaops.gateway.site import Site
from fgaops.openfga.errors import OpenFGAError
from fgaops.resources.conditions import bounded
from fgaops.runtime.monitoring import MONITORING_PATHS

log = logging.getLogger(__name__)

_REQUEST_ID = "X-Request-ID"


def conventions(site: Site, is_synced: Callable[[], bool]) -> Middleware:
    @web.middleware
    async def apply(request: web.Request, handler: Handler) -> web.StreamResponse:
        request[SETTINGS] = config = site.config
        try:
            if not is_synced() and request.path not in MONITORING_PATHS:
                raise ApiError(503, "starting", "the gateway has not read the cluster yet")
            response = await handler(request)
        except Exception as error:
            failure = _explained(error, request)
            # A caller that read a missing filter as null would show every row.
            closed = {"filter_expression": NO_ROWS} if request.path.endswith(rows.PATH) else {}
            response = reply({"error": failure.body, **closed}, failure.status)
        if response.status == 401:
            response.headers["WWW-Authenticate"] = "Bearer"
        if config.decision_log:
            request_id = request.headers.get(_REQUEST_ID) or os.urandom(12).hex()
            response.headers[_REQUEST_ID] = request_id
            caller = site.access.caller(request)
            common = {"request_id": bounded(request_id, 200), "caller": caller and caller.name}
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
