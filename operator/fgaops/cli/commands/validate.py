"""`fgaops validate`."""

from dataclasses import asdict, replace

import click

from fgaops.cli.flags import (
    files_flag,
    flag,
    output_flag,
)
from fgaops.cli.manifests import read_manifests
from fgaops.cli.output import coloured, echo_data, note
from fgaops.cli.validation.run import validate_manifests
from fgaops.language.documents import Json
from fgaops.resources.conditions import counted


@click.command()
@files_flag
@click.argument("more_paths", metavar="[PATH]...", nargs=-1, type=click.Path(allow_dash=True))
@flag("-n", "--namespace", default="default", help="The namespace of resources that name none.")
@output_flag("text", "json")
def validate(
    paths: tuple[str, ...], more_paths: tuple[str, ...], namespace: str, output: str
) -> None:
    """Check manifests, without a cluster or a server."""
    result = validate_manifests(read_manifests(paths + more_paths, namespace))
    if output == "json":
        errors = list(map(asdict, result.mistakes))
        rest: Json = {"unchecked": result.unchecked, "notes": result.notes}
        rest |= {"warnings": list(map(asdict, result.warnings))}
        echo_data({"resources": result.count, "errors": errors, **rest}, output)
    else:
        for mistake in result.mistakes:
            click.echo(coloured(str(mistake), "red"))
        warnings = (replace(each, message=f"warning: {each.message}") for each in result.warnings)
        for line in (*map(str, warnings), *result.notes):
            click.echo(coloured(line, "yellow"))
        click.echo(f"{counted(result.count, 'resource')}, {counted(len(result.mistakes), 'error')}")
        for line in result.unchecked:
            note(f"Not checked: {line}")
    raise SystemExit(1 if result.mistakes else 0)
