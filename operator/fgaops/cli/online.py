"""The commands that ask a cluster or a server. None of them writes."""

from typing import Any

import click

from fgaops.cli.flags import (
    all_namespaces_flag,
    checked_url,
    cluster_flags,
    comma_separated,
    files_flag,
    flag,
    namespace_flag,
    object_name,
    output_flag,
    server_flags,
    ulid,
)

_OVERRIDE = "Use this address in place of the cluster's own, as for a port-forward."


@click.command()
@flag("-l", "--selector", default="", help="As kubectl's, over all of a model's labels.")
@flag("--history", is_flag=True, help="Search the revisions.")
@output_flag("table", "json", "yaml", "id")
@namespace_flag
@all_namespaces_flag
@cluster_flags
def models(**flags: Any) -> None:
    """Find models and their IDs by label."""
    from fgaops.cli.listing import list_models
    from fgaops.cli.session import in_session

    in_session(flags, list_models)


@click.command()
@click.argument("words", metavar="[USER RELATION OBJECT]", nargs=-1)
@flag("--exit-code", is_flag=True, help="Exit with 1 if anything is not Ready.")
@output_flag("tree", "json", "yaml")
@namespace_flag
@all_namespaces_flag
@cluster_flags
def status(**flags: Any) -> None:
    """Show what is not Ready and why, or who declares a tuple."""
    from fgaops.cli.overview import show_declarers, show_tree
    from fgaops.cli.session import in_session

    if len(flags["words"]) not in (0, 3):
        raise click.UsageError("give a tuple as three words: USER RELATION OBJECT")
    in_session(flags, show_declarers if flags["words"] else show_tree)


@click.command()
@click.argument("user")
@click.argument("relation")
@click.argument("object")
@flag("-m", "--model", metavar="NAME", help="The FGAModel. Default: the only one.")
@flag("-l", "--selector", default="", help="Choose the FGAModel by label.")
@flag("--condition-context", metavar="JSON", help="Values for the parameters of conditions.")
@output_flag("text", "json", "yaml")
@namespace_flag
@all_namespaces_flag
@cluster_flags
@server_flags(_OVERRIDE)
def check(**flags: Any) -> None:
    """Ask the live store whether USER has RELATION on OBJECT."""
    from fgaops.cli.checking import check_live
    from fgaops.cli.session import in_session

    in_session(flags, check_live)


@click.command()
@files_flag
@flag(
    "--prune", is_flag=True, help="Take the stores' other FGATuples in these namespaces as deleted."
)
@flag("--scan-limit", type=click.IntRange(min=1), default=100_000, help="As the operator's.")
@output_flag("text", "markdown", "json")
@namespace_flag
@cluster_flags
@server_flags(_OVERRIDE)
def plan(**flags: Any) -> None:
    """Show what applying manifests would do to the live stores."""
    from fgaops.cli.planning import plan_manifests
    from fgaops.cli.session import in_session

    in_session(flags, plan_manifests)


@click.command()
@flag("--store-id", required=True, callback=ulid, help="The store to read.")
@flag("--model-id", callback=ulid, help="Default: the latest.")
@flag(
    "--type",
    "--object-type",
    "types",
    multiple=True,
    callback=comma_separated,
    help="Only tuples on these object types.",
)
@flag("--name", callback=object_name, help="Names the resources. Default: from the store's name.")
@flag("-n", "--namespace", callback=object_name, help="Default: none is written.")
@flag(
    "--server-url",
    callback=checked_url,
    help="Written as spec.server.url. Default: none, so the operator's own.",
)
@server_flags("The server to read from.")
def export(**flags: Any) -> None:
    """Turn a live store into manifests that adopt it."""
    import asyncio

    from fgaops.cli.exporting import export_store
    from fgaops.cli.packaging import echo_manifests

    echo_manifests(asyncio.run(export_store(flags)), flags["namespace"])


COMMANDS = (models, status, check, plan, export)
