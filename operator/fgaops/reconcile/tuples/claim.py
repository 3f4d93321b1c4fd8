"""One FGATuple's standing in its store: what it asks for, what it holds, and what it may do."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from fgaops.language.tuples import Condition, Key, Tuples
from fgaops.reconcile.tuples.intent import Intent
from fgaops.reconcile.tuples.scope import EVERYTHING, Scope
from fgaops.resources.conditions import State
from fgaops.resources.inventory import Inventory
from fgaops.resources.resource import Resource


@dataclass(slots=True, eq=False)
class Claim:
    resource: Resource
    intent: Intent = field(default_factory=Intent)
    held: Inventory = field(default_factory=Inventory)
    """As recorded in status. Nothing is written to OpenFGA that this does not cover."""
    scope: Scope = EVERYTHING
    store_id: str = ""
    model_id: str | None = None
    hold_up: State | None = None
    """Why it may write no new grant."""
    refused: Mapping[Key, str] | None = None
    """Tuples that the server refused under this model, although they seemed to fit."""
    source_version: object = None
    revoke_after: float | None = None

    @property
    def declared(self) -> Tuples:
        return self.intent.declaration.tuples

    @property
    def is_frozen(self) -> bool:
        return self.intent.freeze is not None

    @property
    def holds_elsewhere(self) -> bool:
        """Its inventory is of a store that the FGAStore was bound to earlier."""
        return self.held.store_id != self.store_id and bool(self.held)

    def keeps(self, key: Key) -> bool:
        """Whether, for this claim's part, the tuple should stay."""
        wanted = key in self.declared or (self.is_frozen and key in self.held)
        return wanted and self.scope.covers(key.object)

    def has_applied(self, key: Key, condition: Condition | None) -> bool:
        return self.held.has_applied(key, condition) and self.held.store_id == self.store_id
