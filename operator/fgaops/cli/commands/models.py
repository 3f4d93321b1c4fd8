"""`fgaops models`."""

from typing import Any

import click

from fgaops.cli.flags import (
    all_namespaces_flag,
    cluster_flags,
    flag,
    namespace_flag,
    output_flag,
)
from fgaops.cli.output import echo_data, echo_table, note
from fgaops.cli.session import Session, in_session
from fgaops.language.documents import Json
from fgaops.resources.discovery import search
from fgaops.resources.names import Kind
from fgaops.resources.selectors import Selector


@click.command()
@flag("-l", "--selector", default="", help="As kubectl's, over all of a model's labels.")
@flag("--history", is_flag=True, help="Search the revisions.")
@output_flag("table", "json", "yaml", "id")
@namespace_flag
@all_namespaces_flag
@cluster_flags
def models(**flags: Any) -> None:
    """Find models and their IDs by label."""
    in_session(flags, list_models)


async def list_models(session: Session) -> int:
    flags, form = session.flags, session.flags["output"]
    selector = Selector.parse(flags["selector"])
    models = await session.load(Kind.MODEL, session.namespace)
    revisions = await session.load(Kind.REVISION, session.namespace) if flags["history"] else None
    found = search(selector, models, revisions)
    if form in ("json", "yaml"):
        echo_data(found, form)
        return 0
    ids = list(dict.fromkeys(entry["modelId"] for entry in found if entry["modelId"]))
    if not (ids if form == "id" else found):
        note(f"No model matches in {session.where}")
        return 1 if form == "id" else 0  # an empty ID would mean "the latest" to a script
    if form == "id":
        click.echo("\n".join(ids))
    else:
        rows = [["NAMESPACE", "NAME", "REVISION", "LIVE", "MODEL ID", "LABELS"], *map(_row, found)]
        echo_table([row[1:] for row in rows] if session.namespace else rows)
    return 0


def _row(entry: Json) -> list[str]:
    return [
        entry["namespace"],
        entry["name"],
        str(entry["revision"] or "<none>"),
        "yes" if entry["live"] else "no",
        entry["modelId"] or "<none>",
        ",".join(f"{key}={value}" for key, value in sorted(entry["labels"].items())) or "<none>",
    ]
