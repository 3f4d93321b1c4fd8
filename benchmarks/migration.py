"""A rename of the application's tuples while it goes on writing, beside the fga CLI."""

import subprocess
import tempfile
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from benchmarks import kube, loads, workload
from benchmarks.cpu import shares_of_cpu
from benchmarks.figures import Figures
from benchmarks.rig import Rig, Stage
from benchmarks.steady import peak_memory
from testbed.processes import clean_environment, wait_for
from testbed.programs import installed
from testbed.service import Service

_WRITES_PER_SECOND = 40
_RENAMED = {
    "dsl": workload.MODEL.replace("viewer", "reader"),
    "renames": [{"from": "doc#viewer", "to": "doc#reader"}],
    "applicationTuples": "Migrate",
    "drainPeriod": "3s",
}
_COUNTS = "SELECT relation, count(*) FROM tuple WHERE store = '{}' GROUP BY relation"


def application_tuples(rig: Rig, scale: float) -> None:
    tuples = workload.random_tuples(int(100_000 * scale), seed=1)
    figures = Figures(
        f"Migrating {len(tuples):,} tuples beside {_WRITES_PER_SECOND} writes a second"
    )
    for _ in range(rig.repeats):
        with rig.stage() as stage, stage.service("run") as operator:
            store = stage.new_store(seeded=False)
            rig.openfga.write(store, *tuples[:10_000])
            rig.sql("ANALYZE")
            loads.write_with_fga(rig, store, tuples[10_000:], *loads.BEST_FLAGS)
            rig.sql("ANALYZE")
            read = _read_with_fga(rig, store)
            _migrate(stage, operator, store, len(tuples), figures)
        written = loads.fga_cli(rig, tuples, *loads.BEST_FLAGS)
        figures.add("fga reads and writes them", read + written, "s")
    figures.show(("until the switch", "fga reads and writes them"))


def _migrate(stage: Stage, operator: Service, store: str, count: int, figures: Figures) -> None:
    path, http = f"{kube.path_of('FGAModel')}/s", stage.cluster.http
    before = http.get(path).json()["status"]["modelId"]

    def status() -> workload.Json:
        time.sleep(0.1)
        return dict(http.get(path).json()["status"])

    with _writing(stage.rig, store, before) as written, shares_of_cpu(figures, "fgaops"):
        started = time.monotonic()
        http.patch(path, json={"spec": _RENAMED}, headers=kube.MERGE).raise_for_status()
        wait_for(lambda: status()["modelId"] != before, 3600, pause=0.05)
        figures.add("until the switch", time.monotonic() - started, "s")
    wait_for(lambda: status().get("migration", {}).get("phase") != "Mirroring", 3600, pause=0.05)
    started = time.monotonic()
    wait_for(lambda: "migration" not in status(), 3600, pause=0.05)
    figures.add("removing the old forms", time.monotonic() - started, "s")
    figures.add("peak memory", peak_memory(operator), "MiB")
    if (found := stage.rig.sql(_COUNTS.format(store))) != [f"reader|{count + len(written)}"]:
        raise RuntimeError(f"the migration left {found}")


@contextmanager
def _writing(rig: Rig, store: str, model_id: str) -> Iterator[list[workload.Json]]:
    """An old pod."""
    written, stop = list[workload.Json](), threading.Event()

    def write() -> None:
        started = time.monotonic()
        while not stop.wait(started + len(written) / _WRITES_PER_SECOND - time.monotonic()):
            keys = workload.random_tuples(1, seed=1000 + len(written))
            request = {"authorization_model_id": model_id, "writes": {"tuple_keys": keys}}
            rig.openfga.post(f"/stores/{store}/write", request)
            written.extend(keys)

    (thread := threading.Thread(target=write)).start()
    try:
        yield written
    finally:
        stop.set()
        thread.join()


def _read_with_fga(rig: Rig, store: str) -> float:
    command = [installed("fga"), "tuple", "read", "--max-pages=0", "--page-size=100"]
    command += [f"--api-url={rig.openfga.url}", f"--store-id={store}"]
    with tempfile.TemporaryDirectory() as folder:
        started, environment = time.monotonic(), clean_environment(Path(folder))
        subprocess.run(command, check=True, stdout=subprocess.DEVNULL, env=environment)
        return time.monotonic() - started
