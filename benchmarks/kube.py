"""A bare client of the API server, for the benchmarks and their floor."""

import asyncio
import ssl
import time
from collections.abc import AsyncIterator, Sequence
from contextlib import asynccontextmanager

import aiohttp
import orjson

from benchmarks.workload import NAMESPACE, Json

METADATA = "application/json;as=PartialObjectMetadata;g=meta.k8s.io;v=v1"
_TABLE = "application/json;as=Table;g=meta.k8s.io;v=v1"
MERGE = {"content-type": "application/merge-patch+json"}
PARALLEL = 16


def path_of(kind: str) -> str:
    root = "/api/v1" if kind == "ConfigMap" else "/apis/fgaops.dev/v1alpha1"
    return f"{root}/namespaces/{NAMESPACE}/{kind.lower()}s"


@asynccontextmanager
async def connected(url: str, token: str, ca_file: str) -> AsyncIterator[aiohttp.ClientSession]:
    async with aiohttp.ClientSession(
        url,
        connector=aiohttp.TCPConnector(ssl=ssl.create_default_context(cafile=ca_file)),
        headers={"authorization": f"Bearer {token}", "accept-encoding": "identity"},
        timeout=aiohttp.ClientTimeout(total=3600),
        raise_for_status=True,
        read_bufsize=2**22,
    ) as session:
        yield session


async def send(api: aiohttp.ClientSession, method: str, path: str, body: Json) -> Json:
    form = "application/merge-patch+json" if method == "PATCH" else "application/json"
    headers = {"content-type": form, "accept": METADATA}
    async with api.request(method, path, data=orjson.dumps(body), headers=headers) as response:
        answer: Json = orjson.loads(await response.read())
        return answer


async def watch(
    api: aiohttp.ClientSession, kind: str, *, as_table: bool = False
) -> AsyncIterator[Json]:
    """Starts over, with what exists, whenever the server drops a watcher that lags."""
    query = {"watch": "true"} | ({"includeObject": "None"} if as_table else {})
    while True:
        async with api.get(
            path_of(kind), params=query, headers={"accept": _TABLE} if as_table else {}
        ) as response:
            async for line in response.content:
                if (event := orjson.loads(line))["type"] in ("ADDED", "MODIFIED"):
                    yield event["object"]


async def apply_until_ready(api: aiohttp.ClientSession, resources: Sequence[Json]) -> float:
    """Seconds from the first request until every resource is Ready."""
    remaining = iter(resources)

    async def create() -> None:
        for item in remaining:
            await send(api, "POST", path_of(item["kind"]), item)

    async def all_ready(kind: str) -> None:
        waiting = {item["metadata"]["name"] for item in resources if item["kind"] == kind}
        async for table in watch(api, kind, as_table=True):
            name, ready, *_ = table["rows"][0]["cells"]
            if ready == "True":
                waiting.discard(name)
            if not waiting:
                return

    kinds = {item["kind"] for item in resources} - {"ConfigMap"}
    started = time.monotonic()
    await asyncio.gather(*map(all_ready, kinds), *(create() for _ in range(PARALLEL)))
    return time.monotonic() - started
