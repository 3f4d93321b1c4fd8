"""`fgaops plan`."""

from dataclasses import replace
from itertools import product
from typing import Any, get_args

import click

from fgaops.access.comparison import Comparison, Onlooker
from fgaops.access.impact import Change, Impact, Transition
from fgaops.cli.access.interruptions import Interruptions
from fgaops.cli.access.live import context_flag, context_of
from fgaops.cli.flags import (
    OVERRIDE_HELP,
    checked_url,
    cluster_flags,
    comma_separated,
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
from fgaops.cli.plancomment import echo_comment
from fgaops.cli.planreport import echo_plan, echo_plan_as_json
from fgaops.cli.session import Session, in_session
from fgaops.cli.validation.run import validate_manifests
from fgaops.cluster.cache import Cache
from fgaops.connections.stores import store_by_name
from fgaops.language.changes import NO_MODEL
from fgaops.language.source import SourceError
from fgaops.openfga.endpoint import Endpoint
from fgaops.openfga.errors import OpenFGAError, UnauthorizedError
from fgaops.openfga.store import Store
from fgaops.planning.tuning import Tuning
from fgaops.resources.conditions import NotReadyError, Reason, counted, waiting
from fgaops.resources.names import DECLARED_KINDS, RECONCILED_KINDS, Kind, Ref
from fgaops.resources.resource import Resource
from fgaops.resources.store import StoreSpec

_NOT_YET_CREATED = "9999"
_FORMS = {"text": echo_plan, "markdown": echo_comment, "json": echo_plan_as_json}
_GATE_FAILED = 3


def _changes(context: click.Context, option: click.Parameter, values: Any) -> list[Change]:
    choice = click.Choice(get_args(Change))
    return [choice(name, option, context) for name in comma_separated(context, option, values)]


@click.command()
@files_flag
@flag(
    "--prune",
    is_flag=True,
    help="Take the stores' other FGATuples and FGAModules in these namespaces as deleted.",
)
@flag(
    "--scan-limit", type=click.IntRange(min=1), default=Tuning.scan_limit, help="As the operator's."
)
@flag("--impact", is_flag=True, help="Show who gains and loses access. It writes a scratch store.")
@flag(
    "--fail-on",
    multiple=True,
    metavar="gained|lost|public",
    callback=_changes,
    help="With --impact, exit with 3 if there is such a change, or if it cannot tell. Repeatable.",
)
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
    if flags["fail_on"] and not flags["impact"]:
        raise click.UsageError("--fail-on needs --impact")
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
    stores, outlooks = sorted({resource.store for resource in touched if resource.store}), []
    transitions = {}
    with progress("Planning", len(stores)) as advance:
        for ref in stores:
            outlook, transitions[ref] = await _outlook(session, ref, live_stores.get(ref), touched)
            outlooks.append(outlook)
            advance(1)
    impacts, failures = dict[str, Impact](), list[str]()
    for ref, outlook in zip(stores, outlooks, strict=True) if session.flags["impact"] else ():
        try:
            impacts[str(ref)] = await _impact(
                session, ref, live_stores.get(ref), outlook, transitions[ref]
            )
        except OpenFGAError as error:
            cure = ". With read-only credentials, pass --scratch-url"
            failures.append(f"{error}{cure * isinstance(error, UnauthorizedError)}")
            impacts[str(ref)] = Impact(NO_MODEL, NO_MODEL, shortfalls=failures[-1:])
    _FORMS[session.flags["output"]](outlooks, impacts)
    has_failed = _fails_the_gate(session.flags["fail_on"], impacts, manifests)
    if any(outlook.problems for outlook in outlooks):
        return 2
    if failures and not has_failed:
        raise CommandError(failures[0])
    return _GATE_FAILED if has_failed else int(any(outlook.has_changes for outlook in outlooks))


def _fails_the_gate(
    changes: list[Change], impacts: dict[str, Impact], manifests: Manifests
) -> bool:
    reasons = (
        ["some files are left out, so it cannot tell"] if changes and manifests.unrendered else []
    )
    for change, (store, impact) in product(changes, impacts.items()):
        if keys := impact.found(change):
            reasons.append(
                f"{counted(len(keys), 'relation')} {change} in {store}, such as {keys[0]}"
            )
        elif impact.may_hide(change):
            reasons.append(f"it cannot tell whether anything is {change} in {store}")
    for store, impact in impacts.items() if changes and not reasons else ():
        if names := impact.guessed_bans:
            note(
                f"--fail-on: in {store}, it takes {', '.join(names)} for ban lists, not for access"
            )
    for reason in reasons:
        note(f"--fail-on: {reason}")
    return bool(reasons)


async def _load_cluster(session: Session, manifests: Manifests) -> None:
    named = (
        ref for item in manifests.resources for ref in (item.ref, item.model or item.store_ref)
    )
    for namespace in sorted({ref.namespace for ref in named}):
        for kind in RECONCILED_KINDS:
            await session.load(kind, namespace)
    await session.load_modules({item.ref.namespace for item in manifests.resources})
    for module in session.cache.all(Kind.MODULE):  # whose ConfigMap may be all that the input has
        holders = (Ref(module.ref.namespace, name) for _, name in module.uses)
        if module.model and {*holders} & {one.ref for one in manifests.of_kind(Kind.CONFIG_MAP)}:
            for kind in RECONCILED_KINDS:
                await session.load(kind, module.model.namespace)
    for store in (*session.cache.all(Kind.STORE), *manifests.of_kind(Kind.STORE)):
        await session.load_delegates(store)


def _lay_over(session: Session, manifests: Manifests) -> set[Resource]:
    """Put the cache into the state after an apply. Returns the resources that this concerns."""
    cache, applied = session.cache, set()
    for resource in manifests.resources:
        live = cache.get(resource.kind, resource.ref)
        if live and (live.store, live.model) != (resource.store, resource.model):
            field = "modelRef" if live.model else "storeRef"
            message = f"{field} is immutable, and {live} refers to {live.model or live.store}"
            raise SourceError([manifests.resources[resource].mistake(["spec", field], message)])
        status, created = (live.status, live.created) if live else ({}, _NOT_YET_CREATED)
        laid = replace(resource, uid=str(resource), status=status, created=created)
        cache.put(laid)
        applied.add(laid)
    touched = {resource for resource in applied if resource.kind in DECLARED_KINDS}
    if session.flags["prune"]:
        touched |= _pruned(cache, touched)
    touched |= {user for resource in applied for user in cache.users_of(resource)}
    return touched | {_model_of(cache, resource) for resource in touched if resource.model}


def _pruned(cache: Cache, applied: set[Resource]) -> set[Resource]:
    def place_of(resource: Resource) -> tuple[Ref | None, str]:
        model = resource.model and cache.get(Kind.MODEL, resource.model)
        return (model or resource).store, resource.ref.namespace

    places = {place for place in map(place_of, applied) if place[0]}
    others = {*cache.all(Kind.TUPLE), *cache.all(Kind.MODULE)} - applied
    pruned = {replace(other, deleting=True) for other in others if place_of(other) in places}
    for resource in pruned:
        cache.put(resource)
    return pruned


def _model_of(cache: Cache, module: Resource) -> Resource:
    if (model := module.model and cache.get(Kind.MODEL, module.model)) is None:
        raise CommandError(f"{module}: FGAModel {module.model} is not in the cluster or the input")
    return model


async def _outlook(
    session: Session, ref: Ref, live: Resource | None, touched: set[Resource]
) -> tuple[Outlook, list[Transition]]:
    outlook, resource = Outlook(str(ref)), session.cache.get(Kind.STORE, ref)
    if resource is None:
        outlook.problems.append("the FGAStore is neither in the cluster nor in the input")
    elif resource.spec(StoreSpec).suspend:
        outlook.notes.append("the FGAStore is suspended, so nothing would be written")
        outlook.postponed.append(str(resource))
    else:
        try:
            store = await _locate(session, resource, live, outlook)
        except NotReadyError as error:
            outlook.problems.append(str(error))
        else:
            if resource.spec(StoreSpec).mode == "Observe":
                outlook.notes.append("the FGAStore's mode is Observe; this is what Manage would do")
            return outlook, await Forecast(session, resource, store, touched, outlook).run()
    return outlook, []


async def _impact(
    session: Session,
    ref: Ref,
    live: Resource | None,
    outlook: Outlook,
    transitions: list[Transition],
) -> Impact:
    flags, resource = session.flags, session.cache.get(Kind.STORE, ref)
    unjudged = [f"what {name} does once it goes on is not judged" for name in outlook.postponed]
    if not transitions or resource is None:
        return Impact(NO_MODEL, NO_MODEL, shortfalls=outlook.problems + unjudged)
    if flags["scratch_url"]:
        client = session.pool.client(Endpoint(flags["scratch_url"]))
    else:
        client = await session.client_for(resource, live)
    onlooker = Onlooker(note, progress)
    comparison = Comparison(client, context_of(flags), flags["scan_limit"], onlooker)
    with Interruptions():
        impact = await comparison.impact_of(transitions)
    impact.shortfalls += unjudged
    return impact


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
