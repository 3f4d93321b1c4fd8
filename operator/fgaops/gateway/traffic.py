"""What Prometheus and the log are told about requests."""

import logging
from functools import cache

from aiohttp import web
from cachetools import TTLCache
from prometheus_client import Counter, Histogram

from fgaops.gateway.access import CALLER, MODEL_PATH
from fgaops.gateway.forward import original
from fgaops.gateway.replies import FAILED, ApiError
from fgaops.resources.conditions import bounded

log = logging.getLogger(__name__)

_REQUESTS = Counter("fgaops_gateway_requests", "Requests to the gateway.", ["route", "status"])
_ERRORS = Counter(
    "fgaops_gateway_errors", "Requests that failed through no fault of the caller.", ["route"]
)
_SECONDS = Histogram(
    "fgaops_gateway_request_seconds",
    "Time of a request.",
    ["route"],
    buckets=(0.001, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 1, 3, 10),
)
_lately_refused: TTLCache[tuple[object, ...], None] = TTLCache(1000, ttl=10)


def count(request: web.Request, response: web.StreamResponse, seconds: float) -> None:
    requests, errors, times = _series(_route_of(request), response.status)
    requests.inc()
    if response.status >= 500 or request.get(FAILED):
        errors.inc()
    if not response.prepared:  # a watch lasts as long as its client likes
        times.observe(seconds)


def log_refusal(request: web.Request, error: ApiError) -> None:
    """Once in a while for each kind, and never with the token."""
    name = caller.label if (caller := request.get(CALLER)) else "an unknown caller"
    kind = request.remote, name, _route_of(request)
    if kind not in _lately_refused and len(_lately_refused) < _lately_refused.maxsize:
        _lately_refused[kind] = None
        path, why = bounded(request.rel_url.raw_path, 300), error.body["message"]
        log.warning("Refused %s from %s at %s with %d: %r", name, kind[0], path, error.status, why)


def _route_of(request: web.Request) -> str:
    """Without the names of a namespace and a model, which must not become labels."""
    resource = request.match_info.route.resource
    return _plain(resource.canonical) if resource else "other"


@cache
def _plain(template: str) -> str:
    if template.startswith(original.PATH):
        return original.PATH
    return template.replace(MODEL_PATH, "") or template


@cache
def _series(route: str, status: int) -> tuple[Counter, Counter, Histogram]:
    return _REQUESTS.labels(route, status), _ERRORS.labels(route), _SECONDS.labels(route)
