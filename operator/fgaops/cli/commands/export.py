"""`fgaops export`."""

import asyncio
import json
import os
from contextlib import aclosing
from typing import Any

import click

from fgaops.cli.connections import Flags, own_server_from, with_fga_credentials
from fgaops.cli.fga_variables import fga_server
from fgaops.cli.flags import (
    checked_url,
    comma_separated,
    flag,
    object_name,
    server_flags,
    ulid,
)
from fgaops.cli.output import CommandError, note, progress
from fgaops.cli.packaging import (
    echo_manifests,
    entries_of,
    manifest,
    resource_name,
    tuple_manifests,
)
from fgaops.language.documents import Json
from fgaops.language.fit import misfit
from fgaops.language.model import Model
from fgaops.language.printer import as_dsl, as_modules
from fgaops.language.tuples import Tuples, syntax_fault
from fgaops.openfga.client import Client, ClientOptions
from fgaops.openfga.store import Page, Store
from fgaops.resources.names import Kind


@click.command()
@flag("--store-id", callback=ulid, help="The store to read. Default: FGA_STORE_ID.")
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
    echo_manifests(asyncio.run(export_store(flags)), flags["namespace"])


async def export_store(flags: Flags) -> list[Json]:
    if flags["store_id"] is None:  # a model's ID means nothing beside another store's
        flags["store_id"] = ulid(None, None, os.environ.get("FGA_STORE_ID") or None)
        flags["model_id"] = flags["model_id"] or ulid(
            None, None, os.environ.get("FGA_MODEL_ID") or None
        )
    if flags["store_id"] is None:
        raise click.UsageError("name the store with --store-id")
    named = None if flags["openfga_url"] else fga_server()
    if (server := own_server_from(flags, named.url if named else flags["openfga_url"])) is None:
        raise click.UsageError("name the server with --openfga-url")
    endpoint = with_fga_credentials(server).endpoint()
    async with aclosing(Client(endpoint, ClientOptions())) as client:
        if (found := await client.get_store(flags["store_id"])) is None:
            raise CommandError(f"{client.url} has no store {flags['store_id']}")
        store = Store(client, found.id)
        model = await _model(store, flags["model_id"])
        tuples = await _tuples(store, flags["types"])
    name = flags["name"] or resource_name(found.name.rpartition("/")[2] or found.name)
    spec: Json = {"storeId": found.id}
    if flags["server_url"]:
        spec["server"] = {"url": flags["server_url"]}
    manifests = [manifest(Kind.STORE, name, spec)]
    if model is None:
        return manifests
    if unknown := set(flags["types"]) - model.types.keys():
        note(f"The model has no type {', '.join(sorted(unknown))}")
    manifests.append(manifest(Kind.MODEL, name, {"storeRef": {"name": name}, **_source(model)}))
    return manifests + _tuple_manifests(name, model, tuples, pinned=bool(flags["model_id"]))


async def _model(store: Store, model_id: str | None) -> Model | None:
    if model_id is None:
        latest = await store.latest_model()
        return latest.model if latest else None
    if model := await store.model(model_id):
        return model
    raise CommandError(f"the store has no model {model_id}")


async def _tuples(store: Store, types: tuple[str, ...]) -> Tuples:
    tuples: Page = {}
    with progress("Reading tuples") as advance:
        async for page, _ in store.pages():  # OpenFGA cannot filter by type alone
            tuples |= {
                k: c for k, c in page.items() if not types or k.object.partition(":")[0] in types
            }
            advance(len(page))
    return {key: tuples[key] for key in sorted(tuples)}


def _source(model: Model) -> Json:
    if dsl := as_dsl(model):
        return {"dsl": dsl}
    if modules := as_modules(model):
        return {"modules": [{"file": module.name, "dsl": module.text} for module in modules]}
    return {"json": json.dumps(model.json, indent=2, sort_keys=True, ensure_ascii=False) + "\n"}


def _tuple_manifests(name: str, model: Model, tuples: Tuples, *, pinned: bool) -> list[Json]:
    stranded = {k: c for k, c in tuples.items() if syntax_fault(k) or misfit(model, k, c)}
    fitting = {key: c for key, c in tuples.items() if key not in stranded}
    more = {"modelRef": {"name": name}} if pinned else {}
    if stranded:
        note(f"Tuples that do not fit the model are in {name}-stranded, which is suspended")
    return [
        *tuple_manifests(f"{name}-tuples", name, entries_of(fitting), **more),
        *tuple_manifests(f"{name}-stranded", name, entries_of(stranded), suspend=True),
    ]
