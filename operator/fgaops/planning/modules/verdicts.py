"""What an FGAModule and its FGAModel report of an admission."""

from collections.abc import Iterator, Set
from dataclasses import replace

from fgaops.planning.modules.admission import Admission, told
from fgaops.planning.modules.composer import Composer, Objection
from fgaops.planning.modules.parts import NEVER_SEEN, generations_in, ref_of
from fgaops.resources.conditions import Phase, Reason, State, bounded, listed, ready, waiting, wrong
from fgaops.resources.names import Kind, Ref
from fgaops.resources.resource import Resource

_IS_OUT = "\nThe model has none of this module."
_STAYS = "\nIts last good text stays in the model."


def verdict_on(
    model: Resource, composer: Composer, admission: Admission, module: Resource
) -> State | None:
    """None while its change is on the way."""
    ref, proposals = module.ref, composer.proposals
    if refusal := refusal_of(ref, composer, admission):
        return refusal
    part = proposals.changes.get(ref, proposals.live.get(ref))
    is_live = part and part.packed == model.status.get("moduleTexts", {}).get(str(ref))
    if is_live and generations_in(model.status)[ref] == module.generation:
        return ready(f"part of {model}")
    return None


def refusal_of(ref: Ref, composer: Composer, admission: Admission) -> State | None:
    """None if it is admitted, or if the FGAModel fails without it too."""
    proposals, refusal = composer.proposals, admission.refused.get(ref)
    state, is_staying = proposals.faults.get(ref), ref in proposals.live
    if ref in proposals.changes and proposals.changes[ref] is None:
        is_staying = False
        if refusal and refusal.objection != admission.baseline:
            is_renamed = ref in proposals.heirs  # its successor's mistakes are told there
            wait = _removal_wait((is_renamed and composer.objection_to([ref])) or refusal.objection)
            return replace(state, message=f"{state.message}\n{wait.message}") if state else wait
    elif refusal and (ref in refusal.objection.modules or refusal.objection != admission.baseline):
        state = told(refusal.objection, ref, proposals)
    if state and state.reason is Reason.MODULE_NOT_ALLOWED and ref not in proposals.live:
        return replace(state, message=bounded(state.message, 4000) + _IS_OUT)
    if state and is_staying and state.phase is not Phase.SUSPENDED:
        return replace(state, message=bounded(state.message, 4000) + _STAYS)
    return state


def _removal_wait(objection: Objection) -> State:
    if objection.reason in (Reason.MODULE_IN_USE, Reason.PROGRESSING):
        return waiting(objection.reason, objection.message)
    if not objection.mistakes:
        return wrong(objection.reason, f"it stays in the model; without it, {objection.message}")
    users = {f"{Kind.MODULE} {ref}" for ref in objection.modules}
    users |= {"the FGAModel's own text" for m in objection.mistakes if not ref_of(m.file)}
    names = listed(sorted(users), len(users), separator=", ")
    message = f"it stays in the model for {names} to stop building on it:\n{objection.message}"
    return waiting(Reason.MODULE_IN_USE, message)


def withdrawal_wait(composer: Composer, admission: Admission) -> State | None:
    """The FGAModel's spec is not yet true while a text stays that it no longer allows."""
    for part in composer.proposals.applied(admission.admitted):
        if (refusal := admission.refused.get(part.ref)) and not composer.proposals.consent.covers(
            part
        ):
            wait = _removal_wait(refusal.objection)
            return replace(wait, message=f"{part} is no longer allowed, but {wait.message}")
    return None


def notes_of(composer: Composer, admission: Admission, unread: Set[str]) -> Iterator[str]:
    """For the Ready message of the FGAModel."""
    proposals = composer.proposals
    faulty = (ref for ref, state in proposals.faults.items() if state.phase is not Phase.SUSPENDED)
    if held := sorted({*faulty, *admission.refused}):
        yield f"these FGAModules are not Ready: {_named(held)}"
    kept = proposals.applied(admission.admitted)
    unseen = (p.ref for p in kept if p.generation == NEVER_SEEN and p.ref not in held)
    if absent := sorted(unseen):
        yield f"it keeps the store's text of FGAModules that do not name it yet: {_named(absent)}"
    if unread:
        names = listed(sorted(unread), len(unread), separator=", ")
        yield f"the operator cannot read the FGAModules of namespace {names}"


def _named(refs: list[Ref]) -> str:
    return listed(refs, len(refs), separator=", ")
