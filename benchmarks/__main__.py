"""Runs the benchmarks, and prints each figure as the median of its repeats."""

import argparse
import os
import platform

from benchmarks import (
    beside,
    commands,
    edits,
    gateway,
    loads,
    migration,
    neighbours,
    responsiveness,
    steady,
    tenants,
)
from benchmarks.rig import Rig
from testbed.openfga import running_openfga
from testbed.postgres import running_postgres
from testbed.processes import exit_on_termination

# By default OpenFGA keeps 100,000 models, and 5,000 large ones take it 19 GB.
_CACHES = ("--datastore-max-cache-size=1000", "--datastore-max-typesystem-cache-size=1000")

SIZED = {
    "files": loads.from_config_maps,
    "untouched": loads.on_untouched_postgres,
    "inline": loads.inline,
    "small": loads.one_tuple_resources,
    "stores": loads.stores,
    "migration": migration.application_tuples,
    "type": edits.added_type,
    "rename": edits.declared_rename,
    "steady": steady.converged,
    "drift": steady.drift_verification,
    "idle": tenants.idle,
    "equal": tenants.equal_models,
    "distinct": tenants.distinct_models,
    "5000": tenants.five_thousand,
    "5000-distinct": tenants.five_thousand_distinct,
}
UNSIZED = {
    "empty": tenants.empty,
    "busy": beside.busy_application,
    "jobs": beside.slow_jobs,
    "validate": commands.validate,
    "impact": commands.impact,
    "compile": responsiveness.large_model,
    "neighbours": neighbours.neighbours,
    "failover": responsiveness.failover,
    "help": responsiveness.help_text,
    "gateway": gateway.decisions,
    "rows": gateway.row_filter,
}


def main() -> None:
    parser = argparse.ArgumentParser(prog="make bench ARGS=", description=__doc__)
    parser.add_argument("names", nargs="*", help=f"default: {' '.join([*SIZED, *UNSIZED])}")
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--scales", type=float, nargs="+", default=[1])
    arguments = parser.parse_args()
    if unknown := set(arguments.names) - {*SIZED, *UNSIZED}:
        parser.error(f"there is no benchmark {unknown.pop()}")
    exit_on_termination()
    print(f"{os.cpu_count()} cores, {platform.machine()}, Python {platform.python_version()}")
    with running_postgres() as postgres, running_openfga(*_CACHES, postgres=postgres) as openfga:
        rig = Rig(postgres, openfga, arguments.repeats)
        for name in arguments.names or [*SIZED, *UNSIZED]:
            if name in UNSIZED:
                UNSIZED[name](rig)
            for scale in arguments.scales if name in SIZED else ():
                SIZED[name](rig, scale)


main()
