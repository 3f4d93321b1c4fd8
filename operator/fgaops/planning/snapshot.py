"""All that is known of one store. It notes whom each piece of news concerns."""

from collections.abc import Iterable, Mapping, Set
from dataclasses import dataclass, field
from typing import NamedTuple

from fgaops.language.terms import Effect, Form
from fgaops.language.tuples import Condition, Key
from fgaops.planning.changes import Cause, Change
from fgaops.planning.models import Models
from fgaops.planning.owners import Owner, Owners
from fgaops.resources.conditions import State

_GRANT, _BLOCK, _BOTH = Effect.GRANT, Effect.BLOCK, Effect.BOTH  # an enum's attributes are slow


class Failure(NamedTuple):
    """Why the server did not take the change of one tuple."""

    state: State
    is_refusal: bool
    tries: int
    retry_at: float


class Inspection(NamedTuple):
    """What a look at one owner's part of the store found."""

    version: object
    undeclared: frozenset[Key] = frozenset()
    """Under its `exclusive`."""
    failure: State | None = None
    differing: frozenset[Key] | None = None
    """Declared tuples that the store does not hold as declared. Known only under Observe."""
    left_over: frozenset[Key] = frozenset()
    """Stored tuples of its inventory that it no longer declares. Known only under Observe."""


@dataclass
class Snapshot:
    store_id: str = ""
    closed: State | None = None
    """Set while the store takes only revocations: what its FGATuples then report."""
    is_observed: bool = False
    """The FGAStore's mode is Observe."""
    owners: Owners = field(default_factory=Owners)
    models: Models = field(default_factory=Models)
    drift: dict[Key, bool] = field(default_factory=dict)
    """Managed tuples that the store lacks (False) or holds with another condition (True)."""
    inspections: dict[str, Inspection] = field(default_factory=dict)
    failures: dict[Key, Failure] = field(default_factory=dict)
    effects: Mapping[tuple[str, Form], Effect] = field(default_factory=dict)
    """By object: what tuples that could both grant and block do in this store."""
    resting: set[str] = field(default_factory=set)
    """Owners that have failed, and wait for their next try."""
    unread: set[str] = field(default_factory=set)
    """Delegated namespaces with edits that have not been read yet."""
    inherited: Set[Key] = frozenset()
    """Tuples that the FGATuples of the store's next FGAStore have taken over."""
    revoked: dict[Key, float] = field(default_factory=dict)
    """The latest revocations, each with its time in seconds since the epoch."""
    edited: set[str] = field(default_factory=set)
    """Owners that someone else has created, changed or deleted since the last plan."""
    gone: set[str] = field(default_factory=set)
    concerned: dict[str, None] = field(default_factory=dict)
    """The owners whose plan may be out of date, in the order of the news."""

    def put(self, owner: Owner) -> None:
        old, was_sharing = self.owners.get(owner.uid), self.owners.shared_count
        self.owners.put(owner)
        self.concerned[owner.uid] = None
        if old is None or _as_applied(old) != _as_applied(owner):
            self.edited.add(owner.uid)
        if owner.is_gone:
            self.gone.add(owner.uid)
        is_sharing = was_sharing or self.owners.shared_count
        if is_sharing and (old is None or _standing(old) != _standing(owner)):
            self.concern(self.owners.sharing(owner.keys()))
            self.concern(self.owners.sharing(old.keys()) if old else ())

    def remove(self, uid: str) -> None:
        self.concern(self.owners.sharing(self.owners[uid].keys()))
        self.concerned[uid] = None
        self.owners.remove(uid)
        self.inspections.pop(uid, None)
        self.resting.discard(uid)
        self.gone.discard(uid)

    def rebind(
        self, store_id: str | None, closed: State | None, *, is_observed: bool = False
    ) -> None:
        if is_observed and not self.is_observed:
            self.inspections = {}
        self.is_observed = is_observed
        if store_id and store_id != self.store_id:
            self.store_id, self.drift, self.inspections, self.failures = store_id, {}, {}, {}
        self.closed = closed
        self.concern(self.gone)

    def note_models(self, models: Models) -> None:
        if models != self.models:  # what has been worked out from equal ones stays good
            self.models = models

    def note_effects(self, effects: Mapping[tuple[str, Form], Effect], uids: Iterable[str]) -> None:
        self.effects = effects
        self.concern(uids)

    def concern(self, uids: Iterable[str]) -> None:
        self.concerned.update(dict.fromkeys(uids))

    def note_drift(self, found: Mapping[Key, bool]) -> None:
        self.drift.update(found)
        self.concern(self.owners.sharing(found))

    def note_inspection(self, uid: str, inspection: Inspection) -> None:
        if self.owners.get(uid):
            self.inspections[uid] = inspection
            self.concerned[uid] = None

    def note_done(self, keys: set[Key]) -> None:
        """The store now has these as they were asked for."""
        # A repair or a removal under `exclusive` changes no inventory, so nothing else would tell.
        self.concern(self.owners.sharing(keys & self.drift.keys()))
        for pending in (self.drift, self.failures):
            for key in keys & pending.keys():
                del pending[key]
        for uid, inspection in self.inspections.items():
            if inspection.undeclared & keys:
                self.inspections[uid] = inspection._replace(undeclared=inspection.undeclared - keys)
                self.concerned[uid] = None

    def forget_all_but(self, wanted: set[Key]) -> None:
        """Failures and drift of tuples that nobody would change any more."""
        for key in self.failures.keys() - wanted:
            del self.failures[key]
        for key in self.drift.keys() - wanted:
            if not self.owners.count(key):
                del self.drift[key]

    def is_elsewhere(self, owner: Owner) -> bool:
        """Its inventory is of a store that the FGAStore was bound to earlier."""
        return owner.inventory.store_id != self.store_id and bool(owner.inventory)

    def is_inspected(self, owner: Owner) -> bool:
        """Whether all that the owner waits to learn from the store is known."""
        if self.closed or not (owner.needs_inspection or self.is_observed):
            return True
        inspection = self.inspections.get(owner.uid)
        return inspection is not None and inspection.version == owner.inspection_version

    def effect(self, key: Key, form: Form) -> Effect:
        effect = self.models.rules.effect(form)
        return self.effects.get((key.object, form), effect) if effect is Effect.BOTH else effect

    def change(
        self,
        owner: Owner,
        key: Key,
        cause: Cause,
        model_id: str | None = None,
        condition: Condition | None = None,
    ) -> Change:
        """A write under `model_id`, or else a deletion."""
        form = Form.of(key)
        effect, is_shared = self.models.rules.traits(form)
        if effect is _BOTH:
            effect = self.effects.get((key.object, form), effect)
        is_shared = is_shared or key.user.endswith(":*")
        grants, blocks = effect is not _BLOCK, effect is not _GRANT
        narrows, widens = (grants, blocks) if model_id is None else (blocks, grants)
        return Change(
            key, form, effect, is_shared, owner.uid, owner.tenant, cause, narrows, widens,
            model_id, condition,
        )  # fmt: skip


def _as_applied(owner: Owner) -> tuple[object, ...]:
    return owner.version, owner.resource.labels, owner.resource.repeated_json


def _standing(owner: Owner) -> tuple[int, ...]:
    """What the other owners of a tuple depend on."""
    return id(owner.desired), id(owner.inventory), id(owner.scope)
