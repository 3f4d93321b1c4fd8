"""`fgaops graph`."""

from typing import Any

import click

from fgaops.cli.choosing import model_from_cluster, model_from_files
from fgaops.cli.flags import (
    cluster_flags,
    files_flag,
    namespace_flag,
    output_flag,
)
from fgaops.language.graph import as_dot, as_mermaid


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
    model = model_from_files(paths, name) if paths else model_from_cluster(flags, name)
    click.echo(as_dot(model) if output == "dot" else as_mermaid(model))
