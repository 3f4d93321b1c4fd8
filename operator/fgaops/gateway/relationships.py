"""A relationship on the wire, and the tuple that it is."""

from typing import Any

from aiohttp import web

from fgaops.gateway.entities import Entity
from fgaops.gateway.replies import bad_input, list_of, object_of, only, require, text_of
from fgaops.language.documents import Json, is_deeper
from fgaops.language.fit import MAX_CONTEXT_DEPTH
from fgaops.language.tuples import RELATION, Condition, Key, syntax_fault

_PARTS = ("subject", "relation", "resource")

Placed = dict[Key, tuple[str, Condition | None]]
"""Each distinct relationship of a request, with its place there."""


def read_relation(value: Any, field: str = "relation") -> str:
    if not RELATION.fullmatch(text_of(value, field)):
        raise bad_input("invalid_field", field, value, "must be a relation's name")
    return str(value)


def read_relationships(request: web.Request, value: Any, field: str, most: int) -> Placed:
    found = Placed()
    for index, item in enumerate(list_of(value, field, most)):
        place = f"{field}[{index}]"
        fields = only(object_of(item, place), place, *_PARTS, "condition")
        key = _read_key(request, fields, f"{place}.")
        condition = _read_condition(fields.get("condition"), f"{place}.condition")
        if fault := syntax_fault(key, condition):
            raise bad_input("invalid_field", place, str(key), f"is invalid: {fault}")
        if found.setdefault(key, (place, condition))[1] != condition:
            message = f"repeats {found[key][0]} with another condition"
            raise bad_input("invalid_field", place, str(key), message)
    return found


def as_relationship(key: Key, condition: Condition | None) -> Json:
    fields: Json = {"subject": key.user, "relation": key.relation, "resource": key.object}
    if condition:
        fields["condition"] = {"name": condition.name, "context": condition.context}
    return fields


def _read_key(request: web.Request, fields: Json, prefix: str) -> Key:
    require(fields, *_PARTS, prefix=prefix)
    subject = Entity.read_whole(request, fields["subject"], f"{prefix}subject")
    resource = Entity.read_whole(request, fields["resource"], f"{prefix}resource")
    return Key(str(resource), read_relation(fields["relation"], f"{prefix}relation"), str(subject))


def _read_condition(value: Any, field: str) -> Condition | None:
    if value is None:
        return None
    fields = only(object_of(value, field), field, "name", "context")
    name = text_of(fields.get("name"), f"{field}.name")
    if is_deeper(
        context := object_of(fields.get("context"), f"{field}.context"), MAX_CONTEXT_DEPTH
    ):
        raise bad_input("invalid_field", f"{field}.context", None, "is nested too deeply")
    return Condition.of({"name": name, "context": context})
