"""The real worker and a real OpenFGA, one pass at a time. Only the API server is a stand-in."""

import asyncio
import copy
import itertools
from contextlib import suppress

from fgaops.cluster.cache import Cache
from fgaops.cluster.errors import ClusterError, StaleError
from fgaops.cluster.events import Events
from fgaops.cluster.objects import Objects
from fgaops.connections.servers import OwnServer, Servers
from fgaops.language.compiler import compile_dsl
from fgaops.language.source import Source
from fgaops.openfga.client import ClientOptions
from fgaops.openfga.errors import OutageError, UnavailableError
from fgaops.openfga.pool import Pool
from fgaops.openfga.store import Store
from fgaops.planning.tuning import Tuning
from fgaops.reconcile import backlog
from fgaops.reconcile.context import Context
from fgaops.reconcile.registry import Registry
from fgaops.reconcile.worker import Worker
from fgaops.resources.names import Kind, Ref
from fgaops.resources.resource import Resource
from tests.e2e.space import entries, ready_of

STORE = Ref("n", "s")


class Killed(BaseException):
    pass


class Cluster:
    """Versions, finalizers and status, with failures before and after a write takes effect."""

    def __init__(self, fails):
        self.bodies, self.fails, self._clock = {}, fails, itertools.count(1)

    def apply(self, kind, name, spec):
        meta = {"namespace": "n", "name": name, "uid": f"uid-{next(self._clock)}", "generation": 0}
        meta["creationTimestamp"] = f"{next(self._clock):09}"
        new = {"metadata": meta, "status": {"observedGeneration": -1}}
        body = self.bodies.setdefault((kind, Ref("n", name)), new)
        body["spec"] = spec
        self._changed(kind, body, generation=body["metadata"]["generation"] + 1)

    def delete(self, kind, name):
        if body := self.bodies.get((kind, Ref("n", name))):
            self._changed(kind, body, deletionTimestamp="now")

    async def get(self, kind, ref):
        return copy.deepcopy(self.bodies.get((kind, ref)))

    async def patch_metadata(self, kind, ref, fields):
        return self._write(kind, ref, fields, lambda body: body["metadata"].update(fields))

    async def replace_status(self, kind, metadata, status):
        ref = Ref("n", metadata["name"])
        return self._write(kind, ref, metadata, lambda body: body.update(status=status))

    def _write(self, kind, ref, metadata, change):
        body = self.bodies.get((kind, ref))
        if not body or body["metadata"]["resourceVersion"] != metadata["resourceVersion"]:
            raise StaleError("changed")
        if kind is Kind.TUPLE and self.fails():
            raise ClusterError("refused")
        change(body)
        self._changed(kind, body)
        if kind is Kind.TUPLE and self.fails():
            raise ClusterError("the reply was lost")
        return copy.deepcopy(body)

    def _changed(self, kind, body, **fields):
        meta = body["metadata"]
        meta |= fields | {"resourceVersion": str(next(self._clock))}
        if "deletionTimestamp" in meta and not meta.get("finalizers"):
            del self.bodies[kind, Ref("n", meta["name"])]


class Rig:
    def __init__(self, openfga, dsl, dice, monkeypatch, write_limit=100):
        self.openfga, self.dice, self.write_limit = openfga, dice, write_limit
        self.store = new_store(openfga, dsl)
        self.failure_rate, self.after_write = 0, lambda: None
        self.cluster = Cluster(self.fails)
        self.cluster.apply(Kind.STORE, "s", {"storeId": self.store})
        self.pool = Pool(ClientOptions(attempts=1))
        self.restart()
        monkeypatch.setattr(Store, "write", self._stepwise(Store.write))
        monkeypatch.setattr(backlog, "_LONGEST_RETRY_SECONDS", 0.01)
        monkeypatch.setattr(backlog, "_TICK_SECONDS", 0.001)

    def fails(self):
        return self.dice.random() < self.failure_rate

    def declare(self, name, tuples, **spec):
        spec |= {"storeRef": {"name": "s"}, "tuples": entries(*tuples)}
        self.cluster.apply(Kind.TUPLE, name, spec)

    def resources(self):
        return [body for (kind, _), body in self.cluster.bodies.items() if kind is Kind.TUPLE]

    def restart(self):
        self.cache, server = Cache(), OwnServer(self.openfga.url)
        self.pool.client(server.endpoint()).write_limit = self.write_limit
        context = Context(
            Tuning(move_window=0.002, lift_window=0.004),
            Servers(server),
            self.cache,
            Objects(self.cluster, self.cache),
            Events(self.cluster, STORE),
            self.pool,
            Registry(self.cache),
        )
        self.worker = Worker(context, STORE)
        self.cache.on_change = lambda changed: self.worker.backlog.add(changed.kind, changed.ref)

    async def run_pass(self):
        for (kind, _), body in self.cluster.bodies.items():
            self.cache.observe(Resource.of(kind, copy.deepcopy(body)))
        for known in list(self.cache.all(Kind.TUPLE)):
            if (Kind.TUPLE, known.ref) not in self.cluster.bodies:
                self.cache.forget(Kind.TUPLE, known.ref, known.uid)
        if not self.worker.has_work_in_hand:  # as the queue does, so that a lost wake-up shows
            with suppress(TimeoutError):
                await asyncio.wait_for(self.worker.backlog.wait(), 0.2)
            if not self.worker.backlog:
                return
        self._is_killed = False
        try:
            await self.worker.run_pass()
        except Killed:
            await asyncio.sleep(0.01)  # for the Writes that were waiting their turn
            self.restart()

    async def settle(self):
        for attempt in range(80):
            self.failure_rate *= attempt < 40
            await self.run_pass()
            if all(map(is_at_rest, self.resources())):
                return
        raise AssertionError([ready_of(body) for body in self.resources()])

    def _stepwise(self, write):
        one_at_a_time = asyncio.Lock()

        async def stepwise(store, *arguments, **options):
            async with one_at_a_time:
                self._maybe_fail()
                await write(store, *arguments, **options)
                self.after_write()
                self._maybe_fail()

        return stepwise

    def _maybe_fail(self):
        if self._is_killed or self.fails():
            internal = UnavailableError("500")
            internal.status = 500
            error = self.dice.choice([Killed(), OutageError("down"), internal, internal])
            self._is_killed |= isinstance(error, Killed)
            raise Killed if self._is_killed else error


def new_store(openfga, dsl, tuples=()):
    store = openfga.create_store("planning")
    openfga.post(f"/stores/{store}/authorization-models", compile_dsl(Source("m", dsl)).model.json)
    openfga.write(store, *tuples)
    return store


def is_at_rest(body):
    is_settled = ready_of(body).get("reason") in ("Reconciled", "TupleConflict")
    return is_settled and "deletionTimestamp" not in body["metadata"]
