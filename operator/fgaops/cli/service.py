"""What `run` and `gateway` share: the commands that run until they are stopped."""

from collections.abc import Callable
from typing import Any

import click

from fgaops.cli.connections import login_from, servers_from
from fgaops.cli.flags import (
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
from fgaops.runtime.process import Address, ServiceOptions


def _allowed_servers(
    context: click.Context, parameter: click.Parameter, values: Any
) -> tuple[str, ...]:
    urls = comma_separated(context, parameter, values)
    return tuple(checked_url(context, parameter, url) or "" for url in urls)


service_flags = together(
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


def listen_flag(default: str, what: str) -> Callable[[F], F]:
    return flag(
        "--listen", metavar="HOST:PORT", default=default, callback=checked_address, help=what
    )


def service_options(flags: dict[str, Any]) -> ServiceOptions:
    return ServiceOptions(
        login=login_from(flags),
        namespaces=flags["namespace"],
        listen=Address(*flags["listen"]),
        servers=servers_from(flags),
        openfga_timeout=flags["openfga_timeout"],
        watch_timeout=flags["watch_timeout"],
        resync_interval=flags["resync_interval"],
    )
