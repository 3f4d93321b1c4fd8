"""Forward auth beside direct calls to OpenFGA, both from the same bare HTTP client."""

import asyncio
import itertools
import json
import re
import time
from collections.abc import Iterable, Sequence

import uvloop

from benchmarks import kube, workload
from benchmarks.figures import Figures, p95
from benchmarks.rig import Rig, Stage
from benchmarks.workload import Json
from testbed.issuer import running_issuer
from testbed.service import Service

_REQUESTS = 2000
_CLIENTS = 500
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


def _direct(store: str, model: str, key: Json) -> bytes:
    body = json.dumps({"tuple_key": key, "authorization_model_id": model})
    head = f"POST /stores/{store}/check HTTP/1.1\r\nHost: x\r\nContent-Length: {len(body)}"
    return f"{head}\r\n\r\n{body}".encode()


def _forwarded(token: str, key: Json) -> bytes:
    path = key["object"].replace("doc:", "/forward-auth/")
    return f"GET {path} HTTP/1.1\r\nHost: x\r\nAuthorization: Bearer {token}\r\n\r\n".encode()


def _measure(url: str, clients: Iterable[Sequence[bytes]]) -> float:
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
            if not head.startswith(b"HTTP/1.1 200") or b"false" in body:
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
