"""Two tuples with one user and one object, the old one leaving and the new one new to the model.

Where the edit renames their type, or the relation of a userset, the same IDs are enough.
The old one stays while the model's edit is not live, and then while pods drain off the old model.
"""

from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Set
from itertools import islice
from typing import NamedTuple

from fgaops.language.fit import misfit
from fgaops.language.model import Model
from fgaops.language.rules import Rules
from fgaops.language.terms import Effect, Form
from fgaops.language.tuples import Condition, Key, split_user
from fgaops.planning.models import Edit, Models
from fgaops.planning.owners import Owner
from fgaops.planning.snapshot import Snapshot

_Pair = tuple[str, str]
_Tuples = dict[Key, Condition | None]
_MOST_WEIGHED = 64  # new tuples for one user and object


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
        return self._found.get(_pair(key)) if self._found else None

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
            self._members[_pair(key)].setdefault(uid, []).append(key)
        if pairs := {_pair(key) for key in (*leaving, *new)}:
            self._pairs[uid] = pairs
        return pairs

    def _match(self, members: dict[str, list[Key]]) -> Rename | None:
        owners = self._snapshot.owners
        leaving, arriving, keepers = _Tuples(), _Tuples(), list[Owner]()
        for owner in sorted(map(owners.__getitem__, members), key=lambda o: o.resource.age):
            for key in members[owner.uid]:
                if key in owner.declared and owner.keeps(key):
                    arriving[key] = owner.declared[key]
                    keepers.append(owner)
                elif key in owner.expiry.expired:
                    continue
                elif key in owner.inventory.applied and not any(
                    other.keeps(key) for other in owners.of(key)
                ):
                    leaving[key] = owner.inventory.applied[key]
        if not (leaving and arriving):
            return None
        covered = {key: c for key, c in leaving.items() if keepers[0].scope.covers(key.object)}
        return _rename(
            keepers[0],
            covered,
            dict(islice(arriving.items(), _MOST_WEIGHED)),
            self._snapshot.models,
        )


def left_by_renames(keys: Iterable[Key], owner: Owner, models: Models) -> set[Key]:
    """Those of its leaving tuples that are void, and live on in a form that it declares."""
    void = [key for key in keys if not models.takes(Form.of(key))]
    declared = set(map(_pair, owner.declared)) if void else set()
    return {key for key in void if _pair(key) in declared}


def ended_with_new_forms(owner: Owner, models: Models) -> set[Key]:
    """The old forms of renamed tuples that have expired."""
    ended = set(map(_pair, owner.expiry.expired))
    alike = (key for key in owner.inventory if _pair(key) in ended) if ended else ()
    return {key for key in alike if not models.takes(Form.of(key))}


def _pair(key: Key) -> _Pair:
    return key.object.partition(":")[2], split_user(key.user)[1]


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
        renamed_again = _unfit(_fitting(old, live.model), drain.model)
        if kept := _matched(void, renamed | renamed_again, drain.model, live.model, is_live=True):
            old, until = old | kept, max(until, drain.until)
            new.update(renamed)
    return Rename(owner.uid, old, new, until) if old else None


def _must_precede(key: Key, condition: Condition | None, edit: Edit) -> bool:
    """A tuple that would give more under the new model than it does now goes before it."""
    if not (edit.is_cleared and edit.shift and edit.candidate):
        return False
    return Form.of(key) in edit.shift.widened and not misfit(edit.candidate, key, condition)


def _matched(
    leaving: _Tuples, arriving: _Tuples, old: Model, new: Model | None, *, is_live: bool = False
) -> _Tuples:
    """Those of `leaving` that `arriving` stands in for: blocks for blocks, grants for grants."""
    before, after = Rules.of(old), Rules.of(new) if new else None
    groups: dict[_Pair, list[Key]] = defaultdict(list)
    for key in leaving if arriving else ():
        groups[key.object, key.user].append(key)
    kept: list[Key] = []
    for keys in groups.values():
        alike = [other for other in arriving if _is_alike(keys[0], other, new)]
        kept += _doing(Effect.BLOCK, keys, before) if _doing(Effect.BLOCK, alike, after) else []
        grants, successors = _doing(Effect.GRANT, keys, before), _doing(Effect.GRANT, alike, after)
        if len(grants) > len(successors):  # the user loses something too, or two relations merge
            grants = [
                k
                for k in grants
                if new and _uses(k, old, new) and not _lost(k, successors, old, new)
            ]
        kept += (
            k for k in grants if not (is_live and new and _is_demoted(k, successors, old, new))
        )
    return {key: leaving[key] for key in kept}


def _doing(effect: Effect, keys: Iterable[Key], rules: Rules | None) -> list[Key]:
    return [key for key in keys if rules is None or effect in rules.effect(Form.of(key))]


def _is_alike(key: Key, other: Key, new: Model | None) -> bool:
    """They have the same IDs. Any name that differs must be one that the new model has dropped."""
    was, now = Form.of(key), Form.of(other)
    if new is None:
        return (was.type, *was[2:]) == (now.type, *now[2:]) or was.relation == now.relation
    return (
        (was.type == now.type or was.type not in new.types)
        and (was.user_type == now.user_type or was.user_type not in new.types)
        and bool(was.userset) == bool(now.userset)
        and (was.userset == now.userset or was.userset not in new.types.get(was.user_type, ()))
    )


def _uses(key: Key, old: Model, new: Model) -> set[tuple[str, str]]:
    """The relations that the tuple contributes to, of those that the new model has too."""
    relations = Rules.of(old).served_by(frozenset([Form.of(key)]))
    return {(name, relation) for name, relation in relations if relation in new.types.get(name, ())}


def _lost(key: Key, successors: list[Key], old: Model, new: Model) -> Set[tuple[str, str]]:
    return _uses(key, old, new) - Rules.of(new).served_by(frozenset(map(Form.of, successors)))


def _is_demoted(key: Key, successors: list[Key], old: Model, new: Model) -> bool:
    """Another new relation would have carried on what these do not."""
    if not (lost := _lost(key, successors, old, new)):
        return False
    after = Rules.of(new)
    return bool(
        lost & after.served_by(frozenset(after.readers.keys() - Rules.of(old).readers.keys()))
    )


def _fitting(tuples: _Tuples, model: Model | None) -> _Tuples:
    return {key: c for key, c in tuples.items() if not (model and misfit(model, key, c))}


def _unfit(tuples: _Tuples, model: Model) -> _Tuples:
    return {key: c for key, c in tuples.items() if misfit(model, key, c)}
