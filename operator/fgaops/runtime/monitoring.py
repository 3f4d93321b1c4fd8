"""Health and metrics over HTTP."""

from collections import Counter
from collections.abc import Awaitable, Callable, Iterator

from aiohttp import web
from prometheus_client import CONTENT_TYPE_LATEST, disable_created_metrics, generate_latest
from prometheus_client.core import GaugeMetricFamily
from prometheus_client.registry import Collector

from fgaops.cluster.cache import Cache
from fgaops.cluster.lease import Fence
from fgaops.resources.conditions import Reason, ready_condition
from fgaops.resources.names import RECONCILED_KINDS
from fgaops.resources.resource import Resource
from fgaops.runtime.queue import Queue

Handler = Callable[[web.Request], Awaitable[web.Response]]
MONITORING_PATHS = ("/healthz", "/readyz", "/metrics")
_STATES = ("ready", "reconciling", "stalled", "suspended")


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


class OperatorGauges(Collector):
    def __init__(self, cache: Cache, queue: Queue, fence: Fence) -> None:
        self._cache = cache
        self._queue = queue
        self._fence = fence

    def collect(self) -> Iterator[GaugeMetricFamily]:
        yield GaugeMetricFamily("fgaops_leader", "1 while this replica leads.", self._fence.is_open)
        yield GaugeMetricFamily("fgaops_queue_depth", "Resources waiting.", self._queue.depth)
        resources = GaugeMetricFamily("fgaops_resources", "By state.", labels=["kind", "state"])
        deleting = GaugeMetricFamily("fgaops_resources_deleting", "Not yet gone.", labels=["kind"])
        for kind in RECONCILED_KINDS:
            counts = Counter(map(_state, self._cache.all(kind)))
            for state in _STATES:
                resources.add_metric([kind.value, state], counts[state])
            deleting.add_metric([kind.value], sum(r.deleting for r in self._cache.all(kind)))
        yield from (resources, deleting)


def _state(resource: Resource) -> str:
    if resource.is_ready:
        return "ready"
    if ready_condition(resource.status).get("reason") == Reason.SUSPENDED:
        return "suspended"
    stalled = any(c["type"] == "Stalled" for c in resource.status.get("conditions", ()))
    return "stalled" if stalled else "reconciling"
