"""`fgaops who`."""

import csv
import re
import sys
from typing import Any

import click

from fgaops.access.stored import Stored
from fgaops.access.walk import Node, Walk
from fgaops.cli.access.live import context_of, live_flags, live_of, require_relation
from fgaops.cli.access.verdicts import Judge, Verdict
from fgaops.cli.flags import flag, output_flag
from fgaops.cli.output import CommandError, echo_data, echo_table, note, progress
from fgaops.cli.session import Session, in_session
from fgaops.language.model import Model
from fgaops.language.tuples import Key, as_json, object_fault, split_user, user_fault
from fgaops.planning.tuning import Tuning

_MOST_QUESTIONS = 1_000_000
_WORDS = {True: "allowed", None: "conditional", False: "excepted"}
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
        questions = await _about_object(
            walk, model, flags["object"], flags["relation"], flags["user"]
        )
    else:
        questions = await _about_user(walk, flags["user"])
    judge = Judge(live.store, live.model_id, model, context)
    with progress("Checking", len(questions)) as advance:
        verdicts = await judge.verdicts(sorted(questions), advance)
    rows = [(key, verdicts[key]) for key in verdicts if _is_shown(key, verdicts)]
    if judge.doubts:
        note(f"OpenFGA left some open: {next(iter(judge.doubts.values()))}")
    _echo(rows, flags["output"], live.ids)


async def _about_object(
    walk: Walk, model: Model, target: str, relation: str | None, user: str | None
) -> set[Key]:
    require_relation(model, target, relation)
    nodes = [Node(target, name) for name in model.types[target.partition(":")[0]]]
    return {
        node.asked_of(candidate)
        for node in nodes
        if (node.relation == relation if relation else walk.is_access(node.name))
        for candidate in ([user] if user else (await walk.below([node])).users)
    }


async def _about_user(walk: Walk, user: str) -> set[Key]:
    name, _, userset = user.partition("#")
    starts = await walk.naming(user)
    starts |= {Node(name, userset)} if userset else await walk.naming(f"{split_user(user)[0]}:*")
    reached, is_whole = await walk.above({node: {user} for node in starts}, _MOST_QUESTIONS)
    if not is_whole:
        raise CommandError(
            f"{user} may have more than {_MOST_QUESTIONS:,} relations; name an OBJECT"
        )
    return {node.asked_of(user) for node in reached}


def _is_shown(key: Key, verdicts: dict[Key, Verdict]) -> bool:
    """A denial is worth a row only as an exception to `user:*`."""
    everyone = key._replace(user=f"{split_user(key.user)[0]}:*")
    return verdicts[key] is not False or verdicts.get(everyone, False) is not False


def _echo(rows: list[tuple[Key, Verdict]], form: str, ids: dict[str, str]) -> None:
    cells = [[key.user, key.relation, key.object, _WORDS[verdict]] for key, verdict in rows]
    if form == "csv":
        # A spreadsheet would run a cell that starts like a formula, and round one like a number.
        safe = ([_FORMULA.sub("'", cell) for cell in row] for row in cells)
        csv.writer(sys.stdout, quoting=csv.QUOTE_ALL).writerows(
            [["user", "relation", "object", "access"], *safe]
        )
    elif form != "table":
        lists = {
            word: [as_json(k) for k, v in rows if v is verdict] for verdict, word in _WORDS.items()
        }
        echo_data({**ids, **lists}, form)
    elif rows:
        echo_table([["USER", "RELATION", "OBJECT", "ACCESS"], *cells])
    else:
        note("No access")
