"""The operator's gauges, worked out at each scrape."""

from collections import Counter
from collections.abc import Iterator

from prometheus_client.core import GaugeMetricFamily
from prometheus_client.registry import Collector

from fgaops.cluster.cache import Cache
from fgaops.cluster.lease import Fence
from fgaops.resources.conditions import Reason, ready_condition
from fgaops.resources.names import DECLARED_KINDS, Kind
from fgaops.resources.resource import Resource
from fgaops.runtime.queue import Queue

_STATES = ("ready", "reconciling", "stalled", "suspended")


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
        for kind in DECLARED_KINDS:
            counts = Counter(map(_state, self._cache.all(kind)))
            for state in _STATES:
                resources.add_metric([kind.value, state], counts[state])
            deleting.add_metric([kind.value], sum(r.deleting for r in self._cache.all(kind)))
        yield from (resources, deleting)
        holds = (store.status.get("heldRevocations", {}) for store in self._cache.all(Kind.STORE))
        held = sum(hold.get("count", 0) for hold in holds)
        yield GaugeMetricFamily("fgaops_revocations_held", "Waiting for approval.", held)


def _state(resource: Resource) -> str:
    if resource.is_ready:
        return "ready"
    if ready_condition(resource.status).get("reason") == Reason.SUSPENDED:
        return "suspended"
    stalled = any(c["type"] == "Stalled" for c in resource.status.get("conditions", ()))
    return "stalled" if stalled else "reconciling"
