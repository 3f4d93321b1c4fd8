"""What the types of all kinds share. Docstrings here become `kubectl explain`."""

import re
from collections.abc import Mapping
from typing import Annotated, Any, ClassVar, Literal, NotRequired, Self

from pydantic import AfterValidator, BaseModel, ConfigDict, Field, model_validator
from pydantic.alias_generators import to_camel
from typing_extensions import TypedDict

from fgaops.language import moments, tuples
from fgaops.language.documents import Json
from fgaops.resources import labels

ObjectName = Annotated[
    str,
    Field(
        max_length=253, pattern=r"^[a-z0-9]([-a-z0-9]*[a-z0-9])?(\.[a-z0-9]([-a-z0-9]*[a-z0-9])?)*$"
    ),
]
NamespaceName = Annotated[str, Field(max_length=63, pattern=r"^[a-z0-9]([-a-z0-9]*[a-z0-9])?$")]
_ULID = r"^[0-9A-HJKMNP-TV-Z]{26}$"
is_ulid = re.compile(_ULID).fullmatch
Ulid = Annotated[str, Field(max_length=26, pattern=_ULID)]
ObjectText = Annotated[str, Field(min_length=1, max_length=tuples.MAX_OBJECT_CHARACTERS)]
RelationText = Annotated[str, Field(min_length=1, max_length=tuples.MAX_RELATION_CHARACTERS)]
UserText = Annotated[str, Field(min_length=1, max_length=tuples.MAX_USER_BYTES)]

# Python checks these by labels.METADATA_RULES, so that a bad note stops nothing but new writes.
Metadata = Annotated[
    dict[str, Any],
    Field(
        json_schema_extra={
            "maxProperties": labels.MAX_PAIRS,
            "additionalProperties": {
                "x-kubernetes-preserve-unknown-fields": True,
                "maxLength": labels.MAX_METADATA_TEXT,
            },
        }
    ),
]

STRICT = ConfigDict(extra="forbid", strict=True, use_attribute_docstrings=True)


def cel(*rules: tuple[str, str]) -> Json:
    return {"x-kubernetes-validations": [{"rule": r, "message": message} for r, message in rules]}


def unchanged(field: str) -> str:
    """CEL that forbids to set, change or remove an optional field."""
    # Comparing optional values would be shorter, but the API server cannot bound its cost.
    return (
        f"(has(self.{field}) ? has(oldSelf.{field}) && self.{field} == oldSelf.{field}"
        f" : !has(oldSelf.{field}))"
    )


class Schema(BaseModel):
    model_config = STRICT | ConfigDict(alias_generator=to_camel, frozen=True, defer_build=True)

    exactly_one_of: ClassVar[tuple[str, ...]] = ()
    """Field names as in a manifest. Enforced here, and by a generated CEL rule."""
    rules: ClassVar[tuple[tuple[str, str], ...]] = ()

    @model_validator(mode="before")
    @classmethod
    def _null_is_absent(cls, fields: Any) -> Any:
        return labels.without_nulls(fields) if isinstance(fields, dict) else fields

    @model_validator(mode="after")
    def _one_of(self) -> Self:
        if self.exactly_one_of:
            given = {to_camel(name.rstrip("_")) for name, value in self if value is not None}
            if len(given.intersection(self.exactly_one_of)) != 1:
                raise ValueError(self.one_of_message())
        return self

    @classmethod
    def one_of_message(cls) -> str:
        return f"give exactly one of {', '.join(cls.exactly_one_of)}"

    @classmethod
    def __get_pydantic_json_schema__(cls, core_schema: Any, handler: Any) -> Json:
        schema: Json = handler(core_schema)
        rules = cls.rules
        if cls.exactly_one_of:
            given = ", ".join(f"has(self.{name})" for name in cls.exactly_one_of)
            rules = ((f"[{given}].exists_one(given, given)", cls.one_of_message()), *rules)
        if rules:
            handler.resolve_ref_schema(schema).update(cel(*rules))
        return schema


class LocalRef(Schema):
    name: ObjectName
    """Name of the resource."""


class KeyRef(Schema):
    name: ObjectName
    """Name of the object. It must be in this namespace, with the label fgaops.dev/watch: "true"."""
    key: Annotated[str, Field(max_length=253, pattern=r"^[-._a-zA-Z0-9]+$")]
    """The key to read."""


# Tuples are plain dicts: a hundred thousand model instances would cost too much.
class TupleCondition(TypedDict):
    __pydantic_config__ = STRICT  # type: ignore[misc]

    name: Annotated[str, Field(min_length=1, max_length=256)]
    """A condition that the model defines."""
    context: NotRequired[dict[str, Any] | None]
    """Values for some or all of the condition's parameters, stored with the tuple."""


class TupleEntry(TypedDict):
    __pydantic_config__ = STRICT  # type: ignore[misc]

    user: UserText
    """Who is related: type:id, type:* or type:id#relation."""
    relation: RelationText
    """A relation of the object's type."""
    object: ObjectText
    """What the user is related to: type:id."""
    condition: NotRequired[TupleCondition]
    """Makes the tuple hold only while the condition does."""


def _is_a_moment(text: str) -> str:
    moments.read_moment(text)
    if not re.fullmatch(moments.RFC_3339, text):
        raise ValueError(f"write it as {moments.EXAMPLE}")
    return text


Moment = Annotated[
    str,
    AfterValidator(_is_a_moment),
    Field(max_length=64, json_schema_extra={"format": "date-time", "pattern": moments.RFC_3339}),
]


class ExpiringEntry(TypedDict):  # a subclass would lose the descriptions
    __pydantic_config__ = STRICT  # type: ignore[misc]

    user: UserText
    """Who is related: type:id, type:* or type:id#relation."""
    relation: RelationText
    """A relation of the object's type."""
    object: ObjectText
    """What the user is related to: type:id."""
    condition: NotRequired[TupleCondition]
    """Makes the tuple hold only while the condition does."""
    expiresAt: NotRequired[Moment]
    """When the tuple is revoked, with a zone: 2027-01-31T18:00:00Z."""


def row_of(entry: Mapping[str, Any]) -> tuples.Row:
    row = tuples.Row(tuples.Key.of(entry), tuples.Condition.of(entry.get("condition")))
    if "expiresAt" in entry:
        return tuples.ExpiringRow.of(row, moments.read_moment(entry["expiresAt"]))
    return row


class Spec(Schema):
    metadata: Metadata = Field(default_factory=dict)
    """Up to 64 private notes: text, numbers and booleans. OpenFGA and workloads never see them."""
    suspend: bool = False
    """Stops all writes to OpenFGA for this resource."""


class StatusCondition(Schema):
    type: str
    """Ready, Reconciling or Stalled."""
    status: Literal["True", "False", "Unknown"]
    """Whether the condition holds."""
    reason: str
    """Why, in one word from the documented list."""
    message: str
    """Why, in a sentence."""
    observed_generation: int
    """The generation that this condition describes."""
    last_transition_time: Annotated[str, Field(json_schema_extra={"format": "date-time"})]
    """When the condition's status last changed."""


class Status(Schema):
    observed_generation: int | None = None
    """The generation that this status describes; -1 until the operator has seen the resource."""
    conditions: list[StatusCondition] | None = None
    """Ready, and at most one of Reconciling and Stalled, as kstatus reads them."""
    last_handled_reconcile_at: str | None = None
    """The last value of the annotation fgaops.dev/requestedAt that was acted on."""
    metadata_digests: dict[str, str] | None = None
    """A short hash of each value in spec.metadata, to tell which keys an edit changed."""
    store_id: str | None = None
    """ID of the store in OpenFGA."""
