"""Whether an owner may write new grants, and if not, why."""

from collections.abc import Iterator, Set
from functools import partial
from typing import NamedTuple

from fgaops.language.fit import misfit
from fgaops.language.model import Model, StoredModel
from fgaops.language.tuples import Fault, Key, object_fault
from fgaops.planning.delegation import EVERYTHING, NOTHING
from fgaops.planning.desired import Desired
from fgaops.planning.models import Edit, Models
from fgaops.planning.owners import Owner
from fgaops.planning.snapshot import Snapshot
from fgaops.resources.conditions import Reason, State, counted, listed, stalled, waiting, wrong

_NONE: Set[Key] = frozenset()


class Verdict(NamedTuple):
    model: StoredModel | None
    problem: State | None
    unfit: Set[Key] = _NONE
    """Declared tuples that the model does not take."""
    new: Set[Key] = _NONE
    """Those, and the ones that a model in its drain period does not take."""
    is_cured_by_edit: bool = False
    grounds: object = None
    """What was judged. While it stays the same, so does the verdict."""


def judge(owner: Owner, snapshot: Snapshot, before: Verdict | None) -> Verdict:
    resource, models, closed = owner.resource, snapshot.models, snapshot.closed
    grounds = owner.version, owner.desired.pause, owner.scope, resource.labels, closed, models
    if before and before.grounds == grounds:
        return before
    return _judged(owner, models, closed)._replace(grounds=grounds)


def _judged(owner: Owner, models: Models, closed: State | None) -> Verdict:
    desired, fault = owner.desired, own_fault(owner)
    model = models.for_tuples(desired.model_name)
    if owner.resource.deleting or owner.is_paused or closed:
        return Verdict(model, fault or (None if owner.resource.deleting else closed))
    edits = models.edits_for(desired.model_name)
    if model is None:
        return Verdict(None, fault or _no_model(desired, edits))
    faults = desired.declaration.faults(partial(misfit, model.model))
    unfit = {fault.row.key for fault in faults} or _NONE
    renamed = {
        key
        for drain in models.drains_for(desired.model_name)
        for key, condition in owner.declared.items()
        if misfit(drain.model, key, condition)
    }
    verdict = Verdict(model, fault, unfit, unfit | renamed or _NONE)
    if fault or not (faults or exclusive_faults(desired, model.model)):
        return verdict
    curing = [edit for edit in edits if edit.candidate is None or _cures(edit.candidate, desired)]
    problem = _model_fault(desired, model.model, faults, curing)
    return verdict._replace(problem=problem, is_cured_by_edit=bool(curing))


def own_fault(owner: Owner) -> State | None:
    """What is wrong whatever the state of the store and the model."""
    desired, resource = owner.desired, owner.resource
    if resource.deleting:
        return desired.pause
    if fault := _undelegated(owner) or desired.pause or resource.broken_rule():
        return fault
    if malformed := desired.declaration.malformed:
        state = stalled if desired.is_inline else wrong
        return state(Reason.TUPLE_INVALID, desired.describe(malformed))
    for index, cause in exclusive_faults(desired, None):
        return stalled(Reason.INVALID_SPEC, f"spec.exclusive[{index}]: {cause}")
    return None


def exclusive_faults(desired: Desired, model: Model | None) -> list[tuple[int, str]]:
    faults = []
    for index, (target, relation) in enumerate(desired.exclusive):
        object_type = target.partition(":")[0]
        if cause := object_fault(target):
            faults.append((index, cause))
        elif model and relation not in model.types.get(object_type, ()):
            # A misspelt relation would guard nothing, and say nothing.
            faults.append((index, f"the model has no relation {object_type}#{relation}"))
    return faults


def _no_model(desired: Desired, edits: list[Edit]) -> State:
    if coming := next((edit for edit in edits if not edit.is_held), None):
        return waiting(Reason.MODEL_NOT_READY, f"waiting for FGAModel {coming.name} to go live")
    if edits:
        message = f"FGAModel {edits[0].name} has no live model yet; its status says why"
    elif desired.model_name:
        message = f"FGAModel {desired.model_name} has no live model in this store yet"
    else:
        message = "the store has no model yet; apply an FGAModel"
    return wrong(Reason.MODEL_NOT_READY, message)


def _model_fault(desired: Desired, model: Model, faults: list[Fault], curing: list[Edit]) -> State:
    if coming := next((edit for edit in curing if not edit.is_held), None):
        what = counted(len(faults), "tuple") if faults else "spec.exclusive"
        message = f"waiting with {what} for the edit of FGAModel {coming.name} to go live"
        return waiting(Reason.MODEL_NOT_READY, message)
    if faults:
        message = desired.describe(faults)
    else:
        message = "spec.exclusive[{}]: {}".format(*exclusive_faults(desired, model)[0])
    if curing:
        message += f"\nThe edit of FGAModel {curing[0].name} is held back; renamed tuples stay."
    return wrong(Reason.TUPLE_INVALID, message)


def _cures(model: Model, desired: Desired) -> bool:
    misfits = (misfit(model, *declared) for declared in desired.declaration.tuples.items())
    return not (any(misfits) or exclusive_faults(desired, model))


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
    yield from (target for target, _ in owner.desired.exclusive)
