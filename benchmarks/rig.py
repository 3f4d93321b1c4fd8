"""Gives every contender the same start, and checks what it leaves behind."""

import sys
from collections.abc import Iterator, Sequence
from contextlib import AbstractAsyncContextManager, contextmanager
from dataclasses import dataclass

import aiohttp
import uvloop
from prometheus_client.parser import text_string_to_metric_families

from benchmarks import kube
from benchmarks.workload import MODEL, Json, random_tuples, resource
from testbed.cluster import ROOT, Cluster, running_cluster
from testbed.openfga import OpenFGA
from testbed.postgres import Postgres
from testbed.processes import Process
from testbed.service import Service

# Without statistics on a store, PostgreSQL loads it in quadratic time, whoever the client is.
SEED_TUPLES = random_tuples(10_000, seed=0)


@dataclass(frozen=True)
class Rig:
    postgres: Postgres
    openfga: OpenFGA
    repeats: int
    is_tuned: bool = True
    """Whether a store is seeded and analysed first, with autovacuum off."""

    def sql(self, statements: str) -> list[str]:
        return self.postgres.sql(self.openfga.database, statements)

    def reset(self) -> None:
        self.sql(
            f"ALTER TABLE tuple SET (autovacuum_enabled = {not self.is_tuned});"
            " TRUNCATE tuple, changelog, store, authorization_model; CHECKPOINT;"
        )

    def seed(self, store: str) -> None:
        if self.is_tuned:
            self.openfga.write(store, *SEED_TUPLES)
            self.sql("ANALYZE")

    def require_content(self, store: str, tuples: Sequence[Json]) -> None:
        columns = "_user, relation, object_type || ':' || object_id"
        query = f"SELECT {columns} FROM tuple WHERE store = '{store}'"
        expected = {"|".join(item.values()) for item in (*SEED_TUPLES * self.is_tuned, *tuples)}
        if wrong := expected ^ set(self.sql(query)):
            raise RuntimeError(f"the store differs from what was applied in {len(wrong)} tuples")

    @contextmanager
    def stage(self) -> Iterator["Stage"]:
        self.reset()
        with running_cluster(controllers=False) as cluster:
            cluster.install_crds()
            yield Stage(self, cluster)


@dataclass(frozen=True)
class Stage:
    """An empty cluster and an empty datastore."""

    rig: Rig
    cluster: Cluster

    def service(self, *arguments: str) -> Service:
        url = f"--openfga-url={self.rig.openfga.url}"
        service = Service([*arguments, url], self.cluster.kubeconfig, self.cluster.folder)
        service.wait_until_ready()
        return service

    def floor(self) -> Process:
        command = [sys.executable, "-m", "benchmarks.floor", *self._login, self.rig.openfga.url]
        return Process(
            command, self.cluster.folder / "floor.log", environment={"PYTHONPATH": str(ROOT)}
        )

    def api(self) -> AbstractAsyncContextManager[aiohttp.ClientSession]:
        return kube.connected(*self._login)

    def apply(self, resources: Sequence[Json]) -> float:
        async def timed() -> float:
            async with self.api() as api:
                return await kube.apply_until_ready(api, resources)

        return uvloop.run(timed())

    def new_store(self, name: str = "s", *, seeded: bool = True) -> str:
        self.apply([resource("FGAStore", name), resource("FGAModel", name, name, dsl=MODEL)])
        store_id: str = self.cluster.http.get(f"{kube.path_of('FGAStore')}/{name}").json()[
            "status"
        ]["storeId"]
        if seeded:
            self.rig.seed(store_id)
        return store_id

    def api_writes(self) -> float:
        """Of everything that the operator may write but its Lease, as the API server counts."""
        lines = self.cluster.http.get("/metrics").text.splitlines()
        text = "\n".join(line for line in lines if line.startswith("apiserver_request_total"))
        return sum(
            sample.value
            for family in text_string_to_metric_families(text)
            for sample in family.samples
            if sample.labels["verb"] in ("POST", "PUT", "PATCH", "DELETE")
            and (
                sample.labels["group"] == "fgaops.dev"
                or sample.labels["resource"] in ("events", "configmaps")
            )
        )

    @property
    def _login(self) -> tuple[str, str, str]:
        return self.cluster.url, self.cluster.token, str(self.cluster.certificate.file)
