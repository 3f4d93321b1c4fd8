"""Whether an FGATuple fits its model, and if not, why."""

from collections.abc import Iterator, Set
from functools import lru_cache, partial
from typing import NamedTuple

from fgaops.language.changes import may_strand_tuples
from fgaops.language.fit import misfit
from fgaops.language.model import Model, StoredModel
from fgaops.language.tuples import Key, Tuples, object_fault
from fgaops.planning.delegation import EVERYTHING, NOTHING
from fgaops.planning.desired.forms import by_form
from fgaops.planning.observed.models import Edit, Models
from fgaops.planning.observed.owners import Owner
from fgaops.planning.observed.source import TupleSource
from fgaops.planning.observed.state import Observed
from fgaops.resources.conditions import Reason, State, listed, stalled, waiting, wrong

_NONE: Set[Key] = frozenset()


class Fit(NamedTuple):
    source: TupleSource
    model: StoredModel | None
    unfit: Set[Key]
    """Declared tuples that the model does not take."""
    fault: State | None
    """While there is one, the resource widens nobody's access."""


def fit_of(owner: Owner, observed: Observed, before: Fit | None) -> Fit:
    source, models = owner.source, observed.models
    model, edits = models.for_tuples(source.model_name), models.edits_for(source.model_name)
    if before and model and before.source is source and _still_holds(before, model):
        unfit = before.unfit
    else:
        # A modelRef that names nothing is a fault like any other: the blocks still count.
        judge = model or (None if edits else models.default)
        unfit = _unfit(owner.declared, judge.model if judge else None) or _NONE
    fault = own_fault(owner)
    if not (fault or owner.resource.deleting):
        if model and not (unfit or exclusive_faults(source, model.model)):
            fault = observed.closed
        else:
            fault = observed.closed or _misfit(source, model, unfit, edits, bool(models.default))
    elif observed.is_too_new and not fault:
        fault = observed.closed  # a lift may have to follow a model, and none is written
    return Fit(source, model, unfit, fault)


def _unfit(declared: Tuples, judge: Model | None) -> set[Key]:
    if judge is None:
        return set(declared)
    groups = by_form(declared).items()
    return set().union(
        *(keys for (_, condition), keys in groups if misfit(judge, keys[0], condition))
    )


def _still_holds(fit: Fit, model: StoredModel) -> bool:
    """A model that only takes more costs no look at each tuple."""
    if fit.model is None or fit.model == model:
        return fit.model is not None
    return not (fit.unfit or _may_strand_tuples(fit.model.model, model.model))


def takes_all_it_took(before: Models, after: Models) -> bool:
    """Whether every tuple that fitted its FGATuple's model still does."""
    pairs = ((before.for_tuples(name), after.for_tuples(name)) for name in (None, *before.live))
    return all(
        new and (old.model is new.model or not _may_strand_tuples(old.model, new.model))
        for old, new in pairs
        if old
    )


_may_strand_tuples = lru_cache(maxsize=2)(may_strand_tuples)


def _misfit(
    source: TupleSource,
    model: StoredModel | None,
    unfit: Set[Key],
    edits: dict[str, Edit],
    has_model: bool,
) -> State | None:
    """None if an edit that is on its way cures it: the tuples then only wait for that."""
    curing = {n: e for n, e in edits.items() if has_model and _may_cure(e, source, unfit)}
    if coming := [name for name, edit in (curing if model else edits).items() if not edit.is_held]:
        is_sure = any(edit.candidate and not edit.is_held for edit in curing.values())
        message = f"waiting for FGAModel {coming[0]} to go live"
        return None if is_sure else waiting(Reason.MODEL_NOT_READY, message)
    if model is None:
        return wrong(Reason.MODEL_NOT_READY, _why_no_model(source, edits))
    if faults := source.declaration.faults(partial(misfit, model.model)):
        message = source.describe(faults)
    else:
        message = "spec.exclusive[{}]: {}".format(*exclusive_faults(source, model.model)[0])
    if curing:
        message += f"\nThe edit of FGAModel {next(iter(curing))} is held back; renamed tuples stay."
    return wrong(Reason.TUPLE_INVALID, message)


def _why_no_model(source: TupleSource, edits: dict[str, Edit]) -> str:
    if edits:
        return f"FGAModel {next(iter(edits))} has no live model yet; its status says why"
    if source.model_name:
        return f"FGAModel {source.model_name} has no live model in this store yet"
    return "the store has no model yet; apply an FGAModel"


def _may_cure(edit: Edit, source: TupleSource, unfit: Set[Key]) -> bool:
    if (model := edit.candidate) is None:
        return all(edit.may_take(key, None) for key in unfit)
    return not (_unfit(source.declaration.tuples, model) or exclusive_faults(source, model))


def own_fault(owner: Owner) -> State | None:
    """What is wrong whatever the state of the store and the model."""
    source, resource = owner.source, owner.resource
    if resource.deleting:
        return source.pause
    if fault := _undelegated(owner) or source.pause or source.too_new or resource.broken_rule():
        return fault
    if malformed := source.declaration.malformed:
        state = stalled if source.is_inline else wrong
        return state(Reason.TUPLE_INVALID, source.describe(malformed))
    for index, cause in exclusive_faults(source, None):
        return stalled(Reason.INVALID_SPEC, f"spec.exclusive[{index}]: {cause}")
    return None


def exclusive_faults(source: TupleSource, model: Model | None) -> list[tuple[int, str]]:
    faults = []
    for index, (target, relation) in enumerate(source.exclusive):
        object_type = target.partition(":")[0]
        if cause := object_fault(target):
            faults.append((index, cause))
        elif model and relation not in model.types.get(object_type, ()):
            # A misspelt relation would guard nothing, and say nothing.
            faults.append((index, f"the model has no relation {object_type}#{relation}"))
    return faults


def _undelegated(owner: Owner) -> State | None:
    if owner.scope is EVERYTHING:
        return None
    store, namespace = owner.resource.store_ref, owner.resource.ref.namespace
    if owner.scope is NOTHING:
        # The same words whether or not the store exists.
        message = f"namespace {namespace} has no delegation from an FGAStore {store}"
        return wrong(Reason.NOT_DELEGATED, message)
    if outside := sorted({target for target in _objects(owner) if not owner.scope.covers(target)}):
        objects = listed(outside, len(outside), separator=", ")
        message = f"the delegation from FGAStore {store} does not cover {objects}"
        return wrong(Reason.NOT_DELEGATED, message)
    return None


def _objects(owner: Owner) -> Iterator[str]:
    yield from (key.object for key in owner.declared)
    yield from (target for target, _ in owner.source.exclusive)
