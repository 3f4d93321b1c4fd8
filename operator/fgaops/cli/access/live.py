"""The live model that `check`, `why` and `who` ask, and the flags that choose it."""

from dataclasses import dataclass

import click

from fgaops.access.origins import with_expired
from fgaops.cli.choosing import choose
from fgaops.cli.connections import Flags
from fgaops.cli.flags import (
    OVERRIDE_HELP,
    all_namespaces_flag,
    cluster_flags,
    flag,
    namespace_flag,
    server_flags,
    together,
)
from fgaops.cli.output import CommandError
from fgaops.cli.session import Session
from fgaops.language.documents import Json, read_json
from fgaops.language.model import Model
from fgaops.language.source import Source
from fgaops.language.tuples import Key, object_fault, user_fault
from fgaops.openfga.store import Store
from fgaops.planning.delegation import delegated_scopes, scope_of
from fgaops.planning.observed.owners import Owner
from fgaops.resources.conditions import ready_condition
from fgaops.resources.names import Kind
from fgaops.resources.resource import Resource

context_flag = flag(
    "--condition-context", metavar="JSON", help="Values for the parameters of conditions."
)
model_flags = together(
    flag("-m", "--model", metavar="NAME", help="The FGAModel. Default: the only one."),
    flag("-l", "--selector", default="", help="Choose the FGAModel by label."),
    namespace_flag,
    all_namespaces_flag,
    cluster_flags,
    server_flags(OVERRIDE_HELP),
)
live_flags = together(model_flags, context_flag)


@dataclass(frozen=True)
class Live:
    resource: Resource
    store_resource: Resource
    store: Store
    model_id: str

    @property
    def ids(self) -> Json:
        return {"model": str(self.resource.ref), "storeId": self.store.id, "modelId": self.model_id}

    async def model(self) -> Model:
        if (model := await self.store.model(self.model_id)) is None:
            raise CommandError(f"OpenFGA has no model {self.model_id}")
        return model


async def live_of(session: Session) -> Live:
    models, flags = await session.load(Kind.MODEL, session.namespace), session.flags
    model = choose(models, flags["model"], flags["selector"], session.where)
    resource = await session.get(Kind.STORE, model.store_ref)
    if resource is None or "modelId" not in model.status:
        why = ready_condition(model.status).get("message", "the operator has not seen it")
        raise CommandError(f"{model} has no live model: {why}")
    store = Store(await session.client_for(resource, resource), model.status["storeId"])
    return Live(model, resource, store, model.status["modelId"])


async def owners_in(session: Session, store: Resource) -> list[Owner]:
    """Its FGATuples, each with its expired rows too."""
    await session.load(Kind.TUPLE, store.ref.namespace)
    await session.load_delegates(store)
    cache, delegated = session.cache, delegated_scopes(store)
    resources = list(cache.in_store(Kind.TUPLE, store.ref))
    for resource in resources:
        await session.load_sources(resource)
    return [with_expired(each, scope_of(each, delegated), cache) for each in resources]


def question_of(flags: Flags) -> Key:
    key = Key(flags["object"], flags["relation"], flags["user"])
    if fault := user_fault(key.user) or object_fault(key.object):
        raise click.UsageError(fault)
    return key


def context_of(flags: Flags) -> Json:
    context = read_json(Source.of("--condition-context", flags["condition_context"] or "{}"))
    if not isinstance(context, dict):
        raise click.UsageError('--condition-context takes an object, such as {"ip": "10.0.0.1"}')
    return context


def require_relation(model: Model, entity: str, relation: str | None) -> None:
    type_name = entity.partition(":")[0]
    if (relations := model.types.get(type_name)) is None:
        raise CommandError(f"the model has no type {type_name}; it has {', '.join(model.types)}")
    if relation and relation not in relations:
        known = ", ".join(relations) or "none"
        raise CommandError(f"type {type_name} has no relation {relation}; it has {known}")
