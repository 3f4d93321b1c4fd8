"""Whether a claim may write new grants, and if not, why. Pure."""

from collections.abc import Iterator
from functools import partial

from fgaops.language.fit import misfit
from fgaops.language.model import Model
from fgaops.language.tuples import object_fault
from fgaops.reconcile.tuples.claim import Claim
from fgaops.reconcile.tuples.intent import Intent
from fgaops.reconcile.tuples.scope import EVERYTHING, NOTHING
from fgaops.resources.conditions import Reason, State, listed, stalled, wrong


def own_fault(claim: Claim) -> State | None:
    """What is wrong whatever the state of the store and the model."""
    intent, resource = claim.intent, claim.resource
    if resource.deleting:
        return intent.freeze
    if fault := _undelegated(claim) or intent.freeze or resource.broken_rule():
        return fault
    if malformed := intent.declaration.malformed:
        state = stalled if intent.is_inline else wrong
        return state(Reason.TUPLE_INVALID, intent.describe(malformed))
    for index, cause in exclusive_faults(intent, None):
        return stalled(Reason.INVALID_SPEC, f"spec.exclusive[{index}]: {cause}")
    return None


def model_fault(claim: Claim, model: Model | None) -> State | None:
    intent = claim.intent
    if model is None:
        if intent.model_name:
            message = f"FGAModel {intent.model_name} has no live model in this store yet"
        else:
            message = "the store has no model yet; apply an FGAModel"
        return wrong(Reason.MODEL_NOT_READY, message)
    faults = intent.declaration.faults(partial(misfit, model))
    if not faults and (refused := claim.refused):
        faults = intent.declaration.faults(lambda key, _: refused.get(key))
    if faults:
        return wrong(Reason.TUPLE_INVALID, intent.describe(faults))
    for index, cause in exclusive_faults(intent, model):
        return wrong(Reason.TUPLE_INVALID, f"spec.exclusive[{index}]: {cause}")
    return None


def exclusive_faults(intent: Intent, model: Model | None) -> list[tuple[int, str]]:
    faults = []
    for index, (target, relation) in enumerate(intent.exclusive):
        object_type = target.partition(":")[0]
        if cause := object_fault(target):
            faults.append((index, cause))
        elif model and relation not in model.types.get(object_type, ()):
            # A misspelt relation would guard nothing, and say nothing.
            faults.append((index, f"the model has no relation {object_type}#{relation}"))
    return faults


def _undelegated(claim: Claim) -> State | None:
    if claim.scope is EVERYTHING:
        return None
    store, namespace = claim.resource.store_ref, claim.resource.ref.namespace
    if claim.scope is NOTHING:
        # The same words whether or not the store exists.
        message = f"namespace {namespace} has no delegation from an FGAStore {store}"
        return wrong(Reason.NOT_DELEGATED, message)
    if outside := sorted({target for target in _objects(claim) if not claim.scope.covers(target)}):
        objects = listed(outside, len(outside), separator=", ")
        message = f"the delegation from FGAStore {store} does not cover {objects}"
        return wrong(Reason.NOT_DELEGATED, message)
    return None


def _objects(claim: Claim) -> Iterator[str]:
    yield from (key.object for key in claim.declared)
    yield from (target for target, _ in claim.intent.exclusive)
