"""The commands, on large inputs."""

import json
import subprocess
import sys
import time
from pathlib import Path

import yaml

from benchmarks import workload
from benchmarks.figures import Figures
from benchmarks.rig import Rig
from testbed.programs import installed

# A child's peak memory starts at its parent's, so the parent must be small.
_METER = """\
import resource, subprocess, sys
subprocess.run(sys.argv[1:], check=True, capture_output=True)
usage = resource.getrusage(resource.RUSAGE_CHILDREN)
print(usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024)
"""
_TEAMS = """\
model
  schema 1.1
type user
type team
  relations
    define member: [user, team#member]
type folder
  relations
    define viewer: [team#member]
type doc
  relations
    define parent: [folder]
    define banned: [user]
    define viewer: [user] or viewer from parent
    define can_view: viewer but not banned
"""


def validate(rig: Rig) -> None:
    tuples, figures = workload.random_tuples(50_000, seed=1), Figures("validate on 50,000 tuples")
    model = workload.resource("FGAModel", "s", "s", dsl=workload.MODEL)
    forms = {"inline": workload.inline_resources, "in CSV files": workload.file_resources}
    with rig.stage() as stage:
        file = stage.cluster.folder / "manifests.yaml"
        for name, resources in forms.items():
            file.write_text(
                yaml.dump_all([model, *resources(tuples, 1000)], Dumper=yaml.CSafeDumper)
            )
            for _ in range(rig.repeats):
                seconds, memory = _cost_of(file)
                figures.add(f"CPU time, {name}", seconds, "s")
                figures.add(f"peak memory, {name}", memory, "MiB")
    figures.show()


def _cost_of(file: Path) -> tuple[float, float]:
    command = [sys.executable, "-c", _METER, installed("fgaops"), "validate", str(file)]
    seconds, memory = map(float, subprocess.check_output(command).split())
    return seconds, memory


def impact(rig: Rig) -> None:
    """Each of 666 teams has 50 members, and a folder of 100 documents."""
    figures = Figures("plan --impact in a store of 100,000 tuples")
    teams = range(666)
    tuples = [f"user:{t}-{n} member team:{t}" for t in teams for n in range(50)]
    tuples += [f"folder:{t} parent doc:{t}-{n}" for t in teams for n in range(100)]
    tuples += [f"team:{t}#member viewer folder:{t}" for t in teams]
    changes = {
        "a user joins a team": ("user:new", 202),
        "a team joins a team": ("team:1#member", 10_100),
    }
    with rig.stage() as stage, stage.service("run"):
        stage.apply(
            [
                workload.resource("FGAStore", "s"),
                workload.resource("FGAModel", "s", "s", dsl=_TEAMS),
            ]
        )
        [store] = rig.openfga.stores("default/s")
        for start in range(0, len(tuples), 10_000):
            rig.openfga.write(store, *tuples[start : start + 10_000])
            rig.sql("ANALYZE")
        for name, (user, expected) in [*changes.items()] * rig.repeats:
            change = workload.resource(
                "FGATuple", "t", "s", user=user, relation="member", object="team:0"
            )
            command, started = (
                [installed("fgaops"), "plan", "-f-", "--impact", "-ojson"],
                time.monotonic(),
            )
            done = stage.cluster.run(*command, stdin=json.dumps(change), check=False)
            figures.add(name, time.monotonic() - started, "s")
            if len(json.loads(done.stdout)["stores"][0]["impact"]["gained"]) != expected:
                raise RuntimeError(f"the impact of {name!r} is wrong")
    figures.show()
