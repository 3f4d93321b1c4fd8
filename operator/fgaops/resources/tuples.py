"""FGATuple."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from fgaops.language.tuples import Row
from fgaops.resources.schema import (
    ExpiringEntry,
    KeyRef,
    LocalRef,
    Moment,
    NamespaceName,
    ObjectText,
    RelationText,
    Schema,
    Spec,
    Status,
    TupleCondition,
    UserText,
    row_of,
)

MAX_TUPLES = 10_000
MAX_OBJECT_BYTES = 1_400_000  # etcd takes 1.5 MiB
_ONE_TUPLE = "user, relation and object go together, and condition only with them"


class StoreRef(LocalRef):
    namespace: NamespaceName | None = None
    """The FGAStore's namespace, if it is another. The store must delegate to this one."""


class Exclusive(Schema):
    object: ObjectText
    """The object: type:id."""
    relation: RelationText
    """The relation on that object."""


class TupleSpec(Spec):
    """The tuples that the store must hold."""

    exactly_one_of = ("user", "tuples", "configMapRef")
    rules = (
        ("self.storeRef == oldSelf.storeRef", "storeRef is immutable"),
        (
            "has(self.user) == has(self.relation) && has(self.user) == has(self.object)"
            " && (has(self.user) || !has(self.condition))",
            _ONE_TUPLE,
        ),
    )

    store_ref: StoreRef
    """The FGAStore to write to. Immutable."""
    model_ref: LocalRef | None = None
    """The FGAModel, in the store's namespace, that the tuples must fit. Default: the newest model
    that an FGAModel wrote to the store, else the store's latest."""
    user: UserText | None = None
    """The user of a single tuple. Give exactly one of user, tuples and configMapRef."""
    relation: RelationText | None = None
    """The relation of a single tuple."""
    object: ObjectText | None = None
    """The object of a single tuple."""
    condition: TupleCondition | None = None
    """The condition of a single tuple."""
    # Nullable, so that a template's empty loop meets the rule that names the cure.
    tuples: (
        Annotated[
            list[ExpiringEntry], Field(max_length=MAX_TUPLES, json_schema_extra={"nullable": True})
        ]
        | None
    ) = None
    """A list of tuples. Past about 2,000, use server-side apply."""
    config_map_ref: KeyRef | None = None
    """A ConfigMap key that ends in .csv, .json, .jsonl or .yaml, in the fga CLI's format."""
    exclusive: list[Exclusive] = Field(default_factory=list, max_length=256)
    """On these objects and relations, tuples that no FGATuple declares are removed."""
    expires_at: Moment | None = None
    """When all its tuples are revoked, with a zone: 2027-01-31T18:00:00Z. A tuple's own time wins
    if it is earlier."""
    deletion_policy: Literal["Delete", "Retain"] = "Delete"
    """Whether deleting this resource revokes its tuples."""

    @model_validator(mode="after")
    def _whole_tuple(self) -> Self:
        parts = (self.user, self.relation, self.object)
        if (any(parts) or self.condition) and not all(parts):
            raise ValueError(_ONE_TUPLE)
        return self

    @classmethod
    def one_of_message(cls) -> str:
        return f"{super().one_of_message()}; for no tuples write tuples: [], as null is no list"

    def inline_rows(self) -> list[Row]:
        return [row_of(dict(self))] if self.user else list(map(row_of, self.tuples or ()))


class PackedInventory(Schema):
    format: str
    """How the lists are packed. v1: sorted lines, compressed with zlib, in base64."""
    store_id: str
    """The store that the tuples were written to."""
    applied: str | None = None
    """Tuples that the store holds, with their conditions."""
    pending: str | None = None
    """Tuples that the store may hold: a write or a revocation is under way or held back."""


class TupleStatus(Status):
    """What this resource has written."""

    model_id: str | None = None
    """ID of the model that this resource's last change was written under."""
    declared: int | None = None
    """How many distinct tuples the resource declares."""
    applied: int | None = None
    """How many tuples the store holds for this resource."""
    expired: int | None = None
    """How many of the declared tuples have expired."""
    expired_digest: str | None = None
    """Marks the expired tuples that are known to have left the store. Do not edit."""
    next_expiry: str | None = None
    """When the next tuple expires."""
    expiries: str | None = None
    """When each tuple of the inventory expires. Do not edit."""
    inventory: PackedInventory | None = None
    """The only record of what this resource must revoke. Do not edit."""
    held_revocations: str | None = None
    """Marks the revocations that the FGAStore's revocationLimit holds back. Do not edit."""


class FGATuple(Schema):
    """Relationship tuples in a store: one, a list, or a file."""

    spec: TupleSpec
    status: TupleStatus | None = None
