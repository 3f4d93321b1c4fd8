"""`fgaops tuples`."""

import time
from typing import Any

import click

from fgaops.access.cleanup import Cleanup, Risk
from fgaops.cli.access.live import Live, live_of, model_flags, owners_in
from fgaops.cli.flags import flag, output_flag
from fgaops.cli.output import note, progress
from fgaops.cli.session import Session, in_session
from fgaops.cli.tuplelists import FORMS, echo_tuples
from fgaops.language.tuples import Key, user_fault
from fgaops.planning.observed.migration import Migration
from fgaops.reconcile.observe.catalog import Catalog
from fgaops.resources.conditions import counted
from fgaops.resources.names import Kind


@click.command()
@flag("--stranded", is_flag=True, help="Only those that the model does not take.")
@flag(
    "--naming",
    metavar="ENTITY",
    multiple=True,
    help="Only those with this user or object, such as user:anne or doc:1. Repeatable.",
)
@flag("--all", "takes_risks", is_flag=True, help="Also blocks, and what an FGATuple declares.")
@output_flag(*FORMS)
@model_flags
def tuples(**flags: Any) -> None:
    """List stored tuples to clean up, for `fga tuple delete --file`."""
    if fault := next(filter(None, map(user_fault, flags["naming"])), None):
        raise click.UsageError(f"--naming: {fault}")
    in_session(flags, list_tuples)


async def list_tuples(session: Session) -> None:
    flags, live = session.flags, await live_of(session)
    store = live.store_resource
    siblings = [*session.cache.in_store(Kind.MODEL, store.ref)]
    cleanup = Cleanup(
        live.store,
        await Catalog(live.store).models_of(store, siblings, {}, 0),
        set() if flags["takes_risks"] else await _declared(session, live),
        Migration.recorded(store.status, live.store.id),
        await live.model() if flags["stranded"] else None,
        flags["naming"],
        flags["takes_risks"],
    )
    with progress("Reading") as advance:
        count = await echo_tuples(cleanup.pages(advance), flags["output"])
    for risk, number in cleanup.left_out.items():
        cure = "ask again when that has ended" if risk is Risk.MIGRATING else "--all lists them"
        note(f"Left out {counted(number, 'tuple')} {risk}; {cure}")
    if not count:
        note("No tuples")


async def _declared(session: Session, live: Live) -> set[Key]:
    """The operator would write these again, or has yet to revoke them."""
    owners = (owner.at(time.time()) for owner in await owners_in(session, live.store_resource))
    return {key for owner in owners for key in filter(owner.manages, owner.keys())}
