"""AuthZEN's actions, and the relations that they mean."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Self

from fgaops.gateway.config import Actions
from fgaops.gateway.entities import Entity
from fgaops.gateway.replies import missing, object_of, text_of
from fgaops.language.documents import Json
from fgaops.language.model import Model


@dataclass(frozen=True)
class Action:
    name: str
    properties: Json

    @classmethod
    def read(cls, value: Any, field: str) -> Self:
        if value is None:
            raise missing(field)
        parts = {"name": value} if isinstance(value, str) else object_of(value, field)
        name = text_of(parts.get("name"), f"{field}.name")
        return cls(name, object_of(parts.get("properties"), f"{field}.properties"))


def relation_for(
    model: Model, subject: Entity, action: str, resource: Entity, settings: Actions
) -> str | None:
    """None if the model has no way to allow this."""
    usersets = model.types.get(subject.type)
    if usersets is None or (subject.relation and subject.relation not in usersets):
        return None
    relations = model.types.get(resource.type, {})
    return next((name for name in _meanings(action, settings) if name in relations), None)


def context_of(own: Json, **entities: Entity | Action) -> Json:
    """What conditions see. The request's own context wins, as in OpenFGA."""
    properties = {
        f"{role}_{name}": value
        for role, entity in entities.items()
        for name, value in entity.properties.items()
    }
    return properties | own


def _meanings(action: str, settings: Actions) -> Iterator[str | None]:
    yield action
    if "aliases" in settings.model_fields_set:  # the built-in ones are only a guess
        yield settings.aliases.get(action)
    if settings.derive and (verb := action.removeprefix("can_")):
        stem = verb.removesuffix("e")
        yield from (verb, f"{verb}er", f"{verb}or", f"{stem}er", f"{stem}or", f"{verb}{verb[-1]}er")
    yield settings.aliases.get(action)
