"""Which of the application's tuples should be in which forms, by the models that may be asked."""

from collections import Counter
from collections.abc import Iterable, Iterator
from enum import Flag, auto
from functools import lru_cache

from fgaops.language.changes import changes_parameters
from fgaops.language.documents import Json
from fgaops.language.fit import misfit
from fgaops.language.model import Model, StoredModel
from fgaops.language.terms import Form, Name
from fgaops.language.tuples import Condition, Key
from fgaops.planning.desired.forms import conditions_of, effect_of, forms_of, respelled
from fgaops.planning.desired.renames import false_rename, pairs_between
from fgaops.planning.observed.migration import Migrating, Migration, Move, Stage, form_as_text
from fgaops.planning.observed.models import Models, ModelState, Rename, Settings

Moves = frozenset[Move]


class Side(Flag):
    NEITHER = 0
    SOURCES = auto()
    TARGETS = auto()
    BOTH = SOURCES | TARGETS


@lru_cache(maxsize=16)
def _moves_between(
    old: Model, new: Model, renames: tuple[Rename, ...], blocks: frozenset[Name]
) -> Moves:
    return frozenset(
        Move(
            source,
            target,
            conditions_of(old, source) & conditions_of(new, target),
            effect_of(old, source, blocks) | effect_of(new, target, blocks),
        )
        for source, target in pairs_between(old, new, renames)
    )


def moves_for(state: ModelState, models: Models) -> Moves:
    """What an FGAModel's edit must find done."""
    old, candidate = state.live or models.default, state.edit and state.edit.candidate
    if not (state.migrates and old and candidate):
        return Moves()
    return _moves_between(old.model, candidate, state.declared_renames, models.blocks)


def declared_moves(settings: Settings, old: Model, new: Model) -> Moves:
    renames = settings.renames if settings.migrates else ()
    return _moves_between(old, new, renames, settings.blocks)


def wrong_renames(settings: Settings, old: Model, new: Model) -> str | None:
    return false_rename(settings.renames, old, new) or _merge(
        declared_moves(settings, old, new), old
    )


def _merge(moves: Moves, old: Model) -> str | None:
    """With two forms for one, a deletion could not say which of them it means."""
    uses = Counter([*(move.source for move in moves), *(move.target for move in moves)])
    for source, target, *_ in sorted(moves, key=lambda move: move[:2]):
        if uses[source] > 1 or uses[target] > 1 or target in forms_of(old):
            return (
                f"applicationTuples: Migrate cannot merge or split, as {form_as_text(source)} to"
                f" {form_as_text(target)} would. Rename to a name that is not in use, or set Leave"
            )
    return None


def moves_all(moves: Moves, old: Model, new: Model) -> bool:
    """Whether every tuple that fits `old` fits `new`, or has a twin that does."""
    kept = {form: conditions_of(new, form) for form in forms_of(new)}
    kept |= {move.source: move.conditions for move in moves}
    is_kept = all(conditions_of(old, form) <= kept.get(form, set()) for form in forms_of(old))
    return is_kept and not changes_parameters(old, new)


def both_ways(moves: Moves) -> Moves:
    return moves | {move.turned for move in moves}


def copy_of(key: Key, condition: Condition | None, move: Move) -> Key | None:
    """None if the other form does not take its condition."""
    is_taken = (condition.name if condition else "") in move.conditions
    return respelled(key, move.target) if is_taken else None


def is_refused(key: Key, condition: Condition, models: Models) -> bool:
    """A bridge keeps a condition's old parameters, so it takes what the new model will not."""
    coming = filter(None, (edit.candidate for edit in models.own_edits.values()))
    readers = [m for m in (*_asked(models), *coming) if Form.exactly(key) in forms_of(m)]
    return bool(readers) and all(misfit(model, key, condition) for model in readers)


def moves_under_way(status: Json, store_id: str) -> Moves:
    """`status` is the FGAStore's. A revert's spec no longer declares what its migration undoes."""
    migration = Migration.recorded(status, store_id)
    return both_ways(migration.moves) if migration else Moves()


def is_unbridged(state: ModelState, models: Models, migrating: Migrating) -> bool:
    """Whether a migration is due, and no stored model takes its copies."""
    moves = Moves() if migrating.migration else moves_for(state, models)
    return bool(moves) and _taker(moves, models) is None


def next_of(migration: Migration | None, models: Models) -> Migration | None:
    """The same, unless the models call for another stage."""
    if migration is None:
        return next(_startable(models), None)
    if not models.live or any(e.candidate is None for e in models.own_edits.values()):
        return migration  # nobody can tell what is wanted
    needed, stage = _needed(migration, models), migration.stage
    if stage.removes:
        is_wanted_again = Side.SOURCES in needed
        return migration.turned().entering(Stage.COPYING_BLOCKS) if is_wanted_again else migration
    if stage is Stage.MIRRORING and Side.SOURCES not in needed:
        return migration.entering(Stage.REMOVING)
    return migration if Side.TARGETS in needed else migration.turned().entering(Stage.REVERTING)


def wait_of(state: ModelState, models: Models, migrating: Migrating) -> str | None:
    """Why an FGAModel's edit cannot go live yet, to follow its name."""
    (migration, is_current, problem), moves = migrating, moves_for(state, models)
    waits = "waits for the migration of the application's tuples" + f": {problem}" * bool(problem)
    old, candidate = state.live or models.default, state.edit and state.edit.candidate
    if not (migration and candidate):
        return waits if moves else None
    if not _serves(migration, state, models):
        return (
            f"waits for the end of an earlier migration, which is {migration.stage}. That ends once"
            " no model with its old names is live or draining"
        )
    side = _side_of(migration, [candidate])
    if not side or (old and side is _side_of(migration, [old.model])):
        return None
    if migration.stage is Stage.MIRRORING:
        return None if is_current else waits
    return None if side is (Side.SOURCES if migration.stage.copies else Side.TARGETS) else waits


def parked_by(migration: Migration | None, models: Models) -> set[str]:
    """The FGAModels whose edits wait for its end."""
    edited = (state for state in models.states if state.edit and state.edit.candidate)
    return {state.name for state in edited if migration and not _serves(migration, state, models)}


def are_targets_in_use(migration: Migration, models: Models) -> bool:
    return Side.TARGETS in _side_of(migration, _asked(models))


def _startable(models: Models) -> Iterator[Migration]:
    for state in models.states:
        old, moves = state.live or models.default, moves_for(state, models)
        is_cleared = state.edit and state.edit.cleared_at is not None
        if old and moves and is_cleared and (taker := _taker(moves, models)):
            yield Migration(state.name, moves, (old.id, taker.id))


def _taker(moves: Moves, models: Models) -> StoredModel | None:
    def takes(stored: StoredModel, target: Form, conditions: frozenset[str]) -> bool:
        return target in forms_of(stored.model) and conditions <= conditions_of(
            stored.model, target
        )

    return next((s for s in models.stored if all(takes(s, *move[1:3]) for move in moves)), None)


def _needed(migration: Migration, models: Models) -> Side:
    """An edit that it does not serve must not keep it from ending."""
    served = (s.edit for s in models.states if s.edit and _serves(migration, s, models))
    return _side_of(migration, [*_asked(models), *filter(None, (e.candidate for e in served))])


def _asked(models: Models) -> list[Model]:
    return [s.model for s in (*models.stored, models.base) if s and s != models.bridge]


def _serves(migration: Migration, state: ModelState, models: Models) -> bool:
    moves = {move[:3] for move in moves_for(state, models)}
    is_covered = any(moves <= {m[:3] for m in way.moves} for way in (migration, migration.turned()))
    candidates = filter(None, [state.edit and state.edit.candidate])
    return is_covered and _side_of(migration, candidates) is not Side.BOTH


def _side_of(migration: Migration, models: Iterable[Model]) -> Side:
    forms = set[Form]().union(*map(forms_of, models))
    sources = Side.NEITHER if forms.isdisjoint(migration.sources) else Side.SOURCES
    return sources | (Side.NEITHER if forms.isdisjoint(migration.targets) else Side.TARGETS)
