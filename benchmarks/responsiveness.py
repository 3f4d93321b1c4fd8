"""A large model, failover, and the command's start."""

import signal
import subprocess
import time

from benchmarks import kube, workload
from benchmarks.figures import Figures
from benchmarks.rig import Rig
from fgaops.planning.candidate import candidate_of
from fgaops.resources.model import ModelSpec
from testbed.processes import wait_for
from testbed.programs import installed
from testbed.service import Service

# With one more, OpenFGA refuses the model as too large.
_RELATIONS = 34


def _large_dsl(relations: int, prefix: str = "type") -> str:
    lines = ["model", "  schema 1.1", "type user"]
    for number in range(99):
        lines += [
            f"type {prefix}_{number}",
            "  relations",
            f"    define parent: [{prefix}_{max(number - 1, 0)}]",
            "    define role_0: [user]",
        ]
        lines += [
            f"    define role_{n}: [user] or role_{n - 1} or role_{n} from parent"
            for n in range(1, relations)
        ]
    return "\n".join(lines)


def _candidate_seconds(dsl: str) -> float:
    started = time.monotonic()
    candidate_of(ModelSpec.model_validate({"storeRef": {"name": "s"}, "dsl": dsl}), {})
    return time.monotonic() - started


def large_model(rig: Rig) -> None:
    size = len(_large_dsl(_RELATIONS))
    figures = Figures(f"A 100-type model at the server's size limit ({size:,} characters)")
    with rig.stage() as stage, stage.service("run") as operator:
        for number in range(rig.repeats):
            dsl = _large_dsl(_RELATIONS, f"t{number:03}")  # an equal one would not be compiled
            figures.add("compiling and checking", _candidate_seconds(dsl), "s")
            name, path = f"s{number}", kube.path_of("FGAModel")
            stage.apply([workload.resource("FGAStore", name)])
            stage.cluster.http.post(path, json=workload.resource("FGAModel", name, name, dsl=dsl))
            figures.add("slowest /healthz meanwhile", _slowest_probe(operator), "ms")
            stage.cluster.kubectl(
                "wait", "--for=condition=Ready", "--timeout=0", f"fgamodel/{name}"
            )
            for what, edited in (
                ("a relation is removed", dsl.rpartition("\n")[0]),
                ("every type is replaced", _large_dsl(_RELATIONS, f"u{number:03}")),
            ):
                stage.cluster.http.patch(
                    f"{path}/{name}", json={"spec": {"dsl": edited}}, headers=kube.MERGE
                )
                figures.add(f"slowest /healthz while {what}", _slowest_probe(operator), "ms")
                stage.cluster.kubectl("wait", "--for=condition=Ready", f"fgamodel/{name}")
        stage.cluster.http.post(
            path, json=workload.resource("FGAModel", "x", name, dsl=_large_dsl(_RELATIONS + 1))
        )
        wait_for(lambda: "exceeds size limit" in stage.cluster.http.get(f"{path}/x").text)
    figures.show()


def _slowest_probe(operator: Service) -> float:
    slowest, until = 0.0, time.monotonic() + 5
    while (started := time.monotonic()) < until:
        operator.http.get("/healthz").raise_for_status()
        slowest = max(slowest, time.monotonic() - started)
        time.sleep(0.005)
    return slowest * 1000


def failover(rig: Rig) -> None:
    figures = Figures(
        "From a signal to the leader until a standby has served an edit; Lease of 15 s"
    )
    with rig.stage() as stage, stage.service("run") as leader:
        stage.new_store(seeded=False)
        with stage.service("run") as standby:
            replicas = [leader, standby]
            for number, ending in enumerate([signal.SIGTERM, signal.SIGKILL] * rig.repeats):
                started = time.monotonic()
                replicas[0].popen.send_signal(ending)
                replicas[0].popen.wait()
                [key] = workload.random_tuples(1, seed=number)
                stage.apply([workload.resource("FGATuple", f"t{number}", "s", **key)])
                figures.add(ending.name, time.monotonic() - started, "s")
                replicas[0].start()
                replicas[0].wait_until_ready()
                time.sleep(1)
                replicas.reverse()
    figures.show()


def help_text(rig: Rig) -> None:
    figures = Figures("The command's start")
    for _ in range(rig.repeats * 5):
        started = time.monotonic()
        subprocess.run([installed("fgaops"), "--help"], check=True, capture_output=True)
        figures.add("fgaops --help", (time.monotonic() - started) * 1000, "ms")
    figures.show()
