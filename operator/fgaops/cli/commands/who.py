"""`fgaops who`."""

import csv
import re
import sys
from typing import Any

import click

from fgaops.access.holders import MOST_QUESTIONS, Standing, about_object, about_user, standings
from fgaops.access.judge import Judge
from fgaops.access.stored import Stored
from fgaops.access.walk import Walk
from fgaops.cli.access.live import context_of, live_flags, live_of, require_relation
from fgaops.cli.flags import flag, output_flag
from fgaops.cli.output import CommandError, echo_data, echo_table, note, progress
from fgaops.cli.session import Session, in_session
from fgaops.language.tuples import Key, as_json, object_fault, split_user, user_fault
from fgaops.planning.observed.models import Settings
from fgaops.planning.tuning import Tuning

_FORMULA = re.compile(r"^(?=[-=+@'\d])")


@click.command()
@click.argument("object", required=False)
@click.argument("relation", required=False)
@flag("--user", help="Show what this user has, in place of who has access to OBJECT.")
@output_flag("table", "json", "yaml", "csv")
@live_flags
def who(**flags: Any) -> None:
    """List who has access to OBJECT, or what --user has access to."""
    if not (flags["object"] or flags["user"]):
        raise click.UsageError("name an OBJECT, or give --user")
    for text, fault_of in ((flags["object"], object_fault), (flags["user"], user_fault)):
        if text and (fault := fault_of(text)):
            raise click.UsageError(fault)
    in_session(flags, list_access)


async def list_access(session: Session) -> None:
    flags = session.flags
    context, live = context_of(flags), await live_of(session)
    model = await live.model()
    walk = Walk(Stored(live.store, Tuning.scan_limit), [model])
    if flags["user"]:
        require_relation(model, flags["user"], split_user(flags["user"])[2])
    if flags["object"]:
        require_relation(model, flags["object"], flags["relation"])
        questions = await about_object(
            walk, model, *map(flags.__getitem__, ("object", "relation", "user"))
        )
    elif (found := await about_user(walk, flags["user"])) is None:
        raise CommandError(
            f"{flags['user']} may have more than {MOST_QUESTIONS:,} relations; name an OBJECT"
        )
    else:
        questions = found
    judge, blocks = (
        Judge(live.store, live.model_id, model, context),
        Settings.of(live.resource).blocks,
    )
    with progress("Checking", len(questions)) as advance:
        rows = await standings(judge, blocks, questions, advance)
    for doubt in {doubt.obstacle: doubt for doubt in judge.doubts.values()}.values():
        note(f"OpenFGA left some open: {doubt.words}")
    _echo(rows, flags["output"], live.ids)


def _echo(rows: dict[Key, Standing], form: str, ids: dict[str, str]) -> None:
    cells = [[key.user, key.relation, key.object, standing.value] for key, standing in rows.items()]
    if form == "csv":
        # A spreadsheet would run a cell that starts like a formula, and round one like a number.
        safe = ([_FORMULA.sub("'", cell) for cell in row] for row in cells)
        csv.writer(sys.stdout, quoting=csv.QUOTE_ALL).writerows(
            [["user", "relation", "object", "access"], *safe]
        )
    elif form != "table":
        lists = {s.value: [as_json(key) for key in rows if rows[key] is s] for s in Standing}
        echo_data({**ids, **lists}, form)
    elif rows:
        echo_table([["USER", "RELATION", "OBJECT", "ACCESS"], *cells])
    else:
        note("No access")
