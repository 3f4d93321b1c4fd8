"""Writing to people and to programs. Colour and progress appear only on a terminal."""

import json
import os
import re
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import click

_CONTROL = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]")


class CommandError(click.ClickException):
    exit_code = 2


class MistakesError(click.ClickException):
    exit_code = 1


def printable(text: str) -> str:
    """Users' text must not steer the terminal."""
    return _CONTROL.sub(lambda match: repr(match[0])[1:-1], text)


def coloured(text: str, colour: str | None) -> str:
    plain = printable(text)
    return plain if os.environ.get("NO_COLOR") or not colour else click.style(plain, fg=colour)


def note(text: str) -> None:
    click.echo(coloured(text, "yellow"), err=True)


def echo_data(value: Any, form: str) -> None:
    if form == "json":
        click.echo(json.dumps(value, indent=2, ensure_ascii=False))
    else:
        from fgaops.resources.manifests import as_yaml

        click.echo(as_yaml([value]), nl=False)


def echo_table(rows: Sequence[Sequence[str]]) -> None:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        click.echo(printable("   ".join(map(str.ljust, row, widths)).rstrip()))


@contextmanager
def progress(title: str, total: int | None = None) -> Iterator[Callable[[int], None]]:
    if not sys.stderr.isatty():
        yield lambda _: None
        return
    from rich.console import Console
    from rich.progress import BarColumn, MofNCompleteColumn, Progress, TimeElapsedColumn

    columns = (title, BarColumn(), MofNCompleteColumn(), TimeElapsedColumn())
    with Progress(*columns, console=Console(stderr=True), transient=True) as bar:
        task = bar.add_task(title, total=total)
        yield lambda done: bar.advance(task, done)
