"""The operator beside a busy application, a long test run, and a long scan."""

import statistics
import time

from benchmarks import kube, workload
from benchmarks.figures import Figures
from benchmarks.rig import Rig, Stage
from benchmarks.steady import VERIFICATIONS, WITHOUT_WAITING, grant_and_revoke
from benchmarks.workload import Json
from testbed.processes import wait_for

_BUSY_SECONDS = 50
_WRITES_PER_SECOND = 40


def busy_application(rig: Rig) -> None:
    figures = Figures(f"300 managed tuples beside {_WRITES_PER_SECOND} writes a second")
    with rig.stage() as stage, stage.service("run") as operator:
        store = stage.new_store()
        stage.apply(workload.inline_resources(workload.random_tuples(300, seed=1), 300))
        for repeat in range(rig.repeats):
            before, started = wait_for(lambda: operator.metric(VERIFICATIONS)), time.monotonic()
            keys = workload.random_tuples(_BUSY_SECONDS * _WRITES_PER_SECOND, seed=2 + repeat)
            for count, key in enumerate(keys):
                time.sleep(max(0, started + count / _WRITES_PER_SECOND - time.monotonic()))
                rig.openfga.write(store, key)
            verifications = operator.metric(VERIFICATIONS) - before
            figures.add(f"verifications in {_BUSY_SECONDS} s", verifications)
    figures.show()


def slow_jobs(rig: Rig) -> None:
    figures = Figures("A revocation while its store's model is tested, or the store is scanned")
    users, objects = ([f"{kind}:{n}" for n in range(100)] for kind in ("user", "doc"))
    check = {"users": users, "objects": objects, "assertions": {"viewer": False}}
    wider = workload.MODEL + "    define editor: [user]\n"
    with rig.stage() as stage, stage.service("run", WITHOUT_WAITING):
        store = stage.new_store()
        rig.openfga.write(store, *workload.random_tuples(90_000, seed=2))
        for number in range(rig.repeats):
            idle = [grant_and_revoke(stage, store)[1] for _ in range(30)]
            figures.add("idle", statistics.median(idle), "ms")
            tests = [{"name": f"run {number}", "check": [check]}]
            tested = _revocations_during(stage, store, {"dsl": wider, "tests": tests})
            figures.add("10,000 assertions", tested, "ms")
            scanned = _revocations_during(stage, store, {"dsl": workload.MODEL, "tests": None})
            figures.add("100,000 tuples", scanned, "ms")
    figures.show(("10,000 assertions", "idle"), ("100,000 tuples", "idle"))


def _revocations_during(stage: Stage, store: str, spec: Json) -> float:
    path, http = f"{kube.path_of('FGAModel')}/s", stage.cluster.http
    headers = {"content-type": "application/merge-patch+json"}
    before = http.patch(path, json={"spec": spec}, headers=headers).json()["status"]["modelId"]
    times = []
    while http.get(path).json()["status"]["modelId"] == before:
        times.append(grant_and_revoke(stage, store)[1])
    return statistics.median(times)
