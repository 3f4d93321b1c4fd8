"""What stands between one FGATuple and its desired state."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from itertools import filterfalse

from fgaops.language.fit import misfit
from fgaops.language.terms import Effect, Form
from fgaops.language.tuples import Condition, Key
from fgaops.planning.desired.forms import forms_of, respelled
from fgaops.planning.desired.tuples import Claim, Desired, has_expired, is_delegated
from fgaops.planning.observed.models import Edit, Models
from fgaops.planning.observed.owners import Owner
from fgaops.planning.observed.state import Lack, Stored
from fgaops.planning.operations.effects import Subject
from fgaops.planning.operations.kinds import TIMELESS, UNSTOPPABLE, Action, Cause, TupleOperation
from fgaops.planning.operations.models import bridge_to
from fgaops.resources.inventory import Inventory

# An enum's attributes are slow, and these are read for every tuple.
_UNKNOWN, _ABSENT = Lack.UNKNOWN, Lack.ABSENT
_DECLARED, _DRIFT, _RENAMED = Cause.DECLARED, Cause.DRIFT, Cause.RENAMED
_DROPPED, _DRAINED = Cause.DROPPED, Cause.DRAINED


@dataclass(slots=True)
class Diff:
    operations: list[TupleOperation]
    inventory: Inventory
    """As it should be recorded: with what the store is known to hold, and less what has gone."""
    lost: dict[Key, Claim] = field(default_factory=dict)
    """An older owner wants these with another condition."""
    heir: Owner | None = None
    """It has yet to take over a tuple that this one has dropped."""
    is_plain: bool = True
    """It only grants, under stored models."""
    only_writes: bool = True
    faulty_version: object = None
    """The owner's, if that has a fault."""


def diff_of(owner: Owner, desired: Desired, effects: Mapping[Subject, Effect]) -> Diff | None:
    """None at rest."""
    observed, inventory = desired.observed, owner.inventory
    is_settled = inventory.applied is desired.wanted[owner.uid] and not inventory.pending
    is_alone = desired.is_alone(owner) and not observed.found
    is_plain = not (owner.needs_inspection or owner.uid in observed.inspections)
    if is_settled and is_alone and is_plain and not observed.is_elsewhere(owner):
        return None
    diff = _Differ(owner, desired, effects).run()
    return (
        diff
        if diff.operations or diff.lost or diff.heir or diff.inventory is not inventory
        else None
    )


class _Differ:
    def __init__(self, owner: Owner, desired: Desired, effects: Mapping[Subject, Effect]) -> None:
        self._owner, self._desired, self._effects = owner, desired, effects
        self._observed = observed = desired.observed
        self._models, self._renames = observed.models, desired.renames
        self._fit, self._wanted = desired.fits[owner.uid], desired.wanted[owner.uid]
        self._inventory = observed.inventory_of(owner)
        self._rules, self._is_alone = self._models.rules, desired.is_alone(owner)
        self._writes: dict[object, TupleOperation | None] = {}
        """One of each kind: the others differ from it only in their IDs."""
        self._diff = Diff([], owner.inventory, faulty_version=self._fit.fault and owner.version)
        self._adopted: dict[Key, Condition | None] = {}
        self._forgotten: set[Key] = set()

    def run(self) -> Diff:
        for key in filterfalse(self._wanted.__contains__, self._inventory):
            if not self._is_left_alone(key):
                self._drop(key)
        self._remove_undeclared()
        observed, applied, found = self._observed, self._inventory.applied, self._observed.found
        for key, condition in self._wanted.items():
            stored = found.get(key, recorded := applied.get(key, _UNKNOWN))
            if not self._is_alone and self._may_share(key):
                stored = observed.stored(key)
                if self._yields(key, condition, stored):
                    continue
            if stored != condition:
                self._write(key, condition, stored)
            elif recorded != condition:
                self._adopt(key, condition)
        operations = self._diff.operations
        self._diff.only_writes = all(one.is_write for one in operations)
        self._diff.is_plain = all(o.is_write and o.model_id and not o.narrows for o in operations)
        if (self._adopted or self._forgotten) and not observed.is_elsewhere(self._owner):
            self._diff.inventory = self._settled_inventory()
        return self._diff

    def _may_share(self, key: Key) -> bool:
        return not self._is_alone and (bool(self._renames) or self._observed.owners.count(key) > 1)

    def _is_left_alone(self, key: Key) -> bool:
        """It is declared with a typo, or retained, or its FGATuple cannot be read."""
        owner = self._owner
        is_over = owner.is_unreadable and has_expired(owner, key, self._renames)
        return owner.asks_for(key) and not is_over and self._is_delegated(owner, key)

    def _is_delegated(self, owner: Owner, key: Key) -> bool:
        return is_delegated(owner, key, self._observed, self._renames)

    def _yields(self, key: Key, condition: Condition | None, stored: Stored) -> bool:
        winner = self._desired.claims(key)[0]
        if winner.condition == condition:
            return False
        self._diff.lost[key] = winner
        if stored == condition:  # it answers for the tuple until the winner has replaced it
            self._adopted |= {} if self._inventory.has_applied(key, condition) else {key: condition}
        elif key in self._inventory and (
            stored is _ABSENT or self._has_taken_over(winner.owner, key)
        ):
            self._forgotten.add(key)
        return True

    def _adopt(self, key: Key, condition: Condition | None) -> None:
        """Another's inventory may not know of drift yet, so whoever may write it does."""
        observed, fit = self._observed, self._fit
        may_write = key in self._owner.declared and not (fit.fault or key in fit.unfit)
        if key in observed.found or observed.is_read_only or not may_write:
            self._adopted[key] = condition
        elif operation := self._write(key, condition, _UNKNOWN):
            operation.cause, operation.narrows, operation.widens = Cause.SHARED, False, False

    def _drop(self, key: Key) -> None:
        observed, stored = self._observed, self._observed.stored(key)
        if stored is _ABSENT or key in observed.inherited:
            self._forgotten.add(key)
        elif (heir := self._heir(key, stored)) is None:
            self._delete(key, self._why_dropped(self._owner, key), stored)
        elif self._has_taken_over(heir, key):
            self._forgotten.add(key)
        else:
            self._diff.heir = heir

    def _heir(self, key: Key, stored: Stored) -> Owner | None:
        """Who wants the tuple as it is. If all drop it, the last to be ready revokes it."""
        if not self._may_share(key):
            return None
        for owner, condition in self._desired.claims(key):
            if condition == stored or key in self._observed.inventory_of(owner):
                return owner

        def reluctance(owner: Owner) -> tuple[object, ...]:
            may_wait = self._why_dropped(owner, key) not in UNSTOPPABLE
            has_fault = self._desired.fits[owner.uid].fault is not None
            return not owner.is_gone, may_wait, owner.is_paused, has_fault, owner.resource.age

        last = max(self._observed.holders(key), key=reluctance)
        return None if last is self._owner else last

    def _has_taken_over(self, heir: Owner, key: Key) -> bool:
        """After a failed update, nobody knows what the heir's status says."""
        return key in self._observed.inventory_of(heir) and heir.uid not in self._observed.backoffs

    def _why_dropped(self, owner: Owner, key: Key) -> Cause:
        if not self._is_delegated(owner, key):
            return Cause.UNDELEGATED
        if has_expired(owner, key, self._renames):
            return Cause.EXPIRED
        if key in owner.expiry.expired:
            return Cause.BACKDATED
        return _DRAINED if self._renames and self._has_drained(key) else _DROPPED

    def _has_drained(self, key: Key) -> bool:
        """No live model takes it, and it lives on under another name."""
        if Form.exactly(key) in self._live_forms:
            return False
        twins = self._renames.spellings(key)
        is_own = not self._owner.declared.keys().isdisjoint(twins)
        return is_own or any(map(self._observed.owners.is_declared, twins))

    @cached_property
    def _live_forms(self) -> set[Form]:
        return set().union(*(forms_of(live.model) for live in self._models.live.values()))

    def _remove_undeclared(self) -> None:
        owner, observed = self._owner, self._observed
        if owner.is_paused or observed.closed:
            return
        # Behind a fault, what the resource means to declare is not known for sure.
        guarded = () if self._fit.fault else owner.source.exclusive
        if observed.is_inspected(owner):
            inspection = observed.inspections.get(owner.uid)
            expired = owner.unseen_expired
            for key in sorted(inspection.undeclared if inspection else ()):
                is_expired = key in expired
                if (is_expired or key[:2] in guarded) and self._is_unclaimed(key):
                    self._delete(key, Cause.BACKDATED if is_expired else Cause.EXCLUSIVE, _UNKNOWN)
            return
        unread: list[Key] = []
        for target, relation in guarded:
            forms = (
                f for f in self._rules.readers if f[:2] == (target.partition(":")[0], relation)
            )
            unread += (
                Key(target, relation, f"{f.user_type}:?#{f.userset}".rstrip("#")) for f in forms
            )
        unread += sorted(owner.unseen_expired)
        for key in unread:
            self._delete(key, Cause.UNREAD, _UNKNOWN).is_shared = True

    def _is_unclaimed(self, key: Key) -> bool:
        is_free = self._observed.owners.is_undeclared(key) and not self._desired.claims(key)
        return is_free and self._owner.scope.covers(key.object)

    def _write(
        self, key: Key, condition: Condition | None, stored: Stored
    ) -> TupleOperation | None:
        form, replaces = Form.exactly(key), stored is not _UNKNOWN and stored is not _ABSENT
        cause = _DRIFT if self._inventory.has_applied(key, condition) else _DECLARED
        why = _RENAMED if cause is _DECLARED and self._has_an_old_form(key, form) else cause
        is_declared = cause is _DECLARED and key in self._owner.declared
        effect = self._effects.get((key.object, Form.of(key))) if self._effects else None
        if (kind := (form, effect, condition, why, replaces, is_declared)) not in self._writes:
            self._writes[kind] = self._first_write(key, condition, why, replaces, is_declared)
        if (first := self._writes[kind]) is None:
            return None  # no model takes it any more, so there is nothing to restore
        self._diff.operations.append(operation := first.on(key))
        if replaces:
            self._delete(key, cause, stored).replaces = True
        return operation

    def _has_an_old_form(self, key: Key, form: Form) -> bool:
        for old_form in self._renames.old_forms(form):
            old = respelled(key, old_form, form)
            if old in self._inventory.applied or self._observed.holders(old):
                return True
        return False

    def _first_write(
        self, key: Key, condition: Condition | None, cause: Cause, replaces: bool, is_declared: bool
    ) -> TupleOperation | None:
        """One transaction has one model, so all take the first stored one where they can."""
        models, fit = self._models, self._fit
        write = TupleOperation.of(
            key, self._rules, self._effects, self._owner, cause, is_write=True
        )
        write.condition, write.replaces = condition, replaces
        if is_declared and key not in fit.unfit and fit.model and fit.model == models.stored[0]:
            write.model_id = fit.model.id
            return write
        taking = models.id_that_takes(key, condition)
        if not (is_declared and key in fit.unfit):
            write.model_id = taking
            return write if taking else None
        name, edit = _nearest_edit(models, self._owner.source.model_name, key, condition)
        write.needs = name, Action.SWITCH
        if edit.candidate is None:  # what cannot be classed counts as both
            write.effect, write.narrows, write.widens = Effect.BOTH, True, True
        elif edit.cleared_at is not None and (write.narrows or replaces or cause is _RENAMED):
            write.cause = _RENAMED
            if taking:
                write.model_id, write.needs = taking, None
            elif not misfit(bridge_to(edit.candidate, models), key, condition):
                write.needs = name, Action.BRIDGE
        return write

    def _delete(self, key: Key, cause: Cause, stored: Stored) -> TupleOperation:
        deletion = TupleOperation.of(
            key, self._rules, self._effects, self._owner, cause, is_write=False
        )
        deletion.condition = None if isinstance(stored, Lack) else stored
        self._diff.operations.append(deletion)
        return deletion

    def _settled_inventory(self) -> Inventory:
        held, gone, declared = self._inventory, self._forgotten, self._owner.declared
        applied = {key: c for key, c in held.applied.items() if key not in gone} | self._adopted
        pending = frozenset(held.pending - gone - self._adopted.keys())
        # At rest the two are equal, and one copy is enough.
        return Inventory(
            self._observed.store_id, declared if applied == declared else applied, pending
        )


def _nearest_edit(
    models: Models, model_name: str | None, key: Key, condition: Condition | None
) -> tuple[str, Edit]:
    """Of those that may take a tuple; with its FGAModel's name."""
    edits = models.edits_for(model_name).items()
    fitting = ((name, edit) for name, edit in edits if edit.may_take(key, condition))
    return min(fitting, key=lambda named: _distance(named[1]))


def _distance(edit: Edit) -> tuple[bool, bool, bool]:
    """How far an edit is from going live."""
    return edit.candidate is None, edit.is_held, edit.cleared_at is None


def with_intent(
    owner: Owner, settled: Inventory, operations: list[TupleOperation], store_id: str
) -> Inventory:
    """To be recorded before OpenFGA is touched, so that a kill loses track of nothing."""
    recorded = owner.inventory
    unsettled = {
        one.key
        for one in operations
        # A repair and an expiry are on record already, and so leave the resource Ready.
        if one.cause not in TIMELESS
        and (one.is_write or one.replaces or one.key in recorded or one.key in settled)
    }
    if unsettled <= recorded.pending and unsettled.isdisjoint(settled.applied):
        return recorded
    applied = {key: c for key, c in settled.applied.items() if key not in unsettled}
    return Inventory(store_id, applied, {*settled.pending, *unsettled})
