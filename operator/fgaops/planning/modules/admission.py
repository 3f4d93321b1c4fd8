"""Chooses the changes that can go live together, so that a team's mistake stays that team's."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import NamedTuple

from fgaops.planning.candidate import Candidate
from fgaops.planning.modules.composer import Composer, Objection
from fgaops.planning.modules.proposals import Proposals
from fgaops.planning.observed.models import Edit
from fgaops.resources.names import Ref

Judge = Callable[[Sequence[Ref]], Objection | None]
"""Of the live model with these changes. It is asked the same more than once."""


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


def expected_admission(
    composer: Composer, earlier: tuple[Proposals, Admission] | None
) -> Admission:
    """By the compiler alone. A change that failed another gate is expected to fail it again."""
    proposals, standing = composer.proposals, dict[Ref, Refusal]()
    for ref, refusal in earlier[1].refused.items() if earlier else ():
        is_same = earlier and proposals.changes.get(ref, ()) == earlier[0].changes[ref]
        if is_same and composer.objection_to([ref]) is None:
            standing[ref] = refusal._replace(trial=[ref])
    others = (ref for ref in proposals.changes if ref not in standing)
    if (found := admit(proposals, others, composer.objection_to)).baseline is None:
        return found._replace(refused=standing | found.refused)
    return admit(proposals, proposals.changes, composer.objection_to)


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
            edit = Edit(None, now, now, is_held=True, scope=frozenset())
        else:
            continue
        known = before.get(ref)
        edits[ref] = known if known and known.digest == edit.digest else edit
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
