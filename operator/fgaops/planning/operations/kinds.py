"""An operation is one change to a store. Each narrows access, widens it, does both or neither."""

import math
from collections.abc import Mapping, Set
from dataclasses import dataclass, field, fields
from enum import StrEnum, auto
from operator import attrgetter

from fgaops.language.model import Model
from fgaops.language.rules import Rules
from fgaops.language.terms import Effect, Form
from fgaops.language.tuples import Condition, Key
from fgaops.planning.desired.models import Target
from fgaops.planning.observed.models import Former
from fgaops.planning.observed.owners import Owner
from fgaops.resources.conditions import bounded
from fgaops.resources.inventory import Inventory

_GRANT, _BLOCK = Effect.GRANT, Effect.BLOCK  # an enum's attributes are slow

Slots = Mapping[Form, Mapping[str, Effect]]
"""What tuples do under one model, by exact form and by the name of their condition, if any."""


class Cause(StrEnum):
    DECLARED = "declared"
    RENAMED = "renamed"
    """A new form, or a block that its model must find."""
    SHARED = "shared"
    """Another FGATuple has written it already."""
    DRIFT = "drift"
    DROPPED = "dropped"
    DRAINED = "drained"
    """An old form that no model reads any more."""
    UNDELEGATED = "undelegated"
    EXCLUSIVE = "exclusive"
    EXPIRED = "expired"
    BACKDATED = "backdated"
    """An edit has put its expiry in the past."""
    UNREAD = "unread"
    """It stands for whatever a read of the store will find to remove."""

    @property
    def as_told(self) -> "Cause":
        """For Events and the audit trail."""
        return _TOLD.get(self, self)


_TOLD = {Cause.DRAINED: Cause.DROPPED, Cause.BACKDATED: Cause.EXPIRED}
UNASKED = (Cause.DRIFT, Cause.EXCLUSIVE)
"""Someone has changed the store."""
TIMELESS = (Cause.DRIFT, Cause.EXPIRED)
"""Part of every declared state."""
UNSTOPPABLE = (Cause.UNDELEGATED, Cause.EXPIRED)


class Action(StrEnum):
    BRIDGE = auto()
    SWITCH = auto()
    RESTORE = auto()
    PUBLISH = auto()
    DRAIN = auto()


@dataclass(slots=True, eq=False)
class TupleOperation:
    key: Key
    form: Form
    effect: Effect
    is_shared: bool
    owner: str
    """The UID of the FGATuple that asks for it."""
    tenant: str
    """The owner's namespace if it is a delegate's, else empty."""
    cause: Cause
    is_write: bool
    narrows: bool
    widens: bool
    condition: Condition | None = None
    """For a deletion, the stored one if it is known."""
    since: float = 0
    """When it was first seen."""
    model_id: str = ""
    """The model to write it under."""
    needs: tuple[str, Action] | None = None
    """The model that must be written first, if no stored one will do."""
    replaces: bool = False
    """One of the two operations that change a tuple's condition."""

    @staticmethod
    def of(
        key: Key,
        rules: Rules,
        effects: Mapping[tuple[str, Form], Effect],
        owner: Owner,
        cause: Cause,
        *,
        is_write: bool,
    ) -> "TupleOperation":
        form = Form.of(key)
        effect, is_shared = rules.traits(form)
        if effects:
            effect = effects.get((key.object, form), effect)
        grants, blocks = effect is not _BLOCK, effect is not _GRANT
        narrows, widens = (blocks, grants) if is_write else (grants, blocks)
        is_shared = is_shared or key.user.endswith(":*")
        return TupleOperation(
            key, form, effect, is_shared, owner.uid, owner.tenant, cause, is_write, narrows, widens
        )

    def on(self, key: Key) -> "TupleOperation":
        """The same for another tuple. `replace` would go through the fields in Python."""
        return TupleOperation(key, *_all_but_the_key(self))

    @property
    def is_lift(self) -> bool:
        """It removes a block, and does nothing else."""
        return not (self.is_write or self.narrows)

    @property
    def is_revocation(self) -> bool:
        return not (self.is_write or self.replaces or self.cause is Cause.UNREAD)

    @property
    def is_ahead_of_its_model(self) -> bool:
        """It gives a tuple a condition that only a model on its way takes."""
        return self.replaces and self.cause is Cause.RENAMED

    def outdates(self, inventory: Inventory) -> bool:
        """Whether that vouches for what this is about to change."""
        is_kept = self.is_write and inventory.has_applied(self.key, self.condition)
        return self.key in inventory.applied and not is_kept

    def does(self, effect: Effect, slots: Slots) -> bool:
        """Whether, by these, it writes a tuple with that effect, or removes the opposite."""
        effects = slots.get(Form.exactly(self.key), {})
        wanted = effect if self.is_write else effect.flipped
        if self.is_write or self.condition:
            return wanted in effects.get(self.condition.name if self.condition else "", Effect.NONE)
        return any(wanted in found for found in effects.values())

    def __str__(self) -> str:
        if self.cause is Cause.UNREAD:
            return f"what may have to go from {bounded(self.key.object, 300)}"
        nouns = ("block", "lift of") if self.effect is _BLOCK else ("grant", "revocation of")
        return f"the {nouns[not self.is_write]} {bounded(str(self.key), 350)}"


_all_but_the_key = attrgetter(*(each.name for each in fields(TupleOperation)[1:]))


@dataclass(slots=True, eq=False)
class ModelOperation:
    name: str
    """Of the FGAModel."""
    action: Action
    model: Model | None = None
    target: Target | None = None
    former: Former | None = None
    narrowed: Slots | None = field(default_factory=dict)
    """Until it is done, a tuple here may give more than is declared. None if nobody can tell."""
    widened: Slots = field(default_factory=dict)
    """Once it is done, a tuple here may give more than before."""
    unblocked: Set[Form] = frozenset()
    retired: Set[Form] = frozenset()
    """The old forms of its renames."""
    concerns_tuples: bool = False

    @property
    def since(self) -> float:
        return self.target.edit.since if self.target else -math.inf

    def __str__(self) -> str:
        model_id = self.former and self.former.stored.id
        return {
            Action.BRIDGE: f"a bridge to the edit of FGAModel {self.name}",
            Action.SWITCH: f"the edit of FGAModel {self.name} to go live",
            Action.RESTORE: f"FGAModel {self.name} to be the latest again",
            Action.PUBLISH: f"FGAModel {self.name} to publish its new ID",
            Action.DRAIN: f"the drain of model {model_id}",
        }[self.action]


Operation = TupleOperation | ModelOperation
