"""`fgaops gateway`."""

import ssl
from contextlib import suppress
from pathlib import Path
from typing import Any

import click

from fgaops.cli.flags import (
    FILE,
    flag,
)
from fgaops.cli.service import listen_flag, service_flags, service_options
from fgaops.gateway.config import read_config
from fgaops.gateway.reloading import Certificate, contents_of
from fgaops.gateway.server import Options, fault_of, serve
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
@flag("--tls-cert-file", type=FILE, help="Serve HTTPS with this certificate, as PEM.")
@flag("--tls-key-file", type=FILE, help="Its key. Both are read again when they change.")
def gateway(**flags: Any) -> None:
    """Serve decisions by model name or label."""
    file, no_auth = flags["config"], flags["no_auth"]
    content, config = contents_of([file] if file else []), read_config(file)
    if fault := fault_of(config, no_auth=no_auth):
        raise click.UsageError(fault)
    options = Options(
        service=service_options(flags),
        config=config,
        config_file=file,
        config_content=content,
        no_auth=no_auth,
        read_secrets=flags["read_secrets"],
        certificate=_certificate(flags["tls_cert_file"], flags["tls_key_file"]),
    )
    run_to_exit(serve(options), flags["log_format"], flags["log_level"])


def _certificate(file: Path | None, key_file: Path | None) -> Certificate | None:
    if not (file or key_file):
        return None
    with suppress(ssl.SSLError):
        if file and key_file:
            return Certificate(file, key_file)
    raise click.UsageError("--tls-cert-file and --tls-key-file must be a matching pair, as PEM")
