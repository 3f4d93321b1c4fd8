"""What a tenant's worst input costs the others."""

import time
from collections.abc import Sequence

from benchmarks import kube, workload
from benchmarks.figures import Figures
from benchmarks.rig import Rig, Stage
from benchmarks.steady import WITHOUT_WAITING, grant_and_revoke, peak_memory
from benchmarks.workload import Json

_WATCHED_SECONDS = 15
_TENANT = "tenant"


def _chained_models() -> list[Json]:
    """190 kB each, in which every relation leans on the next."""
    lines = [f"  define r{n}: r{n + 1}" for n in range(8500)]
    dsl = "\n".join(
        ["model\n schema 1.1\ntype user\ntype doc\n relations", *lines, "  define r8500: [user]"]
    )
    models = (workload.resource("FGAModel", f"m{n}", "own", dsl=dsl) for n in range(6))
    return [workload.resource("FGAStore", "own"), *models]


def _shared_file() -> list[Json]:
    config_map, first = workload.file_resources(workload.random_tuples(10_000, seed=4), 10_000)
    first["spec"]["storeRef"]["namespace"] = workload.NAMESPACE
    return [config_map, *({**first, "metadata": {"name": f"t{n}"}} for n in range(20))]


def neighbours(rig: Rig) -> None:
    cases = {
        "six models of 190 kB": (_chained_models(), False),
        "20 FGATuples on one file of 10,000 rows, not delegated": (_shared_file(), False),
        "the same, delegated": (_shared_file(), True),
    }
    for title, (resources, is_delegated) in cases.items():
        figures = Figures(f"Beside a tenant's {title}")
        for _ in range(rig.repeats):
            with rig.stage() as stage, stage.service("run", WITHOUT_WAITING) as operator:
                store = stage.new_store()
                _apply_as_tenant(stage, resources, is_delegated=is_delegated)
                until, revocations = time.monotonic() + _WATCHED_SECONDS, []
                while time.monotonic() < until:
                    revocations.append(grant_and_revoke(stage, store)[1])
                figures.add("slowest revocation", max(revocations), "ms")
                figures.add("peak memory", peak_memory(operator), "MiB")
        figures.show()


def _apply_as_tenant(stage: Stage, resources: Sequence[Json], *, is_delegated: bool) -> None:
    cluster = stage.cluster
    cluster.kubectl("create", "namespace", _TENANT)
    if is_delegated:
        patch = f'{{"spec": {{"delegations": [{{"namespace": "{_TENANT}", "objects": ["*"]}}]}}}}'
        cluster.kubectl("patch", "fgastore", "s", "--type=merge", "-p", patch)
    for item in resources:
        path = kube.path_of(item["kind"]).replace(f"/{workload.NAMESPACE}/", f"/{_TENANT}/")
        metadata = {**item["metadata"], "namespace": _TENANT}
        cluster.http.post(path, json=item | {"metadata": metadata}).raise_for_status()
