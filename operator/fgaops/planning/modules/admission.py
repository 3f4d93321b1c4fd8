"""Chooses the changes that can go live together, so that a team's mistake stays that team's."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import NamedTuple

from fgaops.planning.candidate import Candidate
from fgaops.planning.modules.composer import Composer, Objection
from fgaops.planning.modules.proposals import Proposals
from fgaops.planning.observed.models import Edit
from fgaops.resources.conditions import Reason, State, waiting, wrong
from fgaops.resources.names import Kind, Ref

Judge = Callable[[Sequence[Ref]], Objection | None]
"""Of the live model with these changes. It is asked the same more than once."""


_RESTLESS = Objection(Reason.PROGRESSING, "it keeps changing, so the others' changes go first")


class Refusal(NamedTuple):
    objection: Objection
    trial: Sequence[Ref]


class Admission(NamedTuple):
    admitted: list[Ref]
    refused: dict[Ref, Refusal]
    baseline: Objection | None
    """Set if the FGAModel fails with no change at all, and none cures it."""


def admit(proposals: Proposals, refs: Iterable[Ref], judge: Judge) -> Admission:
    """All at once, less suspects until that passes. Each of those then gets a trial of its own."""
    refs = list(refs)
    admitted = list(refs)
    while admitted and (objection := judge(admitted)):
        suspects = {ref for ref in admitted if ref in objection.modules}
        suspects = suspects or {(_related(proposals, admitted, objection) or admitted)[-1]}
        admitted = [ref for ref in admitted if ref not in suspects]
    while True:
        refused = {}
        for ref in (ref for ref in refs if ref not in admitted):
            trial = _with_its_needs(proposals, [*admitted, ref], refs, judge)
            if (objection := judge(trial)) is None:
                admitted = trial
                break
            refused[ref] = Refusal(objection, trial)
        else:
            return Admission(admitted, refused, judge(admitted))


def admit_or_withdraw(composer: Composer, refs: Iterable[Ref], judge: Judge) -> Admission:
    """A text that has lost its consent does not stay because its successor is turned down."""
    proposals, refs = composer.proposals, list(refs)
    found = admit(proposals, refs, judge)
    for ref, (objection, _) in found.refused.items():
        old, is_own = proposals.live.get(ref), objection != found.baseline
        if old and is_own and proposals.changes[ref] and not proposals.consent.covers(old):
            proposals.changes[ref], proposals.faults[ref] = None, told(objection, ref, proposals)
            composer.known.clear()
            return admit_or_withdraw(composer, refs, judge)
    return found


def told(objection: Objection, ref: Ref, proposals: Proposals) -> State:
    """A team knows its own text by its own name for it."""
    own, message = f"{Kind.MODULE} {ref}", objection.message
    message = message.replace(f"{own}:", f"{proposals.files[ref]}:").replace(f"{own}, ", "")
    return (waiting if objection is _RESTLESS else wrong)(objection.reason, message)


def set_aside(
    composer: Composer, earlier: Composer | None, admission: Admission, restless: Iterable[Ref]
) -> dict[Ref, Refusal]:
    """The changes that must not delay the others: they have failed a gate, or keep changing."""
    changes = composer.proposals.changes
    found = {ref: Refusal(_RESTLESS, [ref]) for ref in restless}
    for ref, refusal in admission.refused.items():
        if earlier is None or changes.get(ref, ()) != earlier.proposals.changes.get(ref):
            continue
        if refusal.objection is not _RESTLESS and earlier.objection_to(refusal.trial) is None:
            found[ref] = refusal._replace(trial=[ref])
    return {ref: one for ref, one in found.items() if composer.objection_to([ref]) is None}


def admit_others_first(composer: Composer, aside: Mapping[Ref, Refusal], judge: Judge) -> Admission:
    """What is set aside gets its turn once nothing else is on its way."""
    changes, live = composer.proposals.changes, composer.live
    if aside:
        found = admit_or_withdraw(composer, (ref for ref in changes if ref not in aside), judge)
        candidate = composer.compose(found.admitted)
        is_edited = isinstance(candidate, Candidate) and candidate.model.digest != (
            live and live.digest
        )
        if found.baseline is None and (found.admitted or is_edited):
            return found._replace(refused={**aside, **found.refused})
    return admit_or_withdraw(composer, changes, judge)


def expected_admission(composer: Composer, aside: Mapping[Ref, Refusal]) -> Admission:
    """By the compiler alone. A change that failed another gate is expected to fail it again."""
    found = admit_others_first(composer, aside, composer.objection_to)
    failed = {ref: one for ref, one in aside.items() if one.objection is not _RESTLESS}
    rest = [ref for ref in found.admitted if ref not in failed]
    if composer.objection_to(rest):
        return found
    return Admission(rest, failed | found.refused, None)


def held_edits(
    composer: Composer, admission: Admission, before: Mapping[Ref, Edit], now: float
) -> dict[Ref, Edit]:
    """Each text that is turned down, as the plan knows any edit that has failed a gate."""
    proposals, edits = composer.proposals, {}
    for ref in sorted({*proposals.faults, *admission.refused}):
        old, new = proposals.live.get(ref), proposals.changes.get(ref)
        found = composer.compose(admission.refused[ref].trial) if new else None
        if new and isinstance(found, Candidate):
            scope = frozenset(new.relations | (old.relations if old else set()))
            edit = Edit(found.model, now, now, is_held=True, scope=scope)
        elif old and (new or ref not in proposals.changes):
            types = proposals.consent.types_of(ref.namespace)
            edit = Edit(None, now, now, is_held=True, scope=frozenset(), types=types)
        else:
            continue
        known = before.get(ref)
        edits[ref] = (
            known if known and (known.digest, known.types) == (edit.digest, edit.types) else edit
        )
    return edits


def _with_its_needs(
    proposals: Proposals, trial: list[Ref], refs: list[Ref], judge: Judge
) -> list[Ref]:
    """Adds each other change that ends an objection, as that of a module which it builds on."""
    while objection := judge(trial):
        others = [ref for ref in refs if ref not in trial]
        helpers = (ref for ref in others if ref in objection.modules)
        longer = ([*trial, ref] for ref in (*helpers, *_related(proposals, others, objection)))
        cured = next((one for one in longer if not _repeats(judge(one), objection)), None)
        if cured is None:
            break
        trial = cured
    return trial


def _related(proposals: Proposals, refs: list[Ref], objection: Objection) -> list[Ref]:
    return [ref for ref in refs if objection.names & proposals.names_changed_by(ref)]


def _repeats(later: Objection | None, first: Objection) -> bool:
    return later is not None and first.message.partition("\n")[0] in later.message
