"""The commands that need no server."""

from pathlib import Path
from typing import Any

import click

from fgaops.cli.flags import (
    cluster_flags,
    files_flag,
    flag,
    namespace_flag,
    object_name,
    output_flag,
)
from fgaops.cli.output import coloured, echo_data, note


@click.command()
@flag("--admission-policy", is_flag=True, help="Print the admission policy too.")
def crds(*, admission_policy: bool) -> None:
    """Print the CRDs, for kubectl apply --server-side."""
    from fgaops.resources import policy
    from fgaops.resources.crds import DEFINITIONS, crd
    from fgaops.resources.manifests import as_yaml

    extra = policy.admission_policy() if admission_policy else []
    click.echo(as_yaml([*map(crd, DEFINITIONS), *extra]), nl=False)


@click.command()
@files_flag
@click.argument("more_paths", metavar="[PATH]...", nargs=-1, type=click.Path(allow_dash=True))
@flag("-n", "--namespace", default="default", help="The namespace of resources that name none.")
@output_flag("text", "json")
def validate(
    paths: tuple[str, ...], more_paths: tuple[str, ...], namespace: str, output: str
) -> None:
    """Check manifests, without a cluster or a server."""
    from dataclasses import asdict

    from fgaops.cli.manifests import read_manifests
    from fgaops.cli.validation.run import validate_manifests
    from fgaops.resources.conditions import counted

    result = validate_manifests(read_manifests(paths + more_paths, namespace))
    if output == "json":
        errors = list(map(asdict, result.mistakes))
        echo_data(
            {"resources": result.count, "errors": errors, "unchecked": result.unchecked}, output
        )
    else:
        for mistake in result.mistakes:
            click.echo(coloured(str(mistake), "red"))
        click.echo(f"{counted(result.count, 'resource')}, {counted(len(result.mistakes), 'error')}")
        for line in result.unchecked:
            note(f"Not checked: {line}")
    raise SystemExit(1 if result.mistakes else 0)


@click.command("import")
@click.argument("file", type=click.Path(dir_okay=False, allow_dash=True, path_type=Path))
@flag("--name", callback=object_name, help="Names the resources. Default: from the file.")
@flag("--store", callback=object_name, help="Refer to this FGAStore, and print none.")
@flag("-n", "--namespace", callback=object_name, help="Default: none is written.")
@flag("--tests/--no-tests", default=True, help="Carry a store file's tests over.")
def import_(
    file: Path, name: str | None, store: str | None, namespace: str | None, *, tests: bool
) -> None:
    """Turn an fga store, model or tuple file into manifests."""
    from fgaops.cli.importing import import_file
    from fgaops.cli.packaging import echo_manifests

    echo_manifests(import_file(file, name, store, with_tests=tests), namespace)


@click.command()
@click.argument("name", required=False)
@files_flag
@output_flag("mermaid", "dot")
@namespace_flag
@cluster_flags
def graph(name: str | None, paths: tuple[str, ...], output: str, **flags: Any) -> None:
    """Draw a model's types and relations.

    The model is a .fga, .json or fga.mod file or an FGAModel in manifests (-f), or else the
    FGAModel NAME in the cluster.
    """
    from fgaops.cli.choosing import model_from_cluster, model_from_files
    from fgaops.language.graph import as_dot, as_mermaid

    model = model_from_files(paths, name) if paths else model_from_cluster(flags, name)
    click.echo(as_dot(model) if output == "dot" else as_mermaid(model))


COMMANDS = (crds, validate, import_, graph)
