"""One life of the operator: its real queue, workers and clients, on lines that can fail."""

import asyncio
import json
import random
from unittest import mock

from fgaops.cluster.api import Api, _Reply
from fgaops.cluster.cache import Cache
from fgaops.cluster.errors import ClusterError
from fgaops.cluster.events import Events
from fgaops.cluster.objects import Objects
from fgaops.cluster.throttle import Throttle
from fgaops.connections.servers import OwnServer, Servers
from fgaops.openfga.client import ClientOptions
from fgaops.openfga.errors import OutageError, Response
from fgaops.openfga.pool import Pool
from fgaops.planning.tuning import Tuning
from fgaops.reconcile.context import Context
from fgaops.reconcile.registry import Registry
from fgaops.resources.names import Kind, Ref
from fgaops.resources.resource import Resource
from fgaops.runtime.queue import Queue

LATENCY = 0.004
SLOW_SECONDS = 4
URL = "http://127.0.0.1:1"
_TUNING = Tuning(check_interval=3600)  # or the regular check would hide a lost wake-up
_STATUS_CALLS = {"fgatuples": "tuple status", "fgamodels": "model status", "fgamodules": "revision"}
_STATUS_CALLS |= {"fgastores": "store status", "configmaps": "ids", "fgamodelrevisions": "revision"}


class Process:
    def __init__(self, world):
        self.world, self.cache, self.is_dead = world, Cache(), False
        random.seed(0)
        api, pool, server = _Api(self), Pool(ClientOptions()), OwnServer(URL)
        with mock.patch("fgaops.openfga.client.Http", return_value=_Http(self)):
            pool.client(server.endpoint())
        events = Events(api, Ref("fgaops", "fgaops"))
        objects, registry = Objects(api, self.cache), Registry(self.cache)
        context = Context(_TUNING, Servers(server), self.cache, objects, events, pool, registry)
        for (kind, *_), body in world.kubernetes.objects.items():
            self.cache.observe(Resource.of(Kind(kind), body))
        self.queue = Queue(context)
        self.tasks = [asyncio.create_task(job) for job in (self.queue.run(), events.run())]

    def watch(self, kind, body, is_gone):
        resource = Resource.of(Kind(kind), body)
        if is_gone:
            self.cache.forget(resource.kind, resource.ref, resource.uid)
        else:
            self.cache.observe(resource)

    async def kill(self):
        self.is_dead = True
        while tasks := asyncio.all_tasks() - {asyncio.current_task()}:
            for task in tasks:
                task.cancel()
            await asyncio.sleep(0)

    async def call(self, name, send):
        """Returns the reply; None if it was lost, or how the call failed."""
        if self.is_dead:
            raise asyncio.CancelledError
        fault, replies = self.world.fault_for(name), []
        if fault in ("slow", "hung"):
            await asyncio.sleep(SLOW_SECONDS)
            fault = None if fault == "slow" else "failed"
        if fault in (None, "lost"):  # once it is on its way, a kill does not stop it
            arrive = lambda: replies.append(self.world.arrive(name, send))  # noqa: E731
            asyncio.get_running_loop().call_later(LATENCY, arrive)
        await asyncio.sleep(2 * LATENCY)
        return fault or replies[0]


class _Api(Api):
    def __init__(self, process):
        self.connection, self._process, self.throttle = self, process, Throttle()

    async def refresh(self):
        pass

    async def _send(self, method, path, body, query, accept):
        name = (
            ""
            if method == "GET"
            else _STATUS_CALLS.get(path.split("/namespaces/")[1].split("/")[1])
        )
        if (method, name) == ("PATCH", "tuple status") and self._process.world.faults.get(
            "finalizer"
        ):
            name = "finalizer"
        body = json.loads(json.dumps(body))
        world = self._process.world
        reply = await self._process.call(name, lambda: world.to_kubernetes(method, path, body))
        if reply == "lost":
            raise ClusterError("cannot reach Kubernetes")
        if isinstance(reply, str):
            return _Reply(403 if reply == "refused" else 500, {"message": reply}, None)
        return _Reply(*reply, None)


class _Http:
    def __init__(self, process):
        self._process = process

    async def send(self, method, url, *, headers, content, params):
        path, fields = url.removeprefix(URL), json.loads(content) if content else params
        names = {"write": "tuple write", "authorization-models": "model write"}
        name = names.get(path.rpartition("/")[2], "read") if method == "POST" else "read"
        world = self._process.world
        reply = await self._process.call(name, lambda: world.to_openfga(method, path, fields))
        if reply == "lost":
            raise OutageError("the connection failed")
        if reply == "refused":
            reply = 401, {"code": "forbidden", "message": "refused"}
        elif reply == "failed":
            reply = 500, {"code": "internal_error", "message": "failed"}
        return Response(reply[0], {}), json.dumps(reply[1]).encode()
