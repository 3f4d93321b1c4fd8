"""Where the machine's CPU time goes while a load runs."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress

import psutil

from benchmarks.figures import Figures

_PARTS = {
    "kube-apiserver": "Kubernetes",
    "etcd": "Kubernetes",
    "openfga": "OpenFGA and PostgreSQL",
    "postgres": "OpenFGA and PostgreSQL",
}
_CONTENDER = "its own"


@contextmanager
def shares_of_cpu(figures: Figures, contender: str) -> Iterator[None]:
    before = _spent()
    yield
    for part, seconds in _spent().items():
        figures.add(f"CPU time with {contender}: {part}", seconds - before[part], "s")


def _spent() -> dict[str, float]:
    spent = dict.fromkeys([_CONTENDER, *_PARTS.values()], 0.0)
    for process in psutil.Process().children(recursive=True):
        with suppress(psutil.NoSuchProcess):
            # With that of its children that have ended, as PostgreSQL's do.
            spent[_PARTS.get(process.name(), _CONTENDER)] += sum(process.cpu_times()[:4])
    return {**spent, "idle": psutil.cpu_times().idle + psutil.cpu_times().iowait}
