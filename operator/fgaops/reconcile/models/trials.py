"""Takes sets of module changes through an FGAModel's gates, to learn whose fault a failure is."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import partial

from fgaops.language.changes import may_strand_tuples
from fgaops.language.model import Model
from fgaops.planning import stranded
from fgaops.planning.candidate import Candidate
from fgaops.planning.desired.migration import declared_moves, wrong_renames
from fgaops.planning.modules.composer import (
    Composer,
    Objection,
    server_objection,
    tests_objection,
)
from fgaops.planning.modules.parts import Part
from fgaops.reconcile.models.gates import Gates
from fgaops.reconcile.observe.catalog import Catalog
from fgaops.reconcile.scratch import NoScratchError
from fgaops.resources.conditions import NotReadyError, Reason
from fgaops.resources.names import Ref
from fgaops.resources.resource import Resource


@dataclass
class Trials:
    """One go at an admission. A trial that has not ended raises PendingError, and the next go
    finds the outcomes of the earlier ones in their gates."""

    gates: Gates
    resource: Resource
    composer: Composer
    catalog: Catalog
    former: Model | None
    """What the store's tuples were written for."""
    asked: set[str] = field(default_factory=set)

    def objection_to(self, refs: Sequence[Ref]) -> Objection | None:
        composer = self.composer
        if (key := tuple(refs)) not in composer.known:
            self.gates.in_thread(self.resource, (composer, key), partial(composer.compose, refs))
        if isinstance(candidate := composer.compose(refs), Objection):
            return candidate
        self.asked.add(candidate.tests_digest)
        gates, parts = self.gates.for_trial(candidate), composer.proposals.applied(refs)
        if gates.refusal:
            return server_objection(gates.refusal, parts)
        is_new = not (composer.live and composer.live.digest == candidate.model.digest)
        former = self.former if is_new else None
        settings = self.catalog.settings(self.resource)
        if former and (message := wrong_renames(settings, former, candidate.model)):
            return Objection(Reason.INVALID_SPEC, f"the FGAModel's {message}")
        objection = self._of_server(gates, candidate, parts, is_new)
        return objection or (self._of_policy(gates, candidate.model, former) if former else None)

    def _of_server(
        self, gates: Gates, candidate: Candidate, parts: list[Part], is_new: bool
    ) -> Objection | None:
        spec, run = self.composer.spec, self.resource.status.get("tests", {})
        has_tests = bool(spec.tests or candidate.suites)
        is_due = run.get("digest") != candidate.tests_digest or self.resource.has_new_request
        if gates.forbidden is None and (is_due if has_tests else is_new):
            try:
                run = gates.test(self.resource, spec, candidate, self.catalog.store)
            except NotReadyError as error:
                return server_objection(str(error), parts)
            except NoScratchError as error:
                gates.forbidden = f"tests need a scratch store: {error}"
        if not has_tests:
            return None  # without a scratch store, the live one has the last word
        if gates.forbidden:
            testing = frozenset(part.ref for part in parts if str(part) in candidate.suites)
            return Objection(Reason.UNAUTHORIZED, gates.forbidden, testing)
        return tests_objection(run["failure"], parts) if "failure" in run else None

    def _of_policy(self, gates: Gates, model: Model, former: Model) -> Objection | None:
        if self.composer.spec.breaking_changes == "Warn" or not may_strand_tuples(former, model):
            return None
        moves = declared_moves(self.catalog.settings(self.resource), former, model)
        scanned = gates.scan(self.resource, model, former, moves, self.catalog.store)
        if (found := scanned.as_status(only_new=True)) is None:
            return None
        message = (
            f"the model would strand {stranded.in_words(found)}."
            " Delete those tuples first, since the FGAModel has breakingChanges: Block"
        )
        return Objection(Reason.BREAKING_CHANGE, message)
