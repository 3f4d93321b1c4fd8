"""`fgaops gateway`."""

from typing import Any

import click

from fgaops.cli.flags import (
    FILE,
    flag,
)
from fgaops.cli.service import listen_flag, service_flags, service_options
from fgaops.gateway.config import read_config
from fgaops.gateway.server import Options, serve
from fgaops.runtime.process import run_to_exit


@click.command()
@service_flags
@listen_flag("127.0.0.1:8080", "Where to serve decisions, health and metrics.")
@flag("--config", type=FILE, help="A YAML file of callers, routes and limits; ${VAR} is expanded.")
@flag("--no-auth", is_flag=True, help="Answer anyone who can connect.")
@flag(
    "--read-secrets/--no-read-secrets",
    default=True,
    help="For FGAStores with their own credentials.",
)
def gateway(**flags: Any) -> None:
    """Serve decisions by model name or label."""
    config, no_auth = read_config(flags["config"]), flags["no_auth"]
    if config.callers and no_auth:
        raise click.UsageError("--no-auth would ignore the callers in the configuration")
    if not (config.callers or config.forward_auth.routes or no_auth):
        raise click.UsageError("list callers in the file of --config, or pass --no-auth")
    options = Options(service_options(flags), config, no_auth, flags["read_secrets"])
    run_to_exit(serve(options), flags["log_format"], flags["log_level"])
