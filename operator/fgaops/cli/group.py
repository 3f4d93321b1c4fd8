"""The command group, and the one place where errors become messages and exit codes."""

import gc
import signal
import sys
from importlib import import_module
from keyword import iskeyword
from typing import Any

import click

from fgaops.cli.commands import SUMMARIES
from fgaops.cli.output import CommandError, MistakesError, printable
from fgaops.cli.signals import obey_sigterm


class _Group(click.Group):
    """Lists stand-ins, and imports a command when it is about to run."""

    def resolve_command(
        self, ctx: click.Context, args: list[str]
    ) -> tuple[str | None, click.Command | None, list[str]]:
        name, stand_in, rest = super().resolve_command(ctx, args)
        if name is None or stand_in is None:
            return name, stand_in, rest
        module = f"{name}_" if iskeyword(name) else name
        return name, getattr(import_module(f"fgaops.cli.commands.{module}"), module), rest

    def invoke(self, ctx: click.Context) -> Any:
        try:
            return super().invoke(ctx)
        except KeyboardInterrupt:  # click's own answer is 1, which here means "no"
            raise click.exceptions.Exit(130) from None
        except (click.ClickException, click.Abort, click.exceptions.Exit, BrokenPipeError):
            raise
        except Exception as error:
            raise _explained(error, ctx) from None


def _explained(error: Exception, context: click.Context) -> Exception:
    from fgaops.cluster.errors import ClusterError
    from fgaops.language.source import SourceError
    from fgaops.openfga.errors import OpenFGAError, UnauthorizedError, UnavailableError
    from fgaops.resources.conditions import NotReadyError
    from fgaops.resources.selectors import SelectorError

    if isinstance(error, OSError):
        return CommandError(f"{error.filename}: {error.strerror}" if error.filename else str(error))
    if isinstance(error, UnavailableError) and not error.code:
        hint = "If only the cluster can reach it, port-forward and pass --openfga-url"
        return CommandError(f"{error}. {hint}")
    if isinstance(error, UnauthorizedError):
        return CommandError(f"{error}. Set FGAOPS_OPENFGA_TOKEN, or see --help for OAuth2")
    if isinstance(error, SourceError) and context.invoked_subcommand in ("import", "graph"):
        return MistakesError(printable(str(error)))
    if isinstance(error, ClusterError | OpenFGAError | NotReadyError | SelectorError | SourceError):
        return CommandError(printable(str(error)))
    return error


@click.group(
    cls=_Group,
    commands=[click.Command(name, help=summary) for name, summary in SUMMARIES.items()],
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
@click.version_option(package_name="fgaops", prog_name="fgaops")
def cli() -> None:
    """Keep OpenFGA stores, models and tuples equal to Kubernetes resources.

    Exit codes: 0 for yes, 1 for no (mistakes found, changes planned, access denied), 2 if the
    command could not run.
    """


def main() -> None:
    obey_sigterm()
    if sys.argv[1:2] == ["gateway"]:  # there it means "reload", and may come during start-up
        signal.signal(signal.SIGHUP, signal.SIG_IGN)
    # Most of our objects live long. But a model's rules are cycles, which must not pile up.
    gc.set_threshold(30_000, 2, 2)
    # httpx would load its own command, and with it 4 MiB of rich and pygments.
    sys.modules.setdefault("httpx._main", None)  # type: ignore[arg-type]
    for stream in (sys.stdout, sys.stderr):  # manifests are UTF-8 in any locale
        stream.reconfigure(encoding="utf-8", errors="backslashreplace")  # type: ignore[union-attr]
    cli()
