"""An FGAModel's FGAModules, as a command sees them."""

from collections.abc import Set

from fgaops.cli.outlook import Outlook
from fgaops.cli.session import Session
from fgaops.language.model import Model
from fgaops.planning.candidate import Candidate, candidate_of, files_of
from fgaops.planning.modules.admission import admit_or_withdraw
from fgaops.planning.modules.composer import Composer, Objection, not_its_own
from fgaops.planning.modules.consent import Consent
from fgaops.planning.modules.parts import Parts, recorded
from fgaops.planning.modules.proposals import Submission, proposals_of
from fgaops.planning.modules.verdicts import refusal_of, withdrawal_wait
from fgaops.resources.conditions import NotReadyError, Phase, wrong
from fgaops.resources.model import ModelSpec
from fgaops.resources.resource import Resource


async def planned_candidate(
    session: Session,
    resource: Resource,
    live: Model | None,
    inherited: Parts,
    touched: Set[Resource],
    outlook: Outlook,
) -> Candidate:
    """With the FGAModules of the input. The others count with their live text."""
    spec, consent, cache = resource.spec(ModelSpec), Consent.of(resource), session.cache
    files = files_of(cache, resource, spec)
    modules = [module for module in cache.modules_of(resource.ref) if module in touched]
    inherited = {r: p for r, p in not_its_own(inherited, spec, files).items() if consent.covers(p)}
    parts = recorded(resource.status) or inherited
    if not (consent.entries or parts or modules):
        return candidate_of(spec, files)
    for module in modules:
        await session.load_sources(module)
    submissions = [Submission.of(cache, module) for module in modules]
    unseen = parts.keys() - {module.ref for module in modules}
    composer = Composer(spec, files, proposals_of(parts, submissions, consent, unseen), live)
    admission = admit_or_withdraw(composer, composer.proposals.changes, composer.objection_to)
    for module in modules:
        if state := refusal_of(module.ref, composer, admission):
            is_paused = state.phase is Phase.SUSPENDED
            (outlook.notes if is_paused else outlook.problems).append(f"{module}: {state.message}")
            outlook.postponed.append(str(module))
    if resource in touched and (wait := withdrawal_wait(composer, admission)):
        outlook.problems.append(f"{resource}: {wait.message}")
    if isinstance(found := composer.compose(admission.admitted), Objection):
        raise NotReadyError(wrong(found.reason, found.message))
    return found
