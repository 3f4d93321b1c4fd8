"""Subjects, resources and context on the wire, in OpenFGA's terms."""

from dataclasses import dataclass
from typing import Any, Self

from fgaops.gateway.replies import bad_input, missing, object_of, text_of
from fgaops.language.documents import Json, is_deeper
from fgaops.language.fit import MAX_CONTEXT_DEPTH
from fgaops.language.model import Model
from fgaops.language.reach import context_read_by
from fgaops.language.tuples import RELATION, TYPE, join_user, object_fault, split_user, user_fault


@dataclass(frozen=True)
class Entity:
    type: str
    id: str
    relation: str
    properties: Json

    @classmethod
    def read(cls, value: Any, field: str, *, searched_for: bool = False) -> Self:
        """The entity that is searched for needs no ID, and any that it has is ignored."""
        if value is None:
            raise missing(field)
        is_text = isinstance(value, str)
        parts = (
            _parts(value, field, searched_for=searched_for) if is_text else object_of(value, field)
        )

        def place(part: str) -> tuple[str, Any]:
            return (field, value) if is_text else (f"{field}.{part}", parts.get(part))

        type_name = text_of(parts.get("type"), place("type")[0], "invalid_type_format")
        if not TYPE.fullmatch(type_name):
            raise bad_input(
                "invalid_type_format", *place("type"), "may not hold ':', '#', '@' or spaces"
            )
        relation = parts.get("relation") or ""
        if relation and not (isinstance(relation, str) and RELATION.fullmatch(relation)):
            raise bad_input("invalid_id_format", *place("relation"), "does not name a relation")
        entity_id = (
            "" if searched_for else text_of(parts.get("id"), place("id")[0], "invalid_id_format")
        )
        entity = cls(
            type_name,
            entity_id,
            relation,
            object_of(parts.get("properties"), f"{field}.properties"),
        )
        if not searched_for and (fault := entity._fault(is_subject=field.endswith("subject"))):
            raise bad_input("invalid_id_format", *place("id"), f"is invalid: {fault}")
        return entity

    def __str__(self) -> str:
        return join_user(self.type, self.id, self.relation)

    def _fault(self, *, is_subject: bool) -> str | None:
        if "#" in self.id:  # or an ID could pass itself off as a userset
            return "an ID may not hold '#'; give a userset as type, id and relation"
        return (user_fault if is_subject else object_fault)(str(self))


def context_for(model: Model, object_type: str, relation: str, given: Json) -> Json:
    """What no condition reads is left out, since OpenFGA would refuse some of it."""
    context = context_read_by(model, object_type, relation, given)
    if is_deeper(context, MAX_CONTEXT_DEPTH):
        message = f"is nested deeper than {MAX_CONTEXT_DEPTH} levels"
        raise bad_input("invalid_json", "context", None, message)
    return context


def as_entity(user: str) -> Json:
    type_name, entity_id, relation = split_user(user)
    return {"type": type_name, "id": entity_id} | ({"relation": relation} if relation else {})


def _parts(text: str, field: str, *, searched_for: bool) -> Json:
    name, mark, relation = text.partition("#")
    type_name, colon, entity_id = name.partition(":")
    if not (type_name and (colon or searched_for)):
        raise bad_input("invalid_type_format", field, text, "must be type:id")
    if (mark and not relation) or not (entity_id or searched_for):
        raise bad_input("invalid_id_format", field, text, "must be type:id or type:id#relation")
    return {"type": type_name, "id": entity_id, "relation": relation}
