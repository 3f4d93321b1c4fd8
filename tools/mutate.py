"""Runs mutmut over planning/, with the tests that need no server. It is their plugin too."""

import gc
import os
import shutil
import subprocess
import sys
import time
from collections import Counter
from pathlib import Path
from typing import Any

import pytest

_ROOT = Path(__file__).parent.parent
_WORK = _ROOT / ".mutants"
_KILLERS = "FGAOPS_KILLERS"
_LEAST_CAUGHT = 0.9
_SECONDS_PER_MUTANT = 5
"""Nearly all are caught sooner. One that is not counts as a survivor."""
_STARTED = pytest.StashKey[float]()
_CONFIG = """\
[tool.mutmut]
source_paths = ["src"]
only_mutate = ["src/fgaops/planning/*"]
also_copy = ["testbed", "tools"]
pytest_add_cli_args = ["-p", "tools.mutate", "-p", "no:xdist", "-p", "no:hypothesispytest"]
pytest_add_cli_args_test_selection = ["tests/pure", "tests/stories"]
timeout_multiplier = 2
use_git_change_detection = false

[tool.pytest.ini_options]
pythonpath = ["."]
"""


def main() -> int:
    """Arguments name mutants, as in 'fgaops.planning.order*'. Earlier results are kept."""
    # mutmut finds a package only in a folder called src.
    for source, copy in (("operator", "src"), *((n, n) for n in ("tests", "testbed", "tools"))):
        shutil.rmtree(_WORK / copy, ignore_errors=True)
        shutil.copytree(_ROOT / source, _WORK / copy, ignore=shutil.ignore_patterns("__pycache__"))
    (_WORK / "pyproject.toml").write_text(_CONFIG)
    os.environ[_KILLERS] = str(_WORK / "killers")
    os.environ.update(PYTEST_DISABLE_PLUGIN_AUTOLOAD="1", PYTEST_ADDOPTS="--tb=no")
    mutmut = [sys.executable, "-m", "mutmut"]
    subprocess.run([*mutmut, "run", *sys.argv[1:]], cwd=_WORK, check=True)
    results = subprocess.check_output([*mutmut, "results", "--all=true"], cwd=_WORK, text=True)
    outcomes = Counter(line.rpartition(": ")[2] for line in results.splitlines() if line)
    caught = (outcomes["killed"] + outcomes["timeout"]) / outcomes.total()
    print(f"{caught:.1%} of {outcomes.total():,} mutants were caught: {dict(outcomes)}")
    return int(caught < _LEAST_CAUGHT)


def pytest_configure() -> None:
    """Each mutant runs in a fork, which would copy all that a collection touches."""
    gc.freeze()


def pytest_runtest_setup(item: pytest.Item) -> None:
    started = item.config.stash.setdefault(_STARTED, time.monotonic())
    is_mutant = "__mutmut_" in os.environ.get("MUTANT_UNDER_TEST", "")
    if is_mutant and time.monotonic() - started > _SECONDS_PER_MUTANT:
        item.session.items.clear()
    # A result that was cached before the mutation would hide it.
    for name, module in list(sys.modules.items()):
        if name.startswith(("fgaops.planning.desired", "fgaops.planning.observed")):
            for value in vars(module).values():
                if hasattr(value, "cache_clear") and value.__module__ == name:
                    value.cache_clear()


def pytest_collection_modifyitems(items: list[Any]) -> None:
    """The tests that have caught mutants of the same function go first."""
    killers = Path(os.environ[_KILLERS])
    lines = killers.read_text().splitlines() if killers.exists() else []
    own, anywhere = Counter(lines), Counter(line.partition(" ")[2] for line in lines)
    items.sort(key=lambda item: (-own[f"{_function()} {item.nodeid}"], -anywhere[item.nodeid]))


def pytest_runtest_logreport(report: Any) -> None:
    if report.failed:
        with Path(os.environ[_KILLERS]).open("a") as killers:
            print(_function(), report.nodeid, file=killers)


def _function() -> str:
    return os.environ.get("MUTANT_UNDER_TEST", "").partition("__mutmut_")[0]


if __name__ == "__main__":
    sys.exit(main())
