"""Makes an FGAModel's candidate from its own text and its FGAModules."""

from collections import Counter
from collections.abc import Callable, Mapping
from functools import partial

from fgaops.language.documents import Json
from fgaops.language.model import Model
from fgaops.planning.candidate import Candidate, files_of
from fgaops.planning.modules import verdicts
from fgaops.planning.modules.admission import (
    Admission,
    Refusal,
    admit_others_first,
    expected_admission,
    held_edits,
    set_aside,
)
from fgaops.planning.modules.composer import Composer, Objection, not_its_own
from fgaops.planning.modules.consent import Consent
from fgaops.planning.modules.parts import Parts, as_record, generations_in, recorded
from fgaops.planning.modules.proposals import Submission, proposals_of
from fgaops.planning.observed.models import Edit
from fgaops.planning.sources import size_with_sources, version_with_sources
from fgaops.reconcile.board import Verdict
from fgaops.reconcile.context import Context
from fgaops.reconcile.jobs import PendingError
from fgaops.reconcile.models.gates import ADMITTING, Gates
from fgaops.reconcile.models.trials import Trials
from fgaops.reconcile.observe.catalog import Catalog
from fgaops.resources.conditions import NotReadyError, Reason, State, wrong
from fgaops.resources.model import ModelSpec
from fgaops.resources.names import REQUESTED_AT, Kind, Ref
from fgaops.resources.resource import Resource

_RESTLESS_EDITS = 3
"""So many texts in a row, of which none went live."""


class Assembly:
    def __init__(self, context: Context, gates: Gates) -> None:
        self.is_used = False
        self.held: dict[Ref, Edit] = {}
        """The changes that are turned down. Tuples that were renamed with them keep their form."""
        self._context, self._gates = context, gates
        self._consent, self._generation = Consent(), 0
        self._version: object = None
        self._requests: dict[Ref, str | None] = {}
        self._submissions: list[Submission] = []
        self._unread: set[str] = set()
        self._live: Model | None = None
        self._inherited: Parts = {}
        self._composer: Composer | None = None
        self._admission = Admission([], {}, None)
        self._candidate: Candidate | None = None
        self._is_compiled = False
        self._aside: Mapping[Ref, Refusal] = {}
        self._edits = Counter[Ref]()
        self._gathered_at = 0.0

    @property
    def has_tried(self) -> bool:
        """Whether the candidate has been through a trial."""
        return bool(self._composer and self._composer.proposals.changes)

    async def observe(self, resource: Resource, catalog: Catalog | None) -> None:
        cache, status = self._context.cache, resource.status
        if resource.generation != self._generation:
            self._consent, self._generation = Consent.of(resource), resource.generation
        was_used, self.is_used = self.is_used, bool(self._consent.entries or "modules" in status)
        if not self.is_used:
            if was_used:
                self._forget(resource)
            return
        live = await catalog.live_for(status) if catalog else None
        self._live = live.model if live else None
        inherited = await catalog.latest_parts() if catalog and "modelId" not in status else {}
        self._inherited = {r: part for r, part in inherited.items() if self._consent.covers(part)}
        known, allowed = generations_in(status), self._consent.namespaces
        namespaces = allowed | {ref.namespace for ref in known}
        self._unread = {one for one in namespaces if not cache.covers(Kind.MODULE, one)}
        self._submissions = [
            Submission.of(cache, module)
            for module in cache.modules_of(resource.ref)
            if module.ref.namespace not in self._unread
            and (module.ref.namespace in allowed or module.ref in known)
        ]
        self._notice_changes(resource)

    def compile(self, resource: Resource, spec: ModelSpec, now: float) -> Candidate:
        """With the changes that compile. Until `admit` has ended, that is what the plan expects."""
        if not self._is_compiled:
            cache = self._context.cache
            sized = (resource, *(one.resource for one in self._submissions))
            size = sum(size_with_sources(cache, one) for one in sized)
            self._composer, self._edits, self._aside, admission = self._gates.in_thread(
                resource, self._version, self._compiling(resource, spec), size
            )
            self._is_compiled, before = True, self._candidate
            self._take(admission, now)
            if self._candidate and self._candidate.tests_digest != (before and before.tests_digest):
                self._gathered_at = now + self._window()
            if admission.baseline:
                self._candidate = None
        return self._candidate or self._composed()

    def admit(
        self, resource: Resource, catalog: Catalog, former: Model | None, now: float
    ) -> Candidate:
        """With the changes that pass every gate."""
        assert self._composer
        proposals = self._composer.proposals
        trials = Trials(self._gates, resource, self._composer, catalog, former)
        try:
            if proposals.changes:
                if now < self._gathered_at:
                    raise PendingError(0)
                self._take(
                    admit_others_first(trials.composer, self._aside, trials.objection_to), now
                )
        finally:  # a trial of texts that have been replaced is not waited for
            self._gates.progress = ADMITTING
            expected = [self._candidate.tests_digest] if self._candidate else []
            self._gates.keep_trials({*trials.asked, *expected})
        candidate = self._composed()
        if refusal := self._gates.for_trial(candidate).refusal:
            raise NotReadyError(wrong(Reason.MODEL_INVALID, refusal))
        return candidate

    def record(self) -> Json:
        assert self._composer
        return as_record(self._composer.proposals.applied(self._admission.admitted))

    def wait(self) -> State | None:
        if self._composer is None:
            return None
        return verdicts.withdrawal_wait(self._composer, self._admission)

    def notes(self) -> list[str]:
        composer, unread = self._composer, self._unread
        return list(verdicts.notes_of(composer, self._admission, unread)) if composer else []

    def post_verdicts(self, resource: Resource) -> None:
        if self._composer and self._is_compiled:
            judge = partial(verdicts.verdict_on, resource, self._composer, self._admission)
            found = {
                s.resource.ref: Verdict(s.version, judge(s.resource)) for s in self._submissions
            }
            self._context.board.post(resource.ref, found)
        elif self.is_used:
            self._context.board.on_post(resource.ref)

    def _notice_changes(self, resource: Resource) -> None:
        modules = [one.resource for one in self._submissions]
        requests = {module.ref: module.annotations.get(REQUESTED_AT) for module in modules}
        if any(self._requests.get(ref, request) != request for ref, request in requests.items()):
            self._gates.keep_trials(set())
        version = (
            version_with_sources(self._context.cache, resource),
            {one.resource.ref: (one.version, one.resource.labels) for one in self._submissions},
            [resource.status.get(field) for field in ("modules", "moduleTexts")],
            (self._unread, self._live and self._live.digest, self._inherited),
        )
        self._is_compiled &= version == self._version
        self._version, self._requests = version, requests

    def _compiling(
        self, resource: Resource, spec: ModelSpec
    ) -> Callable[[], tuple[Composer, Counter[Ref], Mapping[Ref, Refusal], Admission]]:
        """It may run in a thread, so it takes its inputs now."""
        files, live = files_of(self._context.cache, resource, spec), self._live
        parts = recorded(resource.status) or not_its_own(self._inherited, spec, files)
        unseen = {ref for ref in parts if ref.namespace in self._unread}
        propose = partial(proposals_of, parts, self._submissions, self._consent, unseen)
        earlier, admission, counts = self._composer, self._admission, self._edits

        def work() -> tuple[Composer, Counter[Ref], Mapping[Ref, Refusal], Admission]:
            composer = Composer(spec, files, proposals := propose(), live)
            before = earlier.proposals.changes if earlier else {}
            changes = proposals.changes.items()
            edits = Counter({ref: counts[ref] + (before.get(ref) != new) for ref, new in changes})
            restless = (ref for ref, count in edits.items() if count >= _RESTLESS_EDITS)
            aside = set_aside(composer, earlier, admission, restless)
            return composer, edits, aside, expected_admission(composer, aside)

        return work

    def _window(self) -> float:
        """For the rest of a sync to arrive. Argo CD prunes well before it applies."""
        assert self._composer
        tuning, changes = self._context.tuning, self._composer.proposals.changes
        removes = any(changes[ref] is None for ref in self._admission.admitted)
        return max(tuning.move_window, tuning.lift_window * removes)

    def _take(self, admission: Admission, now: float) -> None:
        assert self._composer
        self._admission = admission
        if isinstance(found := self._composer.compose(admission.admitted), Candidate):
            self._candidate = found
        self.held = held_edits(self._composer, admission, self.held, now)

    def _composed(self) -> Candidate:
        assert self._composer
        if isinstance(found := self._composer.compose(self._admission.admitted), Objection):
            raise NotReadyError(wrong(found.reason, found.message))
        return found

    def _forget(self, resource: Resource) -> None:
        self.held, self._submissions, self._composer, self._is_compiled = {}, [], None, False
        self._gates.keep_trials(set())
        self._context.board.post(resource.ref, {})
