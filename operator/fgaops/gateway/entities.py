"""Subjects and resources on the wire, in OpenFGA's terms."""

from dataclasses import dataclass
from typing import Any, Self

from aiohttp import web

from fgaops.gateway.ids import with_colons, without_colons
from fgaops.gateway.replies import SETTINGS, bad_input, missing, object_of, only, text_of
from fgaops.language.documents import Json
from fgaops.language.model import Model
from fgaops.language.tuples import RELATION, TYPE, join_user, object_fault, split_user, user_fault


@dataclass(frozen=True)
class Entity:
    type: str
    id: str
    """As in a tuple."""
    relation: str
    properties: Json

    @classmethod
    def read(
        cls, request: web.Request, value: Any, field: str, *, searched_for: bool = False
    ) -> Self:
        """As AuthZEN has it: unknown parts are ignored, as is the ID of what is searched for."""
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
        if not is_text and request[SETTINGS].encode_ids:
            entity_id = without_colons(entity_id)
        properties = object_of(parts.get("properties"), f"{field}.properties")
        entity = cls(type_name, entity_id, relation, properties)
        if not searched_for and (fault := entity._fault(is_subject=field.endswith("subject"))):
            raise bad_input("invalid_id_format", *place("id"), f"is invalid: {fault}")
        return entity

    @classmethod
    def read_whole(cls, request: web.Request, value: Any, field: str, *more_parts: str) -> Self:
        """Refuses what `read` would ignore."""
        if isinstance(value, dict):
            only(value, field, "type", "id", "relation", *more_parts)
        return cls.read(request, value, field)

    @classmethod
    def read_type(cls, request: web.Request, value: Any, field: str) -> Self:
        """A type, or a subject's type with the relation of a userset."""
        if isinstance(value, dict):
            only(value, field, "type", "id", "relation")
        found = cls.read(request, value, field, searched_for=True)
        if has_id(value) or (found.relation and not field.startswith("subject")):
            raise bad_input("invalid_field", field, value, "must be only a type")
        return found

    def __str__(self) -> str:
        return join_user(self.type, self.id, self.relation)

    def is_known_to(self, model: Model) -> bool:
        return self.type in model.types and self.relation in ("", *model.types[self.type])

    def _fault(self, *, is_subject: bool) -> str | None:
        if "#" in self.id:  # or an ID could pass itself off as a userset
            return "an ID may not hold '#'; give a userset as type, id and relation"
        return (user_fault if is_subject else object_fault)(str(self))


def has_id(value: Any) -> bool:
    if isinstance(value, str):
        return bool(value.partition("#")[0].partition(":")[2])
    return isinstance(value, dict) and "id" in value


def as_entity(request: web.Request, user: str) -> Json:
    type_name, entity_id, relation = split_user(user)
    entity_id = with_colons(entity_id) if request[SETTINGS].encode_ids else entity_id
    return {"type": type_name, "id": entity_id} | ({"relation": relation} if relation else {})


def _parts(text: str, field: str, *, searched_for: bool) -> Json:
    name, mark, relation = text.partition("#")
    type_name, colon, entity_id = name.partition(":")
    if not (type_name and (colon or searched_for)):
        raise bad_input("invalid_type_format", field, text, "must be type:id")
    if (mark and not relation) or not (entity_id or searched_for):
        raise bad_input("invalid_id_format", field, text, "must be type:id or type:id#relation")
    return {"type": type_name, "id": entity_id, "relation": relation}
