"""A store for each tenant: idling, drift, memory and latency."""

import statistics
import time
from collections.abc import Callable

from benchmarks import kube, workload
from benchmarks.figures import Figures
from benchmarks.rig import Rig, Stage
from benchmarks.steady import (
    REQUESTS,
    WITHOUT_WAITING,
    cpu_seconds,
    grant_and_revoke,
    peak_memory,
    restart,
)
from benchmarks.workload import Json
from testbed.processes import wait_for
from testbed.service import Service

_IDLE_SECONDS = 60
_DRIFTING_STORES = 20
_TUPLE = {"user": "user:anne", "relation": "viewer", "object": "doc:1"}


def _sixty_types(prefix: str) -> str:
    lines = [workload.MODEL]
    for number in range(58):
        parent = f"{prefix}{max(number - 1, 0)}"
        lines += [f"type {prefix}{number}", "  relations", f"    define parent: [{parent}]"]
        lines += ["    define owner: [user] or owner from parent"]
        lines += ["    define editor: [user] or owner or editor from parent"]
        lines += ["    define viewer: [user, user:*] or editor or viewer from parent"]
    return "\n".join(lines)


def _tenants(count: int, model: Callable[[int], str]) -> list[Json]:
    return [
        resource
        for number, name in enumerate(f"s{number}" for number in range(count))
        for resource in (
            workload.resource("FGAStore", name),
            workload.resource("FGAModel", name, name, dsl=model(number)),
            workload.resource("FGATuple", name, name, **_TUPLE),
        )
    ]


def idle(rig: Rig, scale: float) -> None:
    count = int(500 * scale)
    figures = Figures(f"{count} stores with a model and a tuple each")
    with rig.stage() as stage, stage.service("run") as operator:
        stage.apply(_tenants(count, lambda _: workload.MODEL))
        for _ in range(rig.repeats):
            _idle(stage, operator, figures)
            figures.add("slowest repair of drift", _slowest_repair(stage), "s")
            time.sleep(_IDLE_SECONDS)  # until the repaired stores count as quiet again
    figures.show()


def equal_models(rig: Rig, scale: float) -> None:
    _large_models(rig, int(500 * scale), "equal", lambda _: _sixty_types("t"))


def distinct_models(rig: Rig, scale: float) -> None:
    _large_models(rig, int(300 * scale), "distinct", _own_types)


def five_thousand(rig: Rig, scale: float) -> None:
    equal_models(rig, 10 * scale)


def five_thousand_distinct(rig: Rig, scale: float) -> None:
    _large_models(rig, int(5000 * scale), "distinct", _own_types)


def _own_types(tenant: int) -> str:
    return _sixty_types(f"t{tenant}x")


def _large_models(rig: Rig, count: int, kind: str, model: Callable[[int], str]) -> None:
    figures = Figures(f"{count:,} stores with {kind} 60-type models and a tuple each")
    for _ in range(rig.repeats):
        _load_and_restart(rig, count, model, figures)
    figures.show(("grant, all stores", "grant, one store"))


def _load_and_restart(rig: Rig, count: int, model: Callable[[int], str], figures: Figures) -> None:
    with rig.stage() as stage, stage.service("run", WITHOUT_WAITING) as operator:
        store = stage.new_store(seeded=False)
        figures.add("grant, one store", _grant(stage, store), "ms")
        memory, cpu = peak_memory(operator), cpu_seconds(operator)
        figures.add("loading", stage.apply(_tenants(count, model)), "s")
        figures.add("operator's CPU time for that", cpu_seconds(operator) - cpu, "s")
        _idle(stage, operator, figures)
        figures.add("grant, all stores", _grant(stage, store), "ms")
        figures.add("peak memory", peak_memory(operator), "MiB")
        figures.add("above that with one store", peak_memory(operator) - memory, "MiB")
        started = restart(operator)
        grant_and_revoke(stage, store)
        figures.add("restart to a served edit", time.monotonic() - started, "s")
        wait_for(
            lambda: operator.metric("fgaops_reconcile_seconds_count", kind="FGATuple") > count, 1800
        )
        _wait_until_calm(operator)
        figures.add("peak memory since the restart", peak_memory(operator), "MiB")


def empty(rig: Rig) -> None:
    figures = Figures("No resources")
    for _ in range(rig.repeats):
        with rig.stage() as stage, stage.service("run") as operator:
            time.sleep(5)
            figures.add("resident memory", peak_memory(operator), "MiB")
    figures.show()


def _grant(stage: Stage, store: str) -> float:
    return statistics.median(grant_and_revoke(stage, store)[0] for _ in range(30))


def _wait_until_calm(operator: Service) -> None:
    before = -1.0
    while (now := cpu_seconds(operator)) - before > 0.4:
        before = now
        time.sleep(2)


def _idle(stage: Stage, operator: Service, figures: Figures) -> None:
    _wait_until_calm(operator)
    requests, server = operator.metric(REQUESTS), stage.rig.openfga.process
    ours, theirs = cpu_seconds(operator), cpu_seconds(server)
    time.sleep(_IDLE_SECONDS)
    percent = 100 / _IDLE_SECONDS
    figures.add("idle CPU, of one core", (cpu_seconds(operator) - ours) * percent, "%")
    figures.add("OpenFGA's meanwhile", (cpu_seconds(server) - theirs) * percent, "%")
    figures.add("requests a second", (operator.metric(REQUESTS) - requests) / _IDLE_SECONDS)


def _slowest_repair(stage: Stage) -> float:
    """Of stores that are spread over the whole line of turns."""
    items = stage.cluster.http.get(kube.path_of("FGAStore")).json()["items"]
    step = max(1, len(items) // _DRIFTING_STORES)
    started, openfga = time.monotonic(), stage.rig.openfga
    for item in items[::step]:
        openfga.delete(item["status"]["storeId"], " ".join(_TUPLE.values()))
    whole = [str(len(items))]
    wait_for(lambda: stage.rig.sql("SELECT count(*) FROM tuple") == whole, 300, pause=0.1)
    return time.monotonic() - started
