"""The least that any operator must do, by the cheapest calls that we know.

It watches, and calls OpenFGA in batches. An FGATuple gets a finalizer and two updates of status,
an FGAStore a finalizer and one, and an FGAModel a revision and one. It keeps no inventory.
"""

import asyncio
import sys
from collections import defaultdict
from collections.abc import Awaitable, Iterable
from dataclasses import dataclass, field

import aiohttp
import orjson
import uvloop

from benchmarks import kube
from benchmarks.workload import MODEL_JSON, Json, in_groups, resource

_CONDITION = {"type": "Ready", "reason": "Floor", "message": "", "observedGeneration": 1}
_BATCH_TUPLES = 10_000
_BATCH_RESOURCES = 500


async def _all(jobs: Iterable[Awaitable[object]], limit: int) -> None:
    remaining = iter(jobs)

    async def work() -> None:
        for job in remaining:
            await job

    await asyncio.gather(*(work() for _ in range(limit)))


@dataclass
class Floor:
    api: aiohttp.ClientSession
    openfga: aiohttp.ClientSession
    tuples: asyncio.Queue[Json] = field(default_factory=asyncio.Queue)
    stores: defaultdict[str, asyncio.Future[str]] = field(
        default_factory=lambda: defaultdict(asyncio.Future)
    )
    models: dict[str, str] = field(default_factory=dict)
    slots: asyncio.Semaphore = field(default_factory=lambda: asyncio.Semaphore(2 * kube.PARALLEL))

    async def follow(self, kind: str) -> None:
        seen = set()
        async with asyncio.TaskGroup() as tasks:
            async for item in kube.watch(self.api, kind):
                if item["metadata"]["name"] in seen:
                    continue
                seen.add(item["metadata"]["name"])
                if kind == "FGATuple":
                    self.tuples.put_nowait(item)
                else:
                    tasks.create_task(
                        self._store(item) if kind == "FGAStore" else self._model(item)
                    )

    async def write_tuples(self) -> None:
        while True:
            batch = [await self.tuples.get()]
            keys = list(_keys(batch[0]))
            while (
                not self.tuples.empty()
                and len(keys) < _BATCH_TUPLES
                and len(batch) < _BATCH_RESOURCES
            ):
                batch.append(self.tuples.get_nowait())
                keys += _keys(batch[-1])
            name = batch[0]["spec"]["storeRef"]["name"]
            path, model = f"/stores/{await self.stores[name]}/write", self.models[name]
            writes = (
                {"tuple_keys": group, "on_duplicate": "ignore"} for group in in_groups(keys, 100)
            )
            await _all(map(self._begin, batch), kube.PARALLEL)
            await _all(
                (self._post(path, {"writes": w, "authorization_model_id": model}) for w in writes),
                4,
            )
            await _all((self._status(item, "True") for item in batch), kube.PARALLEL)

    async def _store(self, item: Json) -> None:
        name = item["metadata"]["name"]
        await self._protect(item)
        store_id = (await self._post("/stores", {"name": f"default/{name}"}))["id"]
        self.stores[name].set_result(store_id)
        await self._status(item, "True", storeId=store_id)

    async def _model(self, item: Json) -> None:
        name = item["spec"]["storeRef"]["name"]
        answer = await self._post(
            f"/stores/{await self.stores[name]}/authorization-models", MODEL_JSON
        )
        self.models[name] = model_id = answer["authorization_model_id"]
        spec = {"model": name, "revision": 1, "storeId": await self.stores[name]}
        spec |= {"modelId": model_id, "digest": "-", "labels": {}, "metadata": {}, "changes": []}
        await self._send("POST", "FGAModelRevision", "", resource("FGAModelRevision", name, **spec))
        await self._status(item, "True")

    async def _begin(self, item: Json) -> None:
        await self._protect(item)
        await self._status(item, "False")

    async def _protect(self, item: Json) -> None:
        patch = {"metadata": {"finalizers": ["fgaops.dev/finalizer"]}}
        await self._send("PATCH", item["kind"], f"/{item['metadata']['name']}", patch, item)

    async def _status(self, item: Json, ready: str, **more: str) -> None:
        """A PUT without the spec: for a PATCH, the server would parse the whole object thrice."""
        condition = _CONDITION | {"status": ready, "lastTransitionTime": "2026-01-01T00:00:00Z"}
        metadata = {key: item["metadata"][key] for key in ("name", "resourceVersion")}
        body = {"apiVersion": item["apiVersion"], "kind": item["kind"], "metadata": metadata}
        body["status"] = {"observedGeneration": 1, "conditions": [condition], **more}
        await self._send("PUT", item["kind"], f"/{metadata['name']}/status", body, item)

    async def _send(
        self, method: str, kind: str, suffix: str, body: Json, item: Json | None = None
    ) -> None:
        async with self.slots:
            answer = await kube.send(self.api, method, kube.path_of(kind) + suffix, body)
        if item:
            item["metadata"] = answer["metadata"]

    async def _post(self, path: str, body: Json) -> Json:
        async with self.openfga.post(path, data=orjson.dumps(body)) as response:
            answer: Json = orjson.loads(await response.read())
            return answer


def _keys(item: Json) -> list[Json]:
    spec = item["spec"]
    return spec.get("tuples") or [{part: spec[part] for part in ("user", "relation", "object")}]


async def main(api_url: str, token: str, ca_file: str, openfga_url: str) -> None:
    connector = aiohttp.TCPConnector(limit=32)
    async with (
        kube.connected(api_url, token, ca_file) as api,
        aiohttp.ClientSession(openfga_url, connector=connector, raise_for_status=True) as openfga,
    ):
        floor = Floor(api, openfga)
        await asyncio.gather(
            floor.write_tuples(), *map(floor.follow, ("FGAStore", "FGAModel", "FGATuple"))
        )


if __name__ == "__main__":
    uvloop.run(main(*sys.argv[1:]))
