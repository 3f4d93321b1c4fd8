"""`fgaops check`."""

from typing import Any

import click

from fgaops.cli.access.live import context_of, live_flags, live_of, question_of
from fgaops.cli.flags import output_flag
from fgaops.cli.output import coloured, echo_data
from fgaops.cli.session import Session, in_session


@click.command()
@click.argument("user")
@click.argument("relation")
@click.argument("object")
@output_flag("text", "json", "yaml")
@live_flags
def check(**flags: Any) -> None:
    """Ask the live store whether USER has RELATION on OBJECT."""
    in_session(flags, check_live)


async def check_live(session: Session) -> int:
    flags = session.flags
    key, context, live = question_of(flags), context_of(flags), await live_of(session)
    allowed = await live.store.check(live.model_id, key, context, fresh=True)
    if flags["output"] == "text":
        click.echo(coloured("allowed", "green") if allowed else coloured("denied", "red"))
    else:
        echo_data({"allowed": allowed, **live.ids}, flags["output"])
    return 0 if allowed else 1
