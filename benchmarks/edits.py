"""Edits of a model among many declared tuples."""

import asyncio
import statistics
import time
from collections.abc import Sequence

import uvloop

from benchmarks import kube, workload
from benchmarks.figures import Figures
from benchmarks.rig import SEED_TUPLES, Rig, Stage
from benchmarks.steady import WITHOUT_WAITING, grant_and_revoke, wait_for_quiet
from benchmarks.workload import Json
from testbed.processes import wait_for

_SAMPLES = 15
_MODEL = f"{kube.path_of('FGAModel')}/s"
_COUNT = "SELECT count(*) FROM tuple WHERE relation = '{}'"


def added_type(rig: Rig, scale: float) -> None:
    for count in (int(10_000 * scale), int(100_000 * scale)):
        figures = Figures(f"A revocation just after a type is added, among {count:,} tuples")
        with rig.stage() as stage, stage.service("run", WITHOUT_WAITING) as operator:
            store = stage.new_store()
            stage.apply(workload.inline_resources(workload.random_tuples(count, seed=1), 100))
            wait_for_quiet(operator)
            for repeat in range(rig.repeats):
                idle = (grant_and_revoke(stage, store)[1] for _ in range(_SAMPLES))
                figures.add("idle", statistics.median(idle), "ms")
                names = (f"t{repeat}x{number}" for number in range(_SAMPLES))
                after = (_revocation_after_adding(stage, store, name) for name in names)
                figures.add("after the edit", statistics.median(after), "ms")
        figures.show(("after the edit", "idle"))


def _revocation_after_adding(stage: Stage, store: str, type_name: str) -> float:
    http = stage.cluster.http
    before = http.get(_MODEL).json()
    spec = {"dsl": f"{before['spec']['dsl']}type {type_name}\n"}

    def edit() -> None:
        http.patch(_MODEL, json={"spec": spec}, headers=kube.MERGE).raise_for_status()

    milliseconds = grant_and_revoke(stage, store, edit)[1]
    wait_for(lambda: http.get(_MODEL).json()["status"]["modelId"] != before["status"]["modelId"])
    time.sleep(0.5)
    return milliseconds


def declared_rename(rig: Rig, scale: float) -> None:
    tuples = workload.random_tuples(int(100_000 * scale), seed=1)
    renamed = [item | {"relation": "reader"} for item in tuples]
    figures = Figures(f"A rename of {len(tuples):,} declared tuples, 1,000 in each ConfigMap")
    for _ in range(rig.repeats):
        with rig.stage() as stage, stage.service("run") as operator:
            store = stage.new_store()
            writing = stage.apply(workload.file_resources(tuples, 1000))
            wait_for_quiet(operator)
            figures.add("renaming", _rename(stage, renamed), "s")
            rig.require_content(store, renamed)
            wait_for_quiet(operator)
            started = time.monotonic()
            stage.cluster.http.delete(kube.path_of("FGATuple")).raise_for_status()
            _wait_for_count(rig, "reader", 0)
            figures.add("writing and deleting", writing + time.monotonic() - started, "s")
    figures.show(("renaming", "writing and deleting"))


def _rename(stage: Stage, tuples: Sequence[Json]) -> float:
    """Seconds from the first request until the last old form has gone, with no drain."""
    spec = {
        "dsl": workload.MODEL.replace("viewer", "reader"),
        "renames": [{"from": "doc#viewer", "to": "doc#reader"}],
        "drainPeriod": "0s",
    }
    files = [item for item in workload.file_resources(tuples, 1000) if "data" in item]

    async def edit() -> None:
        remaining = iter(files)
        async with stage.api() as api:

            async def patch_files() -> None:
                for item in remaining:
                    path = f"{kube.path_of('ConfigMap')}/{item['metadata']['name']}"
                    await kube.send(api, "PATCH", path, {"data": item["data"]})

            await kube.send(api, "PATCH", _MODEL, {"spec": spec})
            await asyncio.gather(*(patch_files() for _ in range(kube.PARALLEL)))

    started = time.monotonic()
    uvloop.run(edit())
    _wait_for_count(stage.rig, "viewer", len(SEED_TUPLES))
    _wait_for_count(stage.rig, "reader", len(tuples))
    return time.monotonic() - started


def _wait_for_count(rig: Rig, relation: str, count: int) -> None:
    deadline = time.monotonic() + 900
    while rig.sql(_COUNT.format(relation)) != [str(count)]:
        if time.monotonic() > deadline:
            raise TimeoutError(f"the store never had {count:,} tuples of {relation}")
        time.sleep(0.5)
