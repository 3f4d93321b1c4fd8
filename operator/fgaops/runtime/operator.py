"""Starts the operator, leads when it may, and hands over when told to stop."""

import asyncio
import logging
import math
from contextlib import suppress
from dataclasses import dataclass

from aiohttp import web
from prometheus_client import REGISTRY

from fgaops.cluster.api import Api
from fgaops.cluster.cache import Cache
from fgaops.cluster.errors import ClusterError
from fgaops.cluster.events import Events
from fgaops.cluster.lease import Fence, Lease, Marks
from fgaops.cluster.objects import Objects
from fgaops.language.model import digest_of
from fgaops.openfga.client import ClientOptions
from fgaops.openfga.pool import Pool
from fgaops.planning.tuning import Tuning
from fgaops.reconcile.audit import Audit
from fgaops.reconcile.context import Context
from fgaops.reconcile.registry import Registry
from fgaops.resources.names import DECLARED_KINDS, Kind, Ref
from fgaops.runtime.gauges import OperatorGauges
from fgaops.runtime.monitoring import monitoring_routes
from fgaops.runtime.process import ServiceOptions, listen, supervise
from fgaops.runtime.queue import Queue
from fgaops.runtime.watcher import Watcher

log = logging.getLogger(__name__)

_WATCHED = (*DECLARED_KINDS, Kind.REVISION, Kind.CONFIG_MAP, Kind.SECRET)
_DRAIN_SECONDS = 1.0
_LAST_REPLIES_SECONDS = 0.3


@dataclass(frozen=True)
class Options:
    service: ServiceOptions
    tuning: Tuning
    leader_elect: bool
    lease_name: str | None
    lease_namespace: str | None
    lease_duration: int
    lease_marks: Marks
    audit_log: bool


async def operate(options: Options) -> None:
    async with Api(options.service.login) as api:
        await api.require_crds()
        await _Operator(options, api).run()


def _lease_name(options: Options) -> str:
    """Operators of different namespaces must not wait for each other."""
    namespaces = sorted(options.service.namespaces)
    return options.lease_name or "fgaops" + (f"-{digest_of(namespaces)[-8:]}" if namespaces else "")


class _Operator:
    def __init__(self, options: Options, api: Api) -> None:
        cache, self._fence = Cache(), Fence()
        api.guard_write, api.throttle.is_lease_due = self._fence.writing, self._fence.is_due
        lease = Ref(options.lease_namespace or api.credentials.namespace, _lease_name(options))
        self._options = options
        self._lease = Lease(api, lease, options.lease_duration, self._fence, options.lease_marks)
        self._watcher = Watcher(
            api, cache, _WATCHED, options.service.namespaces, options.service.watch_timeout
        )
        self._context = Context(
            tuning=options.tuning,
            servers=options.service.servers,
            cache=cache,
            objects=Objects(api, cache),
            events=Events(api, lease),
            pool=Pool(
                ClientOptions(options.service.openfga_timeout, guard_write=self._fence.writing)
            ),
            registry=Registry(cache),
            install=str(lease),
            skew=api.skew,
            audit=Audit(options.audit_log),
        )
        self._queue = Queue(self._context)
        REGISTRY.register(OperatorGauges(cache, self._queue, self._fence))

    async def run(self) -> None:
        app = web.Application()
        app.add_routes(monitoring_routes(self._is_alive, lambda: self._watcher.is_synced))
        await listen(app, self._options.service.listen)
        leading, context = asyncio.create_task(self._lead()), self._context
        await supervise([self._watcher.run(), leading, context.events.run(), context.pool.tidy()])
        await self._hand_over(leading)

    def _is_alive(self) -> bool:
        return self._watcher.is_healthy and not self._queue.is_stuck

    async def _lead(self) -> None:
        await self._watcher.sync()
        resyncing = self._watcher.keep_in_sync(self._options.service.resync_interval)
        await asyncio.gather(resyncing, self._win_and_work())

    async def _win_and_work(self) -> None:
        if self._options.leader_elect:
            waited = await self._lease.acquire()
            await asyncio.gather(self._lease.keep(), self._work(catch_up=waited))
        else:
            self._fence.open_until = math.inf
            await self._work(catch_up=False)

    async def _work(self, *, catch_up: bool) -> None:
        if catch_up:  # with the last leader's last writes
            await self._watcher.sync()
        log.info(
            "Reconciling in %s", ", ".join(self._options.service.namespaces) or "every namespace"
        )
        await self._queue.run()

    async def _hand_over(self, leading: asyncio.Task[None]) -> None:
        log.info("Stopping")
        was_leading = self._fence.is_open
        with suppress(TimeoutError):
            async with asyncio.timeout(_DRAIN_SECONDS):
                await self._queue.drain()
                await self._context.events.flush()
        leading.cancel()
        self._fence.close()
        if not (was_leading and self._options.leader_elect):
            return
        try:
            # A write with no answer yet could land under the next leader; let the Lease run out.
            await asyncio.wait_for(self._fence.writes_ended(), _LAST_REPLIES_SECONDS)
            await asyncio.wait_for(self._lease.release(), _DRAIN_SECONDS)
        except (TimeoutError, ClusterError):
            log.warning("The Lease was not released; it will expire")
