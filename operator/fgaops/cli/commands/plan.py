"""`fgaops plan`."""

from dataclasses import replace
from typing import Any

import click

from fgaops.cli.access.impact import Impact, Transition, impact_of
from fgaops.cli.access.live import context_flag, context_of
from fgaops.cli.flags import (
    OVERRIDE_HELP,
    checked_url,
    cluster_flags,
    files_flag,
    flag,
    namespace_flag,
    output_flag,
    server_flags,
)
from fgaops.cli.forecast import Forecast
from fgaops.cli.manifests import Manifests, read_manifests
from fgaops.cli.outlook import Outlook
from fgaops.cli.output import CommandError, note, progress
from fgaops.cli.planreport import echo_plan
from fgaops.cli.session import Session, in_session
from fgaops.cli.validation.run import validate_manifests
from fgaops.connections.stores import store_by_name
from fgaops.language.changes import NO_MODEL
from fgaops.language.source import SourceError
from fgaops.openfga.endpoint import Endpoint
from fgaops.openfga.errors import UnauthorizedError
from fgaops.openfga.store import Store
from fgaops.planning.tuning import Tuning
from fgaops.resources.conditions import NotReadyError, Reason, waiting
from fgaops.resources.names import RECONCILED_KINDS, Kind, Ref
from fgaops.resources.resource import Resource
from fgaops.resources.store import StoreSpec

_NOT_YET_CREATED = "9999"


@click.command()
@files_flag
@flag(
    "--prune", is_flag=True, help="Take the stores' other FGATuples in these namespaces as deleted."
)
@flag(
    "--scan-limit", type=click.IntRange(min=1), default=Tuning.scan_limit, help="As the operator's."
)
@flag("--impact", is_flag=True, help="Show who gains and loses access. It writes a scratch store.")
@flag(
    "--scratch-url",
    metavar="URL",
    callback=checked_url,
    help="A throwaway OpenFGA for that store, which gets no credentials. Default: the live one.",
)
@context_flag
@output_flag("text", "markdown", "json")
@namespace_flag
@cluster_flags
@server_flags(OVERRIDE_HELP)
def plan(**flags: Any) -> None:
    """Show what applying manifests would do to the live stores."""
    in_session(flags, plan_manifests)


async def plan_manifests(session: Session) -> int:
    manifests = read_manifests(session.flags["paths"], session.namespace)
    if mistakes := validate_manifests(manifests).mistakes:
        raise SourceError(mistakes)
    for file, renderer in manifests.unrendered.items():
        note(f"{file} is left out; pipe the output of `{renderer}` to `-f -`")
    await _load_cluster(session, manifests)
    live_stores = {store.ref: store for store in session.cache.all(Kind.STORE)}
    touched = _lay_over(session, manifests)
    stores, outlooks = sorted({resource.store_ref for resource in touched}), []
    transitions = {}
    with progress("Planning", len(stores)) as advance:
        for ref in stores:
            outlook, transitions[ref] = await _outlook(session, ref, live_stores.get(ref), touched)
            outlooks.append(outlook)
            advance(1)
    impacts = {
        str(ref): await _impact(session, ref, live_stores.get(ref), outlook, transitions[ref])
        for ref, outlook in zip(stores, outlooks, strict=True)
        if session.flags["impact"]
    }
    echo_plan(outlooks, impacts, session.flags["output"])
    if any(outlook.problems for outlook in outlooks):
        return 2
    return 1 if any(outlook.has_changes for outlook in outlooks) else 0


async def _load_cluster(session: Session, manifests: Manifests) -> None:
    named = (ref for item in manifests.resources for ref in (item.ref, item.store_ref))
    for namespace in sorted({ref.namespace for ref in named}):
        for kind in RECONCILED_KINDS:
            await session.load(kind, namespace)
    for store in (*session.cache.all(Kind.STORE), *manifests.of_kind(Kind.STORE)):
        await session.load_delegates(store)


def _lay_over(session: Session, manifests: Manifests) -> set[Resource]:
    """Put the cache into the state after an apply. Returns the resources that this concerns."""
    cache, applied = session.cache, set()
    for resource in manifests.resources:
        live = cache.get(resource.kind, resource.ref)
        if live and live.store != resource.store:
            message = f"storeRef is immutable, and {live} refers to {live.store}"
            raise SourceError(
                [manifests.resources[resource].mistake(["spec", "storeRef"], message)]
            )
        status, created = (live.status, live.created) if live else ({}, _NOT_YET_CREATED)
        laid = replace(resource, uid=str(resource), status=status, created=created)
        cache.put(laid)
        applied.add(laid)
    touched = {resource for resource in applied if resource.kind in RECONCILED_KINDS}
    if session.flags["prune"]:
        for store, namespace in {(item.store_ref, item.ref.namespace) for item in touched}:
            for resource in set(cache.in_store(Kind.TUPLE, store)) - applied:
                if resource.ref.namespace == namespace:
                    cache.put(pruned := replace(resource, deleting=True))
                    touched.add(pruned)
    return touched | {user for resource in applied for user in cache.users_of(resource)}


async def _outlook(
    session: Session, ref: Ref, live: Resource | None, touched: set[Resource]
) -> tuple[Outlook, Transition | None]:
    outlook, resource = Outlook(str(ref)), session.cache.get(Kind.STORE, ref)
    if resource is None:
        outlook.problems.append("the FGAStore is neither in the cluster nor in the input")
    elif resource.spec(StoreSpec).suspend:
        outlook.notes.append("the FGAStore is suspended, so nothing would be written")
    else:
        try:
            store = await _locate(session, resource, live, outlook)
        except NotReadyError as error:
            outlook.problems.append(str(error))
        else:
            if resource.spec(StoreSpec).mode == "Observe":
                outlook.notes.append("the FGAStore's mode is Observe; this is what Manage would do")
            return outlook, await Forecast(session, resource, store, touched, outlook).run()
    return outlook, None


async def _impact(
    session: Session,
    ref: Ref,
    live: Resource | None,
    outlook: Outlook,
    transition: Transition | None,
) -> Impact:
    flags, resource = session.flags, session.cache.get(Kind.STORE, ref)
    if transition is None or resource is None:
        return Impact(NO_MODEL, NO_MODEL, shortfalls=list(outlook.problems))
    if flags["scratch_url"]:
        client = session.pool.client(Endpoint(flags["scratch_url"]))
    else:
        client = await session.client_for(resource, live)
    try:
        return await impact_of(transition, client, context_of(flags), flags["scan_limit"])
    except UnauthorizedError as error:
        raise CommandError(f"{error}. With read-only credentials, pass --scratch-url") from None


async def _locate(
    session: Session, resource: Resource, live: Resource | None, outlook: Outlook
) -> Store | None:
    """None if the store has yet to be created."""
    spec, client = resource.spec(StoreSpec), await session.client_for(resource, live)
    store_id, name = spec.store_id or resource.status.get("storeId"), spec.store_name(resource.ref)
    found = await client.get_store(store_id) if store_id else None
    if spec.store_id and found is None:
        raise NotReadyError(waiting(Reason.STORE_MISSING, f"{client.url} has no store {store_id}"))
    if (found := found or await store_by_name(client, name)) is None:
        outlook.creates = name
        return None
    outlook.store_id = found.id
    for rival in session.cache.stores_bound_to(found.id):
        if rival.ref != resource.ref:
            outlook.notes.append(f"{rival} is bound to this store, and would have to go first")
    return Store(client, found.id)
