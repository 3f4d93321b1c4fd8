"""The commands that run until they are stopped."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import click

from fgaops.cli.flags import (
    FILE,
    SECONDS,
    F,
    checked_address,
    checked_url,
    cluster_flags,
    comma_separated,
    flag,
    server_flags,
    together,
)

if TYPE_CHECKING:
    from fgaops.runtime.process import ServiceOptions


def _allowed_servers(
    context: click.Context, parameter: click.Parameter, values: Any
) -> tuple[str, ...]:
    urls = comma_separated(context, parameter, values)
    return tuple(checked_url(context, parameter, url) or "" for url in urls)


_service_flags = together(
    cluster_flags,
    flag(
        "-n",
        "--namespace",
        "--namespaces",
        "namespace",
        multiple=True,
        callback=comma_separated,
        help="Serve only these namespaces. Repeatable, or separated by commas. Default: all.",
    ),
    server_flags("The server for FGAStores that name none."),
    flag(
        "--allowed-server",
        metavar="URL",
        multiple=True,
        callback=_allowed_servers,
        help="Limits FGAStores to these servers and token endpoints. The host may hold *.",
    ),
    flag(
        "--strict-tenancy",
        is_flag=True,
        help="On --openfga-url, a namespace may bind only stores named NAMESPACE/...",
    ),
    flag("--openfga-timeout", type=SECONDS, default=10.0, help="Seconds to wait for an answer."),
    flag(
        "--watch-timeout",
        type=click.IntRange(min=1),
        default=70,
        help="Seconds of silence after which a watch is reopened.",
    ),
    flag(
        "--resync-interval",
        type=SECONDS,
        default=300.0,
        help="Seconds between checks of the cache.",
    ),
    flag("--log-format", type=click.Choice(["text", "json"]), default="text"),
    flag("--log-level", type=click.Choice(["debug", "info", "warning", "error"]), default="info"),
)


def _listen_flag(default: str, what: str) -> Callable[[F], F]:
    return flag(
        "--listen", metavar="HOST:PORT", default=default, callback=checked_address, help=what
    )


@click.command()
@_service_flags
@_listen_flag("127.0.0.1:9464", "Where to serve /healthz, /readyz and /metrics.")
@flag("--leader-elect/--no-leader-elect", default=True, help="Write only while holding the Lease.")
@flag("--lease-name", help="Default: fgaops, with a hash of the namespaces if some are given.")
@flag("--lease-namespace", help="Default: the pod's or the context's namespace.")
@flag(
    "--lease-duration", type=click.IntRange(min=2), default=15, help="Seconds that a Lease lasts."
)
@flag("--check-interval", type=SECONDS, default=30.0, help="Seconds between checks of each store.")
@flag("--drift-interval", type=SECONDS, default=3.0, help="Seconds between reads of a change feed.")
@flag(
    "--verify-interval", type=SECONDS, default=600.0, help="Seconds between checks of every tuple."
)
@flag(
    "--move-window",
    type=click.FloatRange(min=0),
    default=1.0,
    help="Seconds that a revocation waits, in case another resource takes the tuple over.",
)
@flag(
    "--stall-after",
    type=click.FloatRange(min=0),
    default=15.0,
    help="Seconds after which a wrong tuple, model or file is reported as Stalled.",
)
@flag(
    "--scan-limit",
    type=click.IntRange(min=1),
    default=100_000,
    help="Tuples to read in search of those that a new model strands.",
)
def run(**flags: Any) -> None:
    """Run the operator."""
    from fgaops.reconcile.context import Tuning
    from fgaops.runtime.operator import Options, operate
    from fgaops.runtime.process import run_to_exit

    options = Options(
        service=_service_options(flags),
        tuning=Tuning(**{name: flags[name] for name in Tuning.__annotations__}),
        leader_elect=flags["leader_elect"],
        lease_name=flags["lease_name"],
        lease_namespace=flags["lease_namespace"],
        lease_duration=flags["lease_duration"],
    )
    run_to_exit(operate(options), flags["log_format"], flags["log_level"])


@click.command()
@_service_flags
@_listen_flag("127.0.0.1:8080", "Where to serve decisions, health and metrics.")
@flag("--config", type=FILE, help="A YAML file of callers, routes and limits; ${VAR} is expanded.")
@flag("--no-auth", is_flag=True, help="Answer anyone who can connect.")
@flag(
    "--read-secrets/--no-read-secrets",
    default=True,
    help="For FGAStores with their own credentials.",
)
def gateway(**flags: Any) -> None:
    """Serve decisions by model name or label."""
    from fgaops.gateway.config import read_config
    from fgaops.gateway.server import Options, serve
    from fgaops.runtime.process import run_to_exit

    config, no_auth = read_config(flags["config"]), flags["no_auth"]
    if config.callers and no_auth:
        raise click.UsageError("--no-auth would ignore the callers in the configuration")
    if not (config.callers or config.forward_auth.routes or no_auth):
        raise click.UsageError("list callers in the file of --config, or pass --no-auth")
    options = Options(_service_options(flags), config, no_auth, flags["read_secrets"])
    run_to_exit(serve(options), flags["log_format"], flags["log_level"])


def _service_options(flags: dict[str, Any]) -> "ServiceOptions":
    from fgaops.cli.connections import login_from, servers_from
    from fgaops.runtime.process import Address, ServiceOptions

    return ServiceOptions(
        login=login_from(flags),
        namespaces=flags["namespace"],
        listen=Address(*flags["listen"]),
        servers=servers_from(flags),
        openfga_timeout=flags["openfga_timeout"],
        watch_timeout=flags["watch_timeout"],
        resync_interval=flags["resync_interval"],
    )


COMMANDS = (run, gateway)
