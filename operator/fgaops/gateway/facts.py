"""What a question may bring besides its subject, its relation and its resource."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, get_args

from aiohttp import web

from fgaops.gateway.config import Consistency
from fgaops.gateway.entities import Entity
from fgaops.gateway.relationships import read_relationships
from fgaops.gateway.replies import bad_input, object_of
from fgaops.language.documents import Json, is_deeper
from fgaops.language.fit import MAX_CONTEXT_DEPTH, misfit
from fgaops.language.model import Model
from fgaops.language.reach import context_read_by
from fgaops.language.tuples import Tuples, describe
from fgaops.resources.schema import is_ulid

CONTEXTUAL, MODEL_ID = "contextual_relationships", "authorization_model_id"
FIELDS = ("context", CONTEXTUAL, "consistency", MODEL_ID)
MOST_CONTEXTUAL = 100  # OpenFGA's limit
_MODEL_HEADER = "Openfga-Authorization-Model-Id"


@dataclass(frozen=True, slots=True)
class Facts:
    context: Json = field(default_factory=dict)
    contextual: Tuples = field(default_factory=dict)
    consistency: Consistency | None = None
    model_id: str | None = None

    def with_properties(self, **properties: Mapping[str, Any]) -> "Facts":
        """By role. The request's own context wins, as in OpenFGA."""
        named = {f"{role}_{k}": v for role, own in properties.items() for k, v in own.items()}
        return replace(self, context=named | self.context) if named else self

    def as_read_by(self, model: Model, object_type: str, *relations: str) -> "Facts":
        """Without the context that no condition reads, since OpenFGA would refuse some of it."""
        context = Json()
        for relation in relations:
            context |= context_read_by(model, object_type, relation, self.context)
        if is_deeper(context, MAX_CONTEXT_DEPTH):
            message = f"is nested deeper than {MAX_CONTEXT_DEPTH} levels"
            raise bad_input("invalid_json", "context", None, message)
        return replace(self, context=context)

    def fit(self, model: Model, *entities: Entity) -> bool:
        """Whether the model has every name in the entities and in the contextual tuples."""
        return all(entity.is_known_to(model) for entity in entities) and not any(
            misfit(model, *contextual) for contextual in self.contextual.items()
        )

    @property
    def as_query(self) -> object:
        """What may not change between the pages of a list."""
        extra = sorted(
            f"{describe(k, c)} {c and c.context_json}" for k, c in self.contextual.items()
        )
        return [self.context, extra] if extra else self.context


def read_facts(request: web.Request, body: Json) -> Facts:
    if body.get(name := "contextual_tuples"):
        raise bad_input("invalid_field", name, None, f"is not read; send them as {CONTEXTUAL}")
    listed = [] if body.get(CONTEXTUAL) is None else body[CONTEXTUAL]
    given = read_relationships(request, listed, CONTEXTUAL, MOST_CONTEXTUAL)
    return Facts(
        object_of(body.get("context"), "context"),
        {key: condition for key, (_, condition) in given.items()},
        read_consistency(body),
        read_model_id(request, body),
    )


def read_consistency(body: Json) -> Consistency | None:
    if (given := body.get("consistency")) in (None, "UNSPECIFIED"):
        return None
    choices: tuple[Consistency, ...] = get_args(Consistency)
    if given not in choices:
        raise bad_input("invalid_field", "consistency", given, f"must be {' or '.join(choices)}")
    return choices[choices.index(given)]


def read_model_id(request: web.Request, body: Json) -> str | None:
    given = {MODEL_ID: body.get(MODEL_ID), _MODEL_HEADER: request.headers.get(_MODEL_HEADER)}
    found = None
    for name, value in given.items():
        if value in (None, ""):  # OpenFGA's SDKs send an empty one
            continue
        if not (isinstance(value, str) and is_ulid(value)):
            raise bad_input("invalid_field", name, value, "must be a model's ID")
        if found not in (None, value):
            raise bad_input("invalid_field", name, value, f"must be the same as {MODEL_ID}")
        found = value
    return found
