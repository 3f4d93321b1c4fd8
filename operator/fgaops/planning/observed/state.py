"""All that is known of one store. In the operator, only `Observer` changes it."""

import math
from collections.abc import Mapping, Set
from dataclasses import dataclass, field
from enum import Enum, auto
from typing import NamedTuple

from fgaops.language.tuples import Condition, Key
from fgaops.planning.observed.migration import Migrating
from fgaops.planning.observed.models import Models
from fgaops.planning.observed.owners import Owner, Owners
from fgaops.resources.conditions import Reason, State
from fgaops.resources.inventory import Inventory

_EMPTY = Inventory()


class Lack(Enum):
    """What is known of a tuple that the store is not known to hold."""

    ABSENT = auto()
    UNKNOWN = auto()
    OUTDATED = auto()
    """It may still be there with a condition that was being replaced."""


Stored = Condition | None | Lack
Link = tuple[str, str]
"""An object type and a user: the tuples by which a group or a parent bears on such objects."""


class Backoff(NamedTuple):
    state: State
    until: float
    tries: int = 0
    is_refusal: bool = False
    """The server has said that the tuple is wrong."""


class Inspection(NamedTuple):
    """What a look at one owner's part of the store found."""

    version: object
    """Of the owner, at the last look that succeeded."""
    undeclared: frozenset[Key] = frozenset()
    """Under its `exclusive`, or listed by it and expired."""
    failure: State | None = None


@dataclass
class Sync:
    """The changes that others have lately made to one namespace's FGATuples."""

    applied_at: float = -math.inf
    """When one was last created or edited."""
    changed_at: float = -math.inf
    """The same, or deleted."""
    deleted: dict[str, bool] = field(default_factory=dict)
    """By owner: whether the deletion came before any such work, as a prune does."""
    is_bulk: bool = False


@dataclass(frozen=True)
class Brake:
    """What has been decided on revocations, by owner. `holds.brake` decides."""

    limit: int | None = None
    counts_undelegated: bool = False
    """Deleting an FGAStore ends its delegations, but nobody withdrew them."""
    held: Mapping[str, frozenset[Key]] = field(default_factory=dict)
    held_at: Mapping[str, float] = field(default_factory=dict)
    passed: Mapping[str, frozenset[Key]] = field(default_factory=dict)
    approved: str = ""
    """The digest of the last approval. It salts the next, so that an approval serves once."""

    def all_held(self) -> set[Key]:
        return set().union(*self.held.values())


@dataclass(frozen=True)
class Observed:
    store_id: str = ""
    closed: State | None = None
    """Set while the store takes only revocations: what its FGATuples then report."""
    is_ending: bool = False
    """The FGAStore is being deleted, so no FGATuple takes on a tuple that it does not have."""
    is_too_new: bool = False
    """It is closed since the FGAStore has fields of a later release."""
    is_read_only: bool = False
    """The FGAStore's mode is Observe."""
    owners: Owners = field(default_factory=Owners)
    models: Models = field(default_factory=Models)
    found: Mapping[Key, Stored] = field(default_factory=dict)
    """What a read or a Write has shown of a tuple, where no inventory says the same."""
    inspections: Mapping[str, Inspection] = field(default_factory=dict)
    links: Mapping[Link, Set[Key] | None] = field(default_factory=dict)
    """None where there are too many to follow."""
    failures: Mapping[Key, Backoff] = field(default_factory=dict)
    contests: Mapping[Key, Backoff] = field(default_factory=dict)
    """For tuples that a second writer keeps undoing."""
    backoffs: Mapping[str, Backoff] = field(default_factory=dict)
    """By owner."""
    overdue: Set[Key] = frozenset()
    """A model that had to find these changes has gone first, and is too wide without them."""
    brake: Brake = field(default_factory=Brake)
    unread: Set[str] = frozenset()
    """Delegated namespaces with edits that have not been read yet."""
    inherited: Set[Key] = frozenset()
    """Tuples that the FGATuples of the store's next FGAStore have taken over."""
    syncs: Mapping[str, Sync] = field(default_factory=dict)
    """By namespace."""
    revoked: Mapping[Key, float] = field(default_factory=dict)
    """The latest revocations, each with its time in seconds since the epoch."""
    migrating: Migrating = field(default_factory=Migrating)

    def is_elsewhere(self, owner: Owner) -> bool:
        """Its inventory is of a store that the FGAStore was bound to earlier."""
        return owner.inventory.store_id != self.store_id and bool(owner.inventory)

    def inventory_of(self, owner: Owner) -> Inventory:
        return _EMPTY if self.is_elsewhere(owner) else owner.inventory

    def holders(self, key: Key) -> list[Owner]:
        return [owner for owner in self.owners.of(key) if key in self.inventory_of(owner)]

    def stored(self, key: Key) -> Stored:
        return self.found[key] if key in self.found else self.recorded(key)

    def recorded(self, key: Key) -> Stored:
        for owner in self.owners.of(key):
            if key in (applied := self.inventory_of(owner).applied):
                return applied[key]
        return Lack.UNKNOWN

    def is_unwritable(self, uid: str, now: float) -> bool:
        """The owner's last update failed a moment ago."""
        backoff = self.backoffs.get(uid)
        return bool(
            backoff and backoff.state.reason is Reason.KUBERNETES_ERROR and backoff.until > now
        )

    def is_inspected(self, owner: Owner) -> bool:
        """Whether all that the owner waits to learn from the store is known."""
        if self.closed or not (owner.needs_inspection or self.is_read_only):
            return True
        inspection = self.inspections.get(owner.uid)
        return inspection is not None and inspection.version == owner.inspection_version
