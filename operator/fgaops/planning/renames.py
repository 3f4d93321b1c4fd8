"""Two tuples with one user and one object, the old one leaving and the new one new to the model.

The old one stays while the model's edit is not live, and then while pods drain off the old model.
"""

from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Set
from typing import NamedTuple

from fgaops.language.fit import misfit
from fgaops.language.model import Model
from fgaops.language.rules import Rules
from fgaops.language.terms import Effect, Form
from fgaops.language.tuples import Condition, Key
from fgaops.planning.models import Edit, Models
from fgaops.planning.owners import Owner
from fgaops.planning.snapshot import Snapshot

_Pair = tuple[str, str]
_Tuples = dict[Key, Condition | None]
_MOST_WEIGHED = 16  # for one user and object; each costs a walk through the model


class Rename(NamedTuple):
    owner: str
    """The UID of the FGATuple that declares the new form, and so keeps the old."""
    old: _Tuples
    new: Set[Key]
    until: str
    """When the drain ends; empty while the edit is not live."""


class Renames:
    def __init__(self, snapshot: Snapshot) -> None:
        self._snapshot = snapshot
        self._pairs: dict[str, Collection[_Pair]] = {}
        self._members: dict[_Pair, dict[str, list[Key]]] = defaultdict(dict)
        self._found: dict[_Pair, Rename] = {}

    def __bool__(self) -> bool:
        return bool(self._found)

    @property
    def owners(self) -> Collection[str]:
        """Those with a tuple that is, or may become, half of a rename."""
        return self._pairs.keys()

    def of(self, key: Key) -> Rename | None:
        return self._found.get((key.object, key.user)) if self._found else None

    def kept_by(self, uid: str) -> Iterator[Rename]:
        found = map(self._found.get, self._pairs.get(uid, ()))
        return (rename for rename in found if rename and rename.owner == uid)

    def update(self, new_keys: dict[str, Set[Key]]) -> set[str]:
        """Takes the new tuples of the owners that changed. Returns all that this bears on."""
        touched: set[_Pair] = set()
        for uid, new in new_keys.items():
            touched.update(self._forget(uid), self._enter(uid, new))
        for pair in touched:
            self._found.pop(pair, None)
            if not self._members[pair]:
                del self._members[pair]
            elif rename := self._match(self._members[pair]):
                self._found[pair] = rename
        return {uid for pair in touched for uid in self._members.get(pair, ())}

    def _forget(self, uid: str) -> Collection[_Pair]:
        pairs = self._pairs.pop(uid, ())
        for pair in pairs:
            del self._members[pair][uid]
        return pairs

    def _enter(self, uid: str, new: Set[Key]) -> Collection[_Pair]:
        owner, models = self._snapshot.owners.get(uid), self._snapshot.models
        if owner is None or not (models.edits or models.drains):
            return ()
        applied = owner.inventory.applied
        leaving = () if applied is owner.declared else applied.keys() - owner.declared.keys()
        for key in (*leaving, *new):
            self._members[key.object, key.user].setdefault(uid, []).append(key)
        if pairs := {(key.object, key.user) for key in (*leaving, *new)}:
            self._pairs[uid] = pairs
        return pairs

    def _match(self, members: dict[str, list[Key]]) -> Rename | None:
        owners = self._snapshot.owners
        leaving, arriving, keepers = _Tuples(), _Tuples(), list[Owner]()
        for owner in map(owners.__getitem__, sorted(members)):
            for key in members[owner.uid]:
                if key in owner.declared and owner.keeps(key):
                    arriving[key] = owner.declared[key]
                    keepers.append(owner)
                elif key in owner.inventory.applied and not any(
                    other.keeps(key) for other in owners.of(key)
                ):
                    leaving[key] = owner.inventory.applied[key]
        if not (leaving and arriving):
            return None
        return _rename(keepers[0], leaving, arriving, self._snapshot.models)


def _rename(owner: Owner, leaving: _Tuples, arriving: _Tuples, models: Models) -> Rename | None:
    name = owner.desired.model_name
    if (live := models.for_tuples(name)) is None:
        return None
    old, new, until = _Tuples(), set[Key](), ""
    for edit in models.edits_for(name):
        waiting = _unfit(_fitting(arriving, edit.candidate), live.model)
        kept = _matched(_fitting(leaving, live.model), waiting, live.model, edit.candidate)
        kept = {key: c for key, c in kept.items() if not _must_precede(key, c, edit)}
        old |= kept
        new.update(waiting if kept else ())
    for drain in models.drains_for(name):
        void = _unfit(_fitting(leaving, drain.model), live.model)
        renamed = _unfit(_fitting(arriving, live.model), drain.model)
        renamed |= {key: arriving[key] for key in new}  # renamed once more
        if kept := _matched(void, renamed, drain.model, live.model):
            old, until = old | kept, max(until, drain.until)
            new.update(renamed)
    return Rename(owner.uid, old, new, until) if old else None


def _must_precede(key: Key, condition: Condition | None, edit: Edit) -> bool:
    """A tuple that would give more under the new model than it does now goes before it."""
    if not (edit.is_cleared and edit.shift and edit.candidate):
        return False
    return Form.of(key) in edit.shift.widened and not misfit(edit.candidate, key, condition)


def _matched(leaving: _Tuples, arriving: _Tuples, old: Model, new: Model | None) -> _Tuples:
    """Those of `leaving` that `arriving` stands in for: blocks for blocks, grants for grants."""
    if not (leaving and arriving):
        return {}
    before, after = Rules.of(old), Rules.of(new) if new else None

    def doing(effect: Effect, keys: Iterable[Key], rules: Rules | None) -> list[Key]:
        return [key for key in keys if rules is None or effect in rules.effect(Form.of(key))]

    blocks = doing(Effect.BLOCK, leaving, before) if doing(Effect.BLOCK, arriving, after) else []
    grants, successors = doing(Effect.GRANT, leaving, before), doing(Effect.GRANT, arriving, after)
    if len(grants) > len(successors):  # the user loses something too, or two relations merge
        grants = _still_served(grants, successors, before, after, new) if after and new else []
    return {key: leaving[key] for key in (*blocks, *grants)}


def _still_served(
    grants: list[Key], successors: list[Key], before: Rules, after: Rules, new: Model
) -> list[Key]:
    """The old grants all of whose uses, in relations that remain, the new ones have too."""
    served = after.served_by({Form.of(key) for key in successors})

    def uses(key: Key) -> set[tuple[str, str]]:
        relations = before.served_by({Form.of(key)})
        return {(type_name, r) for type_name, r in relations if r in new.types.get(type_name, ())}

    return [key for key in grants[:_MOST_WEIGHED] if (needed := uses(key)) and needed <= served]


def _fitting(tuples: _Tuples, model: Model | None) -> _Tuples:
    return {key: c for key, c in tuples.items() if not (model and misfit(model, key, c))}


def _unfit(tuples: _Tuples, model: Model) -> _Tuples:
    return {key: c for key, c in tuples.items() if misfit(model, key, c)}
