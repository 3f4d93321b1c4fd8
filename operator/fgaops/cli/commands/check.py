"""`fgaops check`."""

from typing import Any

import click

from fgaops.cli.choosing import choose
from fgaops.cli.flags import (
    OVERRIDE_HELP,
    all_namespaces_flag,
    cluster_flags,
    flag,
    namespace_flag,
    output_flag,
    server_flags,
)
from fgaops.cli.output import CommandError, coloured, echo_data
from fgaops.cli.session import Session, in_session
from fgaops.language.documents import read_json
from fgaops.language.source import Source
from fgaops.language.tuples import Key, object_fault, user_fault
from fgaops.openfga.store import Store
from fgaops.resources.conditions import ready_condition
from fgaops.resources.names import Kind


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
@server_flags(OVERRIDE_HELP)
def check(**flags: Any) -> None:
    """Ask the live store whether USER has RELATION on OBJECT."""
    in_session(flags, check_live)


async def check_live(session: Session) -> int:
    flags = session.flags
    key = Key(flags["object"], flags["relation"], flags["user"])
    if fault := user_fault(key.user) or object_fault(key.object):
        raise click.UsageError(fault)
    context = read_json(Source.of("--condition-context", flags["condition_context"] or "{}"))
    if not isinstance(context, dict):
        raise click.UsageError('--condition-context takes an object, such as {"ip": "10.0.0.1"}')

    models = await session.load(Kind.MODEL, session.namespace)
    model = choose(models, flags["model"], flags["selector"], session.where)
    resource = await session.get(Kind.STORE, model.store_ref)
    if resource is None or "modelId" not in model.status:
        why = ready_condition(model.status).get("message", "the operator has not seen it")
        raise CommandError(f"{model} has no live model: {why}")

    ids = {name: model.status[name] for name in ("storeId", "modelId")}
    store = Store(await session.client_for(resource, resource), ids["storeId"])
    allowed = await store.check(ids["modelId"], key, context, fresh=True)
    if flags["output"] == "text":
        click.echo(coloured("allowed", "green") if allowed else coloured("denied", "red"))
    else:
        echo_data({"allowed": allowed, "model": str(model.ref), **ids}, flags["output"])
    return 0 if allowed else 1
