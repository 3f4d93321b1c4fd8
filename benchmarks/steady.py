"""An operator with everything converged: latency, restart, idling and drift."""

import itertools
import multiprocessing
import statistics
import time
from collections.abc import Callable
from pathlib import Path

import psutil

from benchmarks import kube, workload
from benchmarks.figures import Figures
from benchmarks.rig import SEED_TUPLES, Rig, Stage
from testbed.processes import Process, wait_for
from testbed.service import Service

_SAMPLES = 30
_IDLE_SECONDS = 60
REQUESTS = "fgaops_openfga_requests_total"
VERIFICATIONS = "fgaops_drift_verifications_total"
WITHOUT_WAITING = "--move-window=0"
"""So that a revocation's time is the operator's own."""
_numbers = itertools.count()


def converged(rig: Rig, scale: float) -> None:
    tuples = workload.random_tuples(int(100_000 * scale), seed=1)
    figures = Figures(f"{len(tuples) // 10:,} FGATuples with {len(tuples):,} tuples, converged")
    for _ in range(rig.repeats):
        with rig.stage() as stage, stage.service("run", WITHOUT_WAITING) as operator:
            store, resources = stage.new_store(), workload.inline_resources(tuples, 10)
            stage.apply(resources[:10])
            _latency(stage, store, figures, "100 managed")
            stage.apply(resources[10:])
            wait_for_quiet(operator)
            figures.add("peak memory while loading", peak_memory(operator), "MiB")
            _latency(stage, store, figures, "all managed")
            _restart_and_idle(stage, operator, store, figures)
            _beside_a_bulk_load(stage, store, figures, "bulk", len(tuples))
            figures.add("OpenFGA writes for 1 change among 5,000", _one_change(stage, operator))
            rig.require_content(store, tuples)
    pairs = (("all managed", "100 managed"), ("beside a load", "all managed"))
    figures.show(
        *((f"{verb}, {a}", f"{verb}, {b}") for a, b in pairs for verb in ("grant", "revoke"))
    )


def drift_verification(rig: Rig, scale: float) -> None:
    others = int(100_000 * scale)
    figures = Figures(f"Verifying 1,000 tuples beside {others:,} of the application's")
    with rig.stage() as stage, stage.service("run") as operator:
        store = stage.new_store()
        rig.openfga.write(store, *workload.random_tuples(max(0, others - len(SEED_TUPLES)), seed=2))
        stage.apply(workload.inline_resources(workload.random_tuples(1000, seed=1), 1000))
        wait_for_quiet(operator)
        for _ in range(rig.repeats):
            restart(operator)
            wait_for(lambda: operator.metric(VERIFICATIONS))
            figures.add("requests from start to verified", operator.metric(REQUESTS))
    figures.show()


def grant_and_revoke(
    stage: Stage, store: str, between: Callable[[], None] = lambda: None
) -> tuple[float, float]:
    name, path = f"probe-{next(_numbers)}", kube.path_of("FGATuple")
    key = {"user": f"user:{name}", "relation": "viewer", "object": "doc:probe"}

    def milliseconds(change: Callable[[], object], *, allowed: bool) -> float:
        started = time.monotonic()
        change()
        while (
            stage.rig.openfga.post(f"/stores/{store}/check", {"tuple_key": key})["allowed"]
            != allowed
        ):
            time.sleep(0.002)
        elapsed = (time.monotonic() - started) * 1000
        time.sleep(0.1)
        return elapsed

    body = workload.resource("FGATuple", name, "s", **key)
    granted = milliseconds(
        lambda: stage.cluster.http.post(path, json=body).raise_for_status(), allowed=True
    )
    between()
    return granted, milliseconds(lambda: stage.cluster.http.delete(f"{path}/{name}"), allowed=False)


def _latency(
    stage: Stage, store: str, figures: Figures, when: str, goes_on: Callable[[], bool] | None = None
) -> None:
    rounds = iter(goes_on, False) if goes_on else range(_SAMPLES)
    grants, revokes = zip(*(grant_and_revoke(stage, store) for _ in rounds), strict=True)
    figures.add(f"grant, {when}", statistics.median(grants), "ms")
    figures.add(f"revoke, {when}", statistics.median(revokes), "ms")


def _beside_a_bulk_load(stage: Stage, store: str, figures: Figures, name: str, count: int) -> None:
    other, tuples = stage.new_store(name), workload.random_tuples(count, seed=3)
    resources = workload.file_resources(tuples, 1000, name)
    load = multiprocessing.get_context("fork").Process(
        target=stage.apply, args=[resources], daemon=True
    )
    load.start()
    _latency(stage, store, figures, "beside a load", load.is_alive)
    stage.rig.require_content(other, tuples)


def restart(operator: Service) -> float:
    operator.popen.terminate()
    operator.popen.wait()
    started = time.monotonic()
    operator.start()
    operator.wait_until_ready()
    return started


def _restart_and_idle(stage: Stage, operator: Service, store: str, figures: Figures) -> None:
    def changes() -> int:
        return int(stage.rig.sql("SELECT count(*) FROM changelog WHERE object_id <> 'probe'")[0])

    def versions() -> set[str]:
        listing = stage.cluster.http.get(
            kube.path_of("FGATuple"),
            headers={"accept": kube.METADATA.replace("Metadata", "MetadataList")},
        )
        return {item["metadata"]["resourceVersion"] for item in listing.json()["items"]}

    changes_before, versions_before = changes(), versions()
    started = restart(operator)
    waited = time.monotonic() - started
    figures.add("restart to a served edit", waited + grant_and_revoke(stage, store)[0] / 1000, "s")
    wait_for(lambda: operator.metric(VERIFICATIONS), 120)
    wait_for_quiet(operator)
    figures.add("resources patched by a restart", len(versions_before - versions()))
    figures.add("tuples changed by a restart", changes() - changes_before)

    writes, cpu = stage.api_writes(), cpu_seconds(operator)
    time.sleep(_IDLE_SECONDS)
    figures.add("idle CPU, of one core", (cpu_seconds(operator) - cpu) / _IDLE_SECONDS * 100, "%")
    figures.add("idle API writes, but for the Lease", stage.api_writes() - writes)
    figures.add("peak memory since the restart", peak_memory(operator), "MiB")


def _one_change(stage: Stage, operator: Service) -> float:
    store, tuples = stage.new_store("edited"), workload.random_tuples(5001, seed=4)
    stage.apply(workload.inline_resources(tuples[:-1], 5000, "edited"))
    before, path = (
        operator.metric(REQUESTS, operation="Write"),
        f"{kube.path_of('FGATuple')}/edited-0",
    )
    stage.cluster.http.patch(
        path, json={"spec": {"tuples": tuples[1:]}}, headers=kube.MERGE
    ).raise_for_status()
    stage.cluster.kubectl("wait", "--for=condition=Ready", "fgatuple/edited-0")
    stage.rig.require_content(store, tuples[1:])
    return operator.metric(REQUESTS, operation="Write") - before


def wait_for_quiet(operator: Service) -> None:
    """Until it has read the change feed of its own load."""
    requests = -100.0
    while (now := operator.metric(REQUESTS)) - requests > 20:
        requests = now
        time.sleep(7)


def cpu_seconds(process: Process) -> float:
    return sum(psutil.Process(process.popen.pid).cpu_times()[:2])


def peak_memory(operator: Service) -> float:
    status = Path(f"/proc/{operator.popen.pid}/status").read_text()
    return int(status.partition("VmHWM:")[2].split()[0]) / 1024
