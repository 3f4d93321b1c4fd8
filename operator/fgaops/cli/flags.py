"""Flags that several commands share. Each flag has an FGAOPS_* variable."""

import re
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar
from urllib.parse import urlsplit

import click

F = TypeVar("F", bound=Callable[..., Any])

FILE = click.Path(exists=True, dir_okay=False, path_type=Path)
SECONDS = click.FloatRange(min=0, min_open=True)
WAIT = click.FloatRange(min=0)
OVERRIDE_HELP = "Use this address in place of the cluster's own, as for a port-forward."


def flag(*names: str, **settings: Any) -> Callable[[F], F]:
    long = next(name for name in names if name.startswith("--")).partition("/")[0]
    variable = "FGAOPS_" + long[2:].upper().replace("-", "_")
    return click.option(*names, envvar=variable, show_envvar=True, show_default=True, **settings)


def together(*flags: Callable[[F], F]) -> Callable[[F], F]:
    def decorate(command: F) -> F:
        for one in reversed(flags):
            command = one(command)
        return command

    return decorate


def comma_separated(
    _context: click.Context, _flag: click.Parameter, values: Any
) -> tuple[str, ...]:
    return tuple(dict.fromkeys(part for value in values for part in value.split(",") if part))


def checked_url(_context: object, _flag: object, url: str | None) -> str | None:
    if url and ("?" in url or not _is_plain_url(url)):
        raise click.BadParameter("write http(s)://HOST[:PORT][/PATH], with no credentials or query")
    return url.rstrip("/") if url else None


def _token_url(_context: click.Context, _flag: click.Parameter, url: str | None) -> str | None:
    """It is called as written: issuers mind a trailing slash, and some need a query."""
    if url and not _is_plain_url(url):
        raise click.BadParameter("write http(s)://HOST[:PORT][/PATH][?QUERY], with no credentials")
    return url or None


def _is_plain_url(url: str) -> bool:
    try:
        parts = urlsplit(url)
        is_whole = parts.scheme in ("http", "https") and parts.hostname and parts.port != 0
    except ValueError:
        return False
    return bool(is_whole) and not re.search(r"[\s@#]", url)


class HeaderType(click.ParamType[tuple[str, str | Path]]):
    name = "NAME: VALUE"
    envvar_list_splitter = "\n"

    def convert(
        self, value: str, param: click.Parameter | None, ctx: click.Context | None
    ) -> tuple[str, str | Path]:
        if not (found := re.fullmatch(r"\s*([-\w.]+)\s*:\s*(\S.*?)\s*", value, re.ASCII)):
            self.fail("write NAME: VALUE", param, ctx)  # the value may be a secret
        return found[1], Path(found[2][1:]) if found[2].startswith("@") else found[2]


def checked_address(_context: click.Context, _flag: click.Parameter, text: str) -> tuple[str, int]:
    host, colon, port = text.rpartition(":")
    if not (colon and port.isdecimal() and int(port) < 65536):
        raise click.BadParameter("write HOST:PORT, or :PORT for every interface")
    return host.strip("[]"), int(port)


cluster_flags = together(
    flag("--kubeconfig", metavar="FILE", help="Default: KUBECONFIG, or the pod's own account."),
    flag("--context", metavar="NAME", help="The kubeconfig context to use."),
)

namespace_flag = flag("-n", "--namespace", metavar="NAME", help="Default: the context's namespace.")
all_namespaces_flag = flag("-A", "--all-namespaces", is_flag=True, help="Look in every namespace.")
files_flag = flag(
    "-f",
    "--filename",
    "paths",
    multiple=True,
    type=click.Path(allow_dash=True),
    help="A file, a folder (read with its subfolders), or - for standard input. Repeatable.",
)


def server_flags(url_help: str) -> Callable[[F], F]:
    return together(
        flag("--openfga-url", metavar="URL", callback=checked_url, help=url_help),
        flag("--openfga-token", metavar="KEY", help="A pre-shared key. Prefer the variable."),
        flag("--openfga-token-file", type=FILE, help="A file with the key, read at each use."),
        flag(
            "--openfga-token-url",
            metavar="URL",
            callback=_token_url,
            help="OAuth2 token endpoint.",
        ),
        flag("--openfga-client-id", metavar="ID", help="OAuth2 client ID."),
        flag(
            "--openfga-client-secret", metavar="SECRET", help="OAuth2 secret. Prefer the variable."
        ),
        flag("--openfga-client-secret-file", type=FILE, help="A file with the OAuth2 secret."),
        flag("--openfga-audience", metavar="TEXT", help="OAuth2 audience."),
        flag("--openfga-scope", multiple=True, callback=comma_separated, help="OAuth2 scopes."),
        flag("--openfga-ca-file", type=FILE, help="A private CA's certificates, as PEM."),
        flag("--openfga-client-cert-file", type=FILE, help="A client certificate, as PEM."),
        flag("--openfga-client-key-file", type=FILE, help="Its key, unless that file has it."),
        flag(
            "--openfga-header",
            type=HeaderType(),
            multiple=True,
            help="Sent with each request. Repeatable. NAME: @FILE reads the value at each use.",
        ),
    )


def output_flag(*forms: str) -> Callable[[F], F]:
    return flag("-o", "--output", type=click.Choice(forms), default=forms[0])


def _matching(pattern: str, cure: str) -> Callable[[object, object, Any], Any]:
    def check(_context: object, _flag: object, value: str | None) -> str | None:
        if value is not None and not re.fullmatch(pattern, value):
            raise click.BadParameter(cure)
        return value

    return check


object_name = _matching(
    r"[a-z0-9]([-.a-z0-9]{0,220}[a-z0-9])?", "use lower-case letters, digits, '-' and '.'"
)
ulid = _matching(r"[0-9A-HJKMNP-TV-Z]{26}", "an ID is 26 digits and capital letters")
