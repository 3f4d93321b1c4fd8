"""Which models should be written: each FGAModel's edit, and the newest as the store's latest."""

import math
from collections.abc import Iterable, Iterator, Set
from typing import NamedTuple

from fgaops.language.changes import may_strand_tuples
from fgaops.language.model import Model, StoredModel
from fgaops.language.rules import Rules
from fgaops.planning.desired.forms import names_in
from fgaops.planning.observed.models import Edit, Models, ModelState, Rename


class Target(NamedTuple):
    """A model that is to take over from others."""

    state: ModelState
    edit: Edit
    olds: tuple[Model, ...]
    """Under "latest" first, and then under the FGAModel's own ID."""
    is_restore: bool = False
    """It is live already, and something else is the latest."""


def targets_of(models: Models, parked: Set[str] = frozenset()) -> Iterator[Target]:
    """The edits of the `parked` FGAModels cannot go live before the others are in order."""
    for state in models.states:
        if state.edit:
            own = models.live.get(state.beside or state.name) or models.default
            yield Target(state, state.edit, _olds(state.edit, models.base, own))
        if state.live and _must_be_restored(state, models, parked):
            cleared_at = None if state.is_suspended else models.since
            edited_at = -math.inf if state.is_requested else models.since
            edit = Edit(state.live.model, models.since, edited_at, state.is_suspended, cleared_at)
            yield Target(state, edit, _olds(edit, models.base), is_restore=True)


def has_withdrawn(before: Models, after: Models) -> bool:
    """Whether something that tuples wait for has gone, other than by going live."""
    for name, old in before.edits_for(None).items():
        edit, live = after.edits_for(name).get(name), after.live.get(name)
        is_live = old.candidate and live and live.model.digest == old.candidate.digest
        if not (is_live or (edit and edit.edited_at == old.edited_at)):
            return True
    return not before.draining_ids <= after.draining_ids


def _olds(edit: Edit, *stored: StoredModel | None) -> tuple[Model, ...]:
    digest = edit.candidate and edit.candidate.digest
    return tuple(dict.fromkeys(s.model for s in stored if s and s.model.digest != digest))


def _must_be_restored(state: ModelState, models: Models, parked: Set[str]) -> bool:
    edits = models.own_edits
    if models.latest is None or not all(e.is_held or name in parked for name, e in edits.items()):
        return False  # a new model is on its way
    if not models.is_latest_ours:
        return state.is_requested
    is_bridged = models.bridge is not None and not edits
    return state.live == models.default and (is_bridged or models.latest != models.default)


def needs_a_drain(old: Model, new: Model, renames: Iterable[Rename] = ()) -> bool:
    """Whether pods on `old` ask by a name that is declared as renamed, or rest on tuples that `new`
    refuses or no longer reads as blocks."""
    if not (names_in(old) - names_in(new)).isdisjoint(rename.old for rename in renames):
        return True
    return may_strand_tuples(old, new) or bool(Rules.of(old).blocks_unknown_to(Rules.of(new)))
