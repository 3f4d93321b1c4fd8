"""Loading from nothing, beside the fga CLI and the floor."""

import subprocess
import tempfile
import time
from collections.abc import Sequence
from pathlib import Path

from benchmarks import workload
from benchmarks.cpu import shares_of_cpu
from benchmarks.figures import Figures
from benchmarks.rig import Rig, Stage
from benchmarks.workload import Json
from testbed.openfga import running_openfga
from testbed.postgres import running_postgres
from testbed.processes import clean_environment
from testbed.programs import installed

BEST_FLAGS = ("--max-tuples-per-write=100", "--max-parallel-requests=10")


def from_config_maps(rig: Rig, scale: float) -> None:
    tuples = workload.random_tuples(int(100_000 * scale), seed=1)
    figures = Figures(f"{len(tuples):,} tuples from ConfigMaps, 1,000 in each")
    for _ in range(rig.repeats):
        _operator(rig, figures, workload.file_resources(tuples, 1000), tuples)
        tuned = fga_cli(rig, tuples, *BEST_FLAGS)
        figures.add("fga at its best", tuned, "s")
        figures.add("fga's defaults", fga_cli(rig, tuples), "s")
    figures.show(("fgaops", "fga at its best"), ("fga's defaults", "fgaops"))


def on_untouched_postgres(rig: Rig, scale: float) -> None:
    tuples = workload.random_tuples(int(100_000 * scale), seed=1)
    figures = Figures(f"{len(tuples):,} tuples from ConfigMaps, each time into a new PostgreSQL")
    for contender in ["fgaops", "fga at its best"] * rig.repeats:
        with running_postgres() as postgres, running_openfga(postgres=postgres) as openfga:
            new = Rig(postgres, openfga, 1, is_tuned=False)
            if contender == "fgaops":
                _operator(new, figures, workload.file_resources(tuples, 1000), tuples)
            else:
                figures.add(contender, fga_cli(new, tuples, *BEST_FLAGS), "s")
    figures.show(("fgaops", "fga at its best"))


def inline(rig: Rig, scale: float) -> None:
    _beside_the_floor(rig, int(100_000 * scale), each=1000)


def one_tuple_resources(rig: Rig, scale: float) -> None:
    _beside_the_floor(rig, int(10_000 * scale), each=1)


def stores(rig: Rig, scale: float) -> None:
    names = [f"s{number}" for number in range(int(500 * scale))]
    figures, resources = Figures(f"{len(names)} stores, each with a model"), []
    for name in names:
        resources.append(workload.resource("FGAStore", name))
        resources.append(workload.resource("FGAModel", name, name, dsl=workload.MODEL))
    for contender in ["fgaops", "floor"] * rig.repeats:
        with rig.stage() as stage, stage.service("run") if contender == "fgaops" else stage.floor():
            stage.new_store("first", seeded=False)
            _apply(stage, resources, figures, contender)
            counts = rig.sql(
                "SELECT count(*) FROM store;"
                " SELECT count(DISTINCT authorization_model_id) FROM authorization_model"
            )
            if counts != [str(len(names) + 1)] * 2:
                raise RuntimeError(f"{contender} left {counts} stores and models")
    figures.show(("fgaops", "floor"))


def _beside_the_floor(rig: Rig, count: int, each: int) -> None:
    tuples = workload.random_tuples(count, seed=1)
    resources = workload.inline_resources(tuples, each)
    figures = Figures(f"{count:,} tuples inline, {each:,} in each FGATuple")
    for _ in range(rig.repeats):
        _operator(rig, figures, resources, tuples)
        with rig.stage() as stage, stage.floor():
            store = stage.new_store()
            _apply(stage, resources, figures, "floor")
            rig.require_content(store, tuples)
    figures.show(("fgaops", "floor"))


def _apply(stage: Stage, resources: Sequence[Json], figures: Figures, contender: str) -> None:
    with shares_of_cpu(figures, contender):
        figures.add(contender, stage.apply(resources), "s")


def _operator(
    rig: Rig, figures: Figures, resources: Sequence[Json], tuples: Sequence[Json]
) -> None:
    with rig.stage() as stage, stage.service("run") as operator:
        store = stage.new_store()
        before = stage.api_writes() + len(resources)  # our own creations are not the operator's
        _apply(stage, resources, figures, "fgaops")
        count = sum(item["kind"] == "FGATuple" for item in resources)
        figures.add("API writes for each FGATuple", (stage.api_writes() - before) / count)
        figures.add(
            "OpenFGA writes", operator.metric("fgaops_openfga_requests_total", operation="Write")
        )
        figures.add(
            "resident memory", operator.metric("process_resident_memory_bytes") / 2**20, "MiB"
        )
        rig.require_content(store, tuples)


def fga_cli(rig: Rig, tuples: Sequence[Json], *flags: str) -> float:
    rig.reset()
    store = rig.openfga.create_store("cli")
    rig.openfga.post(f"/stores/{store}/authorization-models", workload.MODEL_JSON)
    rig.seed(store)
    seconds = write_with_fga(rig, store, tuples, *flags)
    rig.require_content(store, tuples)
    return seconds


def write_with_fga(rig: Rig, store: str, tuples: Sequence[Json], *flags: str) -> float:
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder, "t.csv")
        file.write_text(workload.as_csv(tuples))
        command = [
            installed("fga"),
            "tuple",
            "write",
            f"--file={file}",
            "--hide-imported-tuples",
            *flags,
        ]
        command += [
            f"--api-url={rig.openfga.url}",
            f"--store-id={store}",
            f"--model-id={rig.openfga.models(store)[0]['id']}",
        ]
        started = time.monotonic()
        subprocess.run(command, check=True, capture_output=True, env=clean_environment(file.parent))
        return time.monotonic() - started
