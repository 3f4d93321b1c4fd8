"""`fgaops run`."""

from typing import Any

import click

from fgaops.cli.flags import (
    SECONDS,
    WAIT,
    flag,
)
from fgaops.cli.objectmeta import faults_in
from fgaops.cli.service import listen_flag, service_flags, service_options
from fgaops.cluster.lease import Marks
from fgaops.planning.tuning import Tuning
from fgaops.runtime.operator import Options, operate
from fgaops.runtime.process import run_to_exit


@click.command()
@service_flags
@listen_flag("127.0.0.1:9464", "Where to serve /healthz, /readyz and /metrics.")
@flag("--leader-elect/--no-leader-elect", default=True, help="Write only while holding the Lease.")
@flag("--lease-name", help="Default: fgaops, with a hash of the namespaces if some are given.")
@flag("--lease-namespace", help="Default: the pod's or the context's namespace.")
@flag(
    "--lease-duration", type=click.IntRange(min=2), default=15, help="Seconds that a Lease lasts."
)
@flag("--lease-label", multiple=True, metavar="KEY=VALUE", help="For the Lease. Repeatable.")
@flag("--lease-annotation", multiple=True, metavar="KEY=VALUE", help="For the Lease. Repeatable.")
@flag(
    "--check-interval",
    type=SECONDS,
    default=Tuning.check_interval,
    help="Seconds between checks of each store.",
)
@flag(
    "--drift-interval",
    type=SECONDS,
    default=Tuning.drift_interval,
    help="Seconds between reads of a change feed.",
)
@flag(
    "--poll-budget",
    type=click.IntRange(min=1),
    default=Tuning.poll_budget,
    help="Reads of change feeds in each drift interval. More stores than that take turns.",
)
@flag(
    "--verify-interval",
    type=SECONDS,
    default=Tuning.verify_interval,
    help="Seconds between checks of every tuple.",
)
@flag(
    "--move-window",
    type=WAIT,
    default=Tuning.move_window,
    help="Seconds that a revocation waits, in case another resource takes the tuple over.",
)
@flag(
    "--lift-window",
    type=WAIT,
    default=Tuning.lift_window,
    help="Seconds that the removal of a block waits: of a tuple behind `but not`.",
)
@flag(
    "--stall-after",
    type=WAIT,
    default=Tuning.stall_after,
    help="Seconds after which a wrong tuple, model or file is reported as Stalled.",
)
@flag(
    "--scan-limit",
    type=click.IntRange(min=1),
    default=Tuning.scan_limit,
    help="Tuples to read in search of those that a new model strands.",
)
@flag(
    "--namespace-tuple-limit",
    type=click.IntRange(min=1),
    default=Tuning.namespace_tuple_limit,
    help="Tuples that the FGATuples of one namespace may declare in all.",
)
@flag("--audit-log", is_flag=True, help="Print a line of JSON for each change made to a store.")
def run(**flags: Any) -> None:
    """Run the operator."""
    options = Options(
        service=service_options(flags),
        tuning=Tuning(**{name: flags[name] for name in Tuning.__annotations__}),
        leader_elect=flags["leader_elect"],
        lease_name=flags["lease_name"],
        lease_namespace=flags["lease_namespace"],
        lease_duration=flags["lease_duration"],
        lease_marks=Marks(_pairs(flags, "label"), _pairs(flags, "annotation")),
        audit_log=flags["audit_log"],
    )
    run_to_exit(operate(options), flags["log_format"], flags["log_level"])


def _pairs(flags: dict[str, Any], what: str) -> dict[str, str]:
    given = [text.partition("=") for text in flags[f"lease_{what}"]]
    pairs = {key: value for key, _, value in given}
    faults = ["write KEY=VALUE" for _, sign, _ in given if not sign]
    if faults := faults or [message for _, message in faults_in({f"{what}s": pairs})]:
        raise click.BadParameter(faults[0], param_hint=f"--lease-{what}")
    return pairs
