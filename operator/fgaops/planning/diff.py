"""What stands between one FGATuple and its desired state."""

from collections.abc import Iterable
from dataclasses import dataclass, field

from fgaops.language.fit import misfit
from fgaops.language.model import StoredModel
from fgaops.language.rules import Rules
from fgaops.language.terms import Effect, Form
from fgaops.language.tuples import Condition, Key
from fgaops.planning.changes import Cause, Change
from fgaops.planning.faults import Verdict
from fgaops.planning.models import Edit
from fgaops.planning.owners import Owner
from fgaops.planning.renames import ended_with_new_forms
from fgaops.planning.tuning import Tuning
from fgaops.planning.wishes import Wish, Wishes

_NEVER_WITHHELD = frozenset((Cause.DRIFT, Cause.RENAMED, Cause.UNDELEGATED))


@dataclass(slots=True)
class Diff:
    changes: list[Change] = field(default_factory=list)
    withheld: list[Change] = field(default_factory=list)
    """Safe only once something else has happened: a cure, a model, a look at the store."""
    awaited: Edit | None = None
    """The edit of a model that some of those wait for."""
    needs_bridge: set[str] = field(default_factory=set)
    """The FGAModels whose edits need tuples of this owner that no stored model takes."""
    handed_over: dict[Key, Wish] = field(default_factory=dict)
    """Dropped by this owner, but kept by another."""
    bequeathed: set[Key] = field(default_factory=set)
    """Dropped by this owner, but kept by an FGATuple of the store's next FGAStore."""
    adopted: dict[Key, Condition | None] = field(default_factory=dict)
    """Written by another, and to be recorded by this owner with no write."""
    lost: dict[Key, Wish] = field(default_factory=dict)
    """An older owner wants these with another condition."""
    narrows: bool = False

    def __bool__(self) -> bool:
        parts = (self.changes, self.withheld, self.handed_over, self.adopted, self.lost)
        return any(parts) or bool(self.needs_bridge or self.bequeathed)


def diff_of(owner: Owner, wishes: Wishes, before: Diff | None, tuning: Tuning, now: float) -> Diff:
    differ = _Differ(owner, wishes, wishes.verdicts[owner.uid])
    if wishes.snapshot.is_elsewhere(owner):
        return differ.diff
    found = [*differ.removals(), *differ.writes(), *differ.repairs()]
    _date(found, before, tuning, now)
    for change in found:
        is_withheld = change.widens and differ.withholds(change)
        (differ.diff.withheld if is_withheld else differ.diff.changes).append(change)
    differ.diff.narrows = any(change.narrows for change in differ.diff.changes)
    return differ.diff


def _date(changes: list[Change], before: Diff | None, tuning: Tuning, now: float) -> None:
    """A wait runs from when its change was first seen, whatever else is edited meanwhile."""
    earlier = (*before.changes, *before.withheld) if before else ()
    known = {(change.key, change.is_write): change for change in earlier}
    revokes = any(change.narrows and not change.is_write for change in changes)
    for change in changes:
        change.since = now
        if known and (old := known.get((change.key, change.is_write))):
            change.since = old.since
            if old.replaces and not change.replaces:  # the inventory has forgotten the old one
                change.replaces = change.narrows = change.widens = True
        if change.is_write:  # with any revocation, so that they share a transaction
            wait = tuning.move_window * revokes
        elif change.cause is Cause.EXPIRED:  # known in advance, unless an edit backdated a block
            wait = tuning.move_window * change.widens
        else:
            wait = max(tuning.lift_window * change.widens, tuning.move_window)
        change.due = change.since + wait


@dataclass
class _Differ:
    owner: Owner
    wishes: Wishes
    verdict: Verdict
    diff: Diff = field(default_factory=Diff)

    def __post_init__(self) -> None:
        self._snapshot = self.wishes.snapshot
        self._models = self._snapshot.models
        self._edits = self._models.edits_for(self.owner.desired.model_name)
        self._is_inspected = self._snapshot.is_inspected(self.owner)
        self._ended_old_forms = ended_with_new_forms(self.owner, self._models)

    def removals(self) -> Iterable[Change]:
        owner, inventory = self.owner, self.owner.inventory
        is_at_rest = inventory.applied is owner.declared and not (inventory.pending or owner.tenant)
        for key in () if is_at_rest else inventory:
            if owner.keeps(key):
                continue
            if key in self._snapshot.inherited:
                self.diff.bequeathed.add(key)
            elif (wish := self.wishes.winner(key)) is None:
                is_covered = owner.scope.covers(key.object)
                yield self._removal(key, Cause.DROPPED if is_covered else Cause.UNDELEGATED)
            elif wish.owner.uid != owner.uid:
                self.diff.handed_over[key] = wish
        inspection = self._snapshot.inspections.get(owner.uid)
        # Behind a fault, what the resource means to declare is not known for sure.
        if inspection and self._is_inspected and not self.verdict.problem:
            for key in filter(self._snapshot.owners.is_undeclared, inspection.undeclared):
                if key in owner.expiry.expired or key[:2] in owner.desired.exclusive:
                    yield self._removal(key, Cause.EXCLUSIVE)

    def _removal(self, key: Key, cause: Cause) -> Change:
        has_ended = self.owner.expiry.has_ended(key) or key in self._ended_old_forms
        return self._snapshot.change(self.owner, key, Cause.EXPIRED if has_ended else cause)

    def writes(self) -> Iterable[Change]:
        owner, applied = self.owner, self.owner.inventory.applied
        for rename in self.wishes.renames.kept_by(owner.uid):
            self.diff.adopted |= {key: c for key, c in rename.old.items() if key not in applied}
        count, differing = self._snapshot.owners.count, self._observed_differences()
        may_share = self._snapshot.owners.shared_count > 0
        wanted = {**applied, **owner.declared} if owner.is_paused else owner.declared
        for key, condition in wanted.items():
            is_shared = may_share and count(key) > 1
            if is_shared and not self._has_its_way(key):
                continue
            if key in applied and applied[key] == condition:
                continue
            if differing is not None and key not in differing:
                self.diff.adopted[key] = condition
            elif self.verdict.problem is None:
                yield self._write(key, condition, Cause.DECLARED, is_shared=is_shared)
            elif change := self._write_despite_the_problem(key, condition):
                yield change

    def repairs(self) -> Iterable[Change]:
        owner, model, drift = self.owner, self.verdict.model, self._snapshot.drift
        if not (drift and model) or owner.is_paused or self._snapshot.closed:
            return
        # The old form of a renamed tuple may fit only the model that is being drained.
        drains = self._models.drains_for(owner.desired.model_name)
        models = [model, *(StoredModel(drain.id, drain.model) for drain in drains)]
        for key in drift.keys() & owner.inventory.applied.keys():
            condition, winner = owner.inventory.applied[key], self.wishes.winner(key)
            if not (winner and winner.condition == condition):
                continue
            fitting = next((m for m in models if not misfit(m.model, key, condition)), None)
            if fitting and (owner.keeps(key) or winner.owner.uid == owner.uid):
                change = self._write(key, condition, Cause.DRIFT)
                change.model_id = change.model_id if fitting is model else fitting.id
                yield change

    def withholds(self, change: Change) -> bool:
        """Takes a change that widens access."""
        if change.cause in _NEVER_WITHHELD:
            return False
        if self.verdict.problem and not self.owner.resource.deleting:
            return True
        for edit in self._edits:
            if edit.restricts(change):
                self.diff.awaited = edit
                return True
        return not self._is_inspected and change.is_write

    def _observed_differences(self) -> frozenset[Key] | None:
        """When Observe ends, what the store was seen to hold is taken over with no write."""
        known, owner = self._snapshot.inspections.get(self.owner.uid), self.owner
        is_current = known and known.version == owner.inspection_version
        return known.differing if known and is_current and not self.verdict.problem else None

    def _has_its_way(self, key: Key) -> bool:
        """Whether there may be anything to write for a tuple that others have too."""
        wish, winner = self.wishes.of(self.owner, key), self.wishes.winner(key)
        if wish is None or winner is None:
            return winner is None
        if winner.condition != wish.condition:
            self.diff.lost[key] = winner
            return False
        if self.verdict.problem and key not in self.owner.inventory.applied:
            self.diff.adopted[key] = wish.condition
            return False
        return winner.owner is self.owner or self.verdict.problem is None

    def _write_despite_the_problem(self, key: Key, condition: Condition | None) -> Change | None:
        """Blocks harm nobody, and the new form of a renamed tuple is no new grant."""
        owner, model = self.owner, self.verdict.model
        if owner.is_paused or self._snapshot.closed or not owner.keeps(key):
            return None
        rename = self.wishes.renames.of(key)
        is_renamed = rename is not None and key in rename.new
        is_block = self._snapshot.effect(key, Form.of(key)) is Effect.BLOCK
        if model and key not in self.verdict.unfit:
            # One that may also grant is withheld, unless the store shows that it only blocks.
            may_block = Effect.BLOCK in self._models.rules.effect(Form.of(key))
            if is_renamed or (may_block and key not in owner.inventory.applied):
                return self._write(key, condition, Cause.RENAMED if is_renamed else Cause.DECLARED)
            return None
        for edit in self._edits:
            if edit.is_cleared and edit.candidate and not misfit(edit.candidate, key, condition):
                is_needed = is_block or (is_renamed and not _is_narrowed(Form.of(key), edit))
                return self._write_ahead(key, condition, edit, is_needed=is_needed)
        return None

    def _write_ahead(
        self, key: Key, condition: Condition | None, edit: Edit, *, is_needed: bool
    ) -> Change | None:
        """For a model that is about to go live, and must find its tuples there."""
        stored = edit.bridge or self._models.default
        if stored is None or not edit.bases:
            return None
        form = Form.of(key)
        is_unused = form.relation not in edit.bases[0].types.get(form.type, ())
        is_needed |= is_unused and Effect.BLOCK in self._snapshot.effect(key, form)
        if misfit(stored.model, key, condition):
            self.diff.needs_bridge.update([edit.name] if is_needed and not edit.bridge else ())
            return None
        if not (is_needed or (is_unused and stored.model.digest != edit.digest)):
            return None
        change = self._write(key, condition, Cause.RENAMED)
        change.model_id = stored.id
        return change

    def _write(
        self, key: Key, condition: Condition | None, cause: Cause, *, is_shared: bool = True
    ) -> Change:
        change = self._snapshot.change(
            self.owner, key, cause, self._model_for(key, condition), condition
        )
        if key in self._snapshot.drift:
            change.replaces = self._snapshot.drift[key]
        elif is_shared or key in self.owner.inventory.applied:
            stored = self.wishes.stored(key)
            change.replaces = bool(stored - {condition})
            if stored == {condition}:  # written once more, in case it has drifted
                change.narrows = change.widens = False
        if change.replaces:
            change.narrows = change.widens = True
        return change

    def _model_for(self, key: Key, condition: Condition | None) -> str:
        """One transaction has one model, so all take the store's newest where they can."""
        own, newest = self.verdict.model, self._models.newest
        if newest and not (own and own.id != newest.id and misfit(newest.model, key, condition)):
            return newest.id
        return own.id if own else ""


def _is_narrowed(form: Form, edit: Edit) -> bool:
    """Whether the relation gives more under the old rules, which a bridge has, than the new."""
    if not (edit.shift and edit.candidate):
        return False
    if form.relation not in edit.bases[0].types.get(form.type, ()):
        return False
    remaining = edit.shift.narrowed & Rules.of(edit.candidate).readers.keys()
    return any(other[:2] == form[:2] for other in remaining)
