"""Relationship tuples: their identity, their condition and their syntax."""

import re
import sys
from array import array
from collections.abc import Callable, Container, Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Self

import orjson

from fgaops.language.documents import Json

MAX_OBJECT_CHARACTERS = 256
MAX_RELATION_CHARACTERS = 50
MAX_USER_BYTES = 512
CONTEXT_BYTES_PER_WRITE = 100_000  # far below the request limit: protobuf inflates small numbers

_FORBIDDEN = r":# \x00-\x1f\x7f-\x9f\ud800-\udfff"
TYPE = re.compile(rf"[^{_FORBIDDEN}@]+")
ID = re.compile(rf"[^{_FORBIDDEN}]+")
RELATION = re.compile(rf"[^{_FORBIDDEN}@]{{1,{MAX_RELATION_CHARACTERS}}}")
_OBJECT = re.compile(rf"{TYPE.pattern}:(?!\*\Z){ID.pattern}")
_USER = re.compile(rf"{TYPE.pattern}:(?:{ID.pattern}|[^{_FORBIDDEN}*]+#{RELATION.pattern})")
_ID_RULE = "an ID may not hold ':', '#', spaces or control characters"


class Key(NamedTuple):
    """A tuple's identity. The condition is payload: one key has one condition in a store."""

    object: str
    relation: str
    user: str

    @classmethod
    def of(cls, fields: Mapping[str, Any]) -> Self:
        return cls(fields["object"], sys.intern(fields["relation"]), fields["user"])

    def __str__(self) -> str:
        return f"{self.user} {self.relation} {self.object}"


class Condition(NamedTuple):
    name: str
    context_json: str = "{}"
    """Canonical, so that two contexts are equal here when they are equal on the server."""

    @classmethod
    def of(cls, fields: Mapping[str, Any] | None) -> Self | None:
        if not fields:
            return None
        context = _as_stored(fields.get("context") or {})
        return cls(fields["name"], orjson.dumps(context, option=orjson.OPT_SORT_KEYS).decode())

    @property
    def context(self) -> Json:
        context: Json = orjson.loads(self.context_json)
        return context

    def __str__(self) -> str:
        return self.name if self.context_json == "{}" else f"{self.name} {self.context_json}"


Tuples = Mapping[Key, Condition | None]


class Row(NamedTuple):
    """A tuple as someone wrote it, not yet checked. `line` is 0 outside a file."""

    key: Key
    condition: Condition | None = None
    line: int = 0

    @property
    def expires_at(self) -> float | None:
        return None


class ExpiringRow(Row):
    """Its time is no field, so that every row unpacks alike."""

    expires_at: float | None = None

    @classmethod
    def of(cls, row: Row, expires_at: float) -> Self:
        expiring = cls(*row)
        expiring.expires_at = expires_at
        return expiring


class Fault(NamedTuple):
    position: int
    """The row's index in its list."""
    row: Row
    cause: str


@dataclass(slots=True)
class Declaration:
    """The distinct, well-formed tuples of a list, and what is wrong with its other rows."""

    tuples: dict[Key, Condition | None] = field(default_factory=dict)
    malformed: list[Fault] = field(default_factory=list)
    _indexes: "array[int]" = field(default_factory=lambda: array("I"))
    _lines: "array[int]" = field(default_factory=lambda: array("I"))
    expiries: dict[Key, float] = field(default_factory=dict)
    """In seconds since the epoch. A tuple that is listed twice lasts until the later time."""

    @classmethod
    def of(cls, rows: Iterable[Row]) -> Self:
        declaration = cls()
        for index, row in enumerate(rows):
            if cause := syntax_fault(row.key, row.condition) or declaration._add(index, row):
                declaration.malformed.append(Fault(index, row, cause))
        return declaration

    def faults(self, judge: Callable[[Key, Condition | None], str | None]) -> list[Fault]:
        """The well-formed tuples that `judge` finds a cause against."""
        return [
            Fault(self._indexes[nth], Row(key, condition, self._lines[nth]), cause)
            for nth, (key, condition) in enumerate(self.tuples.items())
            if (cause := judge(key, condition))
        ]

    def without(self, keys: Container[Key]) -> "Declaration":
        rest = Declaration(malformed=self.malformed)
        for position, row, _ in self.faults(lambda key, _: None if key in keys else "stays"):
            rest._add(position, row)
        return rest

    def _add(self, index: int, row: Row) -> str | None:
        if row.key not in self.tuples:
            self.tuples[row.key] = row.condition
            self._indexes.append(index)
            self._lines.append(row.line)
            if row.expires_at is not None:
                self.expiries[row.key] = row.expires_at
        elif self.tuples[row.key] != row.condition:
            return "it is listed earlier with another condition; keep one of the two"
        elif row.expires_at is None:
            self.expiries.pop(row.key, None)
        elif row.key in self.expiries:
            self.expiries[row.key] = max(self.expiries[row.key], row.expires_at)
        return None


def as_json(key: Key, condition: Condition | None = None) -> Json:
    fields: Json = {"user": key.user, "relation": key.relation, "object": key.object}
    if condition:
        # SQL datastores tell an absent context from {}, and answer a false conflict.
        fields["condition"] = {"name": condition.name, "context": condition.context}
    return fields


def describe(key: Key, condition: Condition | None) -> str:
    return f"{key} with {condition}" if condition else str(key)


def syntax_fault(key: Key, condition: Condition | None = None) -> str | None:
    if fault := object_fault(key.object) or user_fault(key.user):
        return fault
    if not RELATION.fullmatch(key.relation):
        return "the relation must be 1 to 50 characters without ':', '#', '@' or spaces"
    if condition and not RELATION.fullmatch(condition.name):
        return "a condition's name must be 1 to 50 characters without ':', '#', '@' or spaces"
    if key.user == f"{key.object}#{key.relation}":
        return "it is always true, and OpenFGA refuses to store it; remove it"
    return None


def object_fault(text: str) -> str | None:
    if not _OBJECT.fullmatch(text):
        return f"the object must be type:id, and {_ID_RULE}"
    if len(text) > MAX_OBJECT_CHARACTERS:
        return f"the object is longer than {MAX_OBJECT_CHARACTERS} characters"
    return None


def user_fault(text: str) -> str | None:
    if not _USER.fullmatch(text):
        return f"the user must be type:id, type:* or type:id#relation, and {_ID_RULE}"
    if len(text.encode()) > MAX_USER_BYTES:
        return f"the user is longer than {MAX_USER_BYTES} bytes"
    return None


def split_user(user: str) -> tuple[str, str, str]:
    """Type, ID and relation; the last is empty unless the user is a userset."""
    type_name, _, rest = user.partition(":")
    user_id, _, relation = rest.partition("#")
    return type_name, user_id, relation


def join_user(type_name: str, user_id: str, relation: str | None = None) -> str:
    return f"{type_name}:{user_id}#{relation}" if relation else f"{type_name}:{user_id}"


def _as_stored(value: Any) -> Any:
    # The server keeps every number as a float64.
    if isinstance(value, dict):
        return {key: _as_stored(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_as_stored(item) for item in value]
    if isinstance(value, int | float) and not isinstance(value, bool):
        number = float(value)
        return int(number) if number.is_integer() and abs(number) <= 2**53 else number
    return value
