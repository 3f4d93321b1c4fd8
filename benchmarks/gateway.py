"""Forward auth and row filters beside direct calls to OpenFGA, from the same bare HTTP client."""

import asyncio
import itertools
import json
import random
import re
import time
from collections.abc import Iterable, Sequence

import uvloop
import yaml

from benchmarks import kube, workload
from benchmarks.figures import Figures, p95
from benchmarks.rig import Rig, Stage
from benchmarks.workload import Json
from testbed.cluster import ROOT
from testbed.issuer import running_issuer
from testbed.service import Service

_REQUESTS = 2000
_CLIENTS = 500
_USERS = 10_000
_LENGTH = re.compile(rb"(?i)content-length: (\d+)")


def decisions(rig: Rig) -> None:
    figures = Figures("The gateway; times of decisions are at p95")
    count = _REQUESTS * rig.repeats
    tuples = [
        {"user": "user:anne", "relation": "viewer", "object": f"doc:b/{n}"} for n in range(count)
    ]
    with rig.stage() as stage, stage.service("run"), running_issuer() as issuer:
        store = stage.new_store()
        rig.openfga.write(store, *tuples)
        model = rig.openfga.models(store)[0]["id"]
        jwt = {"jwks_url": issuer.url, "issuer": issuer.url, "audience": "files"}
        route = {"prefix": "/b", "bucket": "b", "object_type": "doc", "jwt": jwt}
        config = {
            "default_model": {"namespace": "default", "name": "s"},
            "forward_auth": {"routes": [route]},
        }
        (stage.cluster.folder / "gateway.yaml").write_text(json.dumps(config))
        token = issuer.token("anne")
        with stage.service("gateway", "--config=gateway.yaml", "--no-auth") as gateway:
            for group in workload.in_groups(tuples, _REQUESTS):
                direct = [_direct(store, model, key) for key in group]
                forwarded = [_forwarded(token, key) for key in group]
                figures.add("direct Check", _measure(rig.openfga.url, [direct]), "ms")
                figures.add("cache miss", _measure(gateway.url, [forwarded]), "ms")
                figures.add("cache hit", _measure(gateway.url, [forwarded]), "ms")
                crowd = [forwarded[start : start + 100] for start in range(_CLIENTS)]
                figures.add(
                    f"cache hit, {_CLIENTS} clients at once", _measure(gateway.url, crowd), "ms"
                )
            for number in range(rig.repeats):
                figures.add(
                    "from a model's edit to its use",
                    _time_to_use(stage, gateway, f"r{number}"),
                    "ms",
                )
            memory = gateway.metric("process_resident_memory_bytes") / 2**20
            figures.add("resident memory", memory, "MiB")
    figures.show(("cache hit", "direct Check"))


def row_filter(rig: Rig) -> None:
    figures = Figures(f"A row filter for one of {_USERS:,} users, at p95")
    example = yaml.safe_load_all((ROOT / "examples" / "row-filter" / "resources.yaml").read_text())
    users = [f"u{number}" for number in range(_USERS)]
    with rig.stage() as stage, stage.service("run"):
        stage.apply(list(example))
        status = stage.cluster.http.get(f"{kube.path_of('FGAModel')}/lakehouse").json()["status"]
        store, model = status["storeId"], status["modelId"]
        rig.openfga.write(store, *itertools.chain(*map(_tuples_of, users)))
        rig.sql("ANALYZE")
        with stage.service("gateway", "--no-auth") as gateway:
            for repeat in range(rig.repeats):
                asked = random.Random(repeat).sample(users, _REQUESTS)
                direct = [_direct(store, model, _tuples_of(user)[0]) for user in asked]
                figures.add("direct Check", _measure(rig.openfga.url, [direct]), "ms")
                filters = list(map(_filter, asked))
                figures.add("row filter", _measure(gateway.url, [filters], b"IN ('north')"), "ms")
    figures.show(("row filter", "direct Check"))


def _tuples_of(user: str) -> list[Json]:
    value = {"name": "attribute_value_set", "context": {"attribute_value": "north"}}
    attribute = {"relation": "has_value", "object": f"user_attribute:{user}.region"}
    return [
        {"user": f"user:{user}", "relation": "select", "object": "table:lake.sales.customers"},
        {"user": f"user:{user}", **attribute, "condition": value},
    ]


def _filter(user: str) -> bytes:
    table = {"catalog_name": "lake", "schema_name": "sales", "table_name": "customers"}
    path = f"/namespaces/{workload.NAMESPACE}/models/lakehouse/permissions/row-filter"
    return _post(path, {"user_id": user, "resource": table})


def _post(path: str, fields: Json) -> bytes:
    body = json.dumps(fields)
    return f"POST {path} HTTP/1.1\r\nHost: x\r\nContent-Length: {len(body)}\r\n\r\n{body}".encode()


def _direct(store: str, model: str, key: Json) -> bytes:
    return _post(f"/stores/{store}/check", {"tuple_key": key, "authorization_model_id": model})


def _forwarded(token: str, key: Json) -> bytes:
    path = key["object"].replace("doc:", "/forward-auth/")
    return f"GET {path} HTTP/1.1\r\nHost: x\r\nAuthorization: Bearer {token}\r\n\r\n".encode()


def _measure(url: str, clients: Iterable[Sequence[bytes]], expected: bytes = b"") -> float:
    async def client(requests: Sequence[bytes]) -> list[float]:
        reader, writer = await asyncio.open_connection("127.0.0.1", int(url.rpartition(":")[2]))
        times = []
        for request in requests:
            started = time.perf_counter()
            writer.write(request)
            head = await reader.readuntil(b"\r\n\r\n")
            body = (
                await reader.readexactly(int(length[1]))
                if (length := _LENGTH.search(head))
                else b""
            )
            times.append((time.perf_counter() - started) * 1000)
            if not head.startswith(b"HTTP/1.1 200") or b"false" in body or expected not in body:
                raise RuntimeError(f"not allowed: {head + body!r}")
        writer.close()
        return times

    async def everyone() -> float:
        return p95(list(itertools.chain(*await asyncio.gather(*map(client, clients)))))

    return uvloop.run(everyone())


def _time_to_use(stage: Stage, gateway: Service, relation: str) -> float:
    question = {"subject": "user:anne", "action": {"name": relation}, "resource": "doc:b/0"}
    patch = {"spec": {"dsl": f"{workload.MODEL}    define {relation}: viewer\n"}}
    headers, started = {"content-type": "application/merge-patch+json"}, time.monotonic()
    stage.cluster.http.patch(
        f"{kube.path_of('FGAModel')}/s", json=patch, headers=headers
    ).raise_for_status()
    while not gateway.http.post("/access/v1/evaluation", json=question).json()["decision"]:
        time.sleep(0.002)
    return (time.monotonic() - started) * 1000
