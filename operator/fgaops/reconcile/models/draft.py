"""An FGAModel's spec on its way through the gates: what the plan is told of it."""

from functools import partial

from fgaops.cluster.errors import NotLeaderError
from fgaops.language.changes import may_strand_tuples
from fgaops.language.documents import Json
from fgaops.language.model import Model
from fgaops.planning import stranded
from fgaops.planning.candidate import Candidate, needs_edit, unknown_blocks
from fgaops.planning.desired.migration import declared_moves, moves_all, wrong_renames
from fgaops.planning.observed.models import Edit
from fgaops.planning.sources import version_with_sources
from fgaops.reconcile.binding import Binding
from fgaops.reconcile.context import Context
from fgaops.reconcile.jobs import PendingError
from fgaops.reconcile.models.assembly import Assembly
from fgaops.reconcile.models.gates import Gates
from fgaops.reconcile.observe.catalog import Catalog
from fgaops.resources.conditions import (
    NotReadyError,
    Reason,
    State,
    suspended,
    wrong,
)
from fgaops.resources.model import ModelSpec
from fgaops.resources.names import REQUESTED_AT
from fgaops.resources.resource import Resource

_WITHOUT_TEXT = {"dsl": None, "json_": None, "modules": None}


class Draft:
    def __init__(self, context: Context, gates: Gates, resource: Resource) -> None:
        self.resource = resource
        self.gates = gates
        self.assembly = Assembly(context, gates)
        self.edit: Edit | None = None
        self.spec: ModelSpec | None = None
        self.candidate: Candidate | None = None
        self.stop: Exception | None = None
        """What the gates ended with, if they did not pass."""
        self.learned: Json = {}
        """For status."""
        self._cache = context.cache
        self._version: object = None
        self._edited_at = 0.0
        self._is_old_news = self._is_open = False
        self._refusal: State | None = None
        self._too_new: State | None = None

    async def review(self, binding: Binding, catalog: Catalog | None, now: float) -> None:
        self._notice_edit(now)
        # What opens the store comes with an apply, and the rest of that is waited for.
        was_open, self._is_open = self._is_open, bool(catalog) and not binding.is_observed
        if self._is_open and not was_open:
            self._edited_at = now
        self.stop, self.learned = None, {}
        try:
            await self._pass_gates(binding, catalog, now)
        except NotLeaderError:
            raise
        except Exception as error:
            self.stop_at(error)
        else:
            if self.edit and catalog and self.edit.cleared_at is None:
                self.edit = self.edit._replace(is_held=False, cleared_at=now)

    def _notice_edit(self, now: float) -> None:
        resource = self.resource
        sources = version_with_sources(self._cache, resource)
        if (version := (sources, resource.annotations.get(REQUESTED_AT))) != self._version:
            self._is_old_news = self._version is None and resource.is_ready  # as after a restart
            self._version, self._edited_at = version, now
            self.spec = self.candidate = self._refusal = None

    async def _pass_gates(self, binding: Binding, catalog: Catalog | None, now: float) -> None:
        await self.assembly.observe(resource := self.resource, catalog)
        spec, candidate = self._compile(now)
        model = candidate.model
        if catalog is None or resource.status.get("digest") != model.digest:
            self._set_edit(model, is_live=resource.status.get("digest") == model.digest)
        live = await catalog.live_for(resource.status) if catalog else None
        if catalog:
            self._set_edit(model, is_live=live is not None and live.model.digest == model.digest)
        fault = self._too_new or resource.broken_rule(spec.labels) or unknown_blocks(spec, model)
        if fault := fault or (_suspended(resource) if spec.suspend else None):
            raise NotReadyError(fault)
        if catalog is None:
            return
        former = live or await catalog.latest_but_bridges()
        if self.assembly.is_used and not binding.is_observed:
            admitted = self.assembly.admit(resource, catalog, former and former.model, now)
            candidate, model = self._take(admitted, now), admitted.model
            self._set_edit(model, is_live=live is not None and live.model.digest == model.digest)
        former, settings = former if self.edit else None, catalog.settings(resource)
        if former and (message := wrong_renames(settings, former.model, model)):
            raise NotReadyError(needs_edit(spec, Reason.INVALID_SPEC, message))
        if binding.is_observed:  # tests write, as going live does
            self.gates.stop_testing()
        else:
            self._pass_tests(spec, candidate, catalog)
            if former and (live or not await catalog.find_equal(model)):
                self._pass_stranding(spec, model, former.model, catalog)

    def _compile(self, now: float) -> tuple[ModelSpec, Candidate]:
        """Until it has compiled, nobody knows what an edit holds."""
        try:
            if self.spec is None:
                self.spec, self._too_new = self.resource.read_spec(ModelSpec)
            if self.assembly.is_used:
                candidate = self.assembly.compile(self.resource, self.spec, now)
                return self.spec, self._take(candidate, now)
            if self._refusal:
                raise NotReadyError(self._refusal)
            if self.candidate is None:
                self.candidate = self.gates.compile(self.resource, self.spec)
                self.spec = self.spec.model_copy(update=_WITHOUT_TEXT)
            return self.spec, self.candidate
        except (PendingError, NotReadyError) as error:
            is_inline = self.spec and not (self.spec.config_map_ref or self.assembly.is_used)
            self._set_edit(None, is_live=bool(self._is_old_news and is_inline))
            if isinstance(error, NotReadyError) and self.spec and self.spec.suspend:
                raise NotReadyError(_suspended(self.resource)) from None
            if isinstance(error, NotReadyError) and self.spec and self._too_new:
                raise NotReadyError(self._too_new) from None  # which may be why it does not compile
            raise

    def _take(self, candidate: Candidate, now: float) -> Candidate:
        """What an FGAModule does to the candidate is an edit like any other."""
        if self.candidate and self.candidate.model.digest != candidate.model.digest:
            self._edited_at = now
        self.candidate = candidate
        return candidate

    def _set_edit(self, candidate: Model | None, *, is_live: bool) -> None:
        old, digest = self.edit, candidate and candidate.digest
        if is_live:
            self.edit = None
        elif old is None or (old.digest, old.edited_at) != (digest, self._edited_at):
            self.edit = Edit(candidate, old.since if old else self._edited_at, self._edited_at)

    def stop_at(self, error: Exception) -> None:
        self.stop, is_held = error, isinstance(error, NotReadyError)
        if isinstance(error, NotReadyError) and error.state.reason is Reason.MODEL_INVALID:
            self._refusal = error.state if self.candidate else None
            self._set_edit(None, is_live=self.edit is None)  # what is refused can never take effect
        if self.edit:
            self.edit = self.edit._replace(is_held=is_held, cleared_at=None)

    def note_refusal(self, error: NotReadyError) -> None:
        """By the live store. With FGAModules, the next review finds out whose fault it is."""
        if self.assembly.is_used and self.candidate and error.state.reason is Reason.MODEL_INVALID:
            self.gates.for_trial(self.candidate).refusal = str(error)
            self.stop_at(PendingError(0))
        else:
            self.stop_at(error)
            raise error

    def _pass_tests(self, spec: ModelSpec, candidate: Candidate, catalog: Catalog) -> None:
        resource, run = self.resource, self.resource.status.get("tests", {})
        gates = self.gates.for_trial(candidate) if self.assembly.has_tried else self.gates
        test = partial(gates.test, resource, spec, candidate, catalog.store)
        has_tests = bool(spec.tests or candidate.suites)
        if has_tests and (run.get("digest") != candidate.tests_digest or resource.has_new_request):
            run = test()
        elif not has_tests and self.edit and candidate.doubts:
            test()  # for the server's verdict, before a scan or a live write
        else:
            self.gates.stop_testing()
        self.learned["tests"] = run if has_tests else None
        if has_tests and "failure" in run:
            raise NotReadyError(needs_edit(spec, Reason.TESTS_FAILED, run["failure"]))

    def _pass_stranding(
        self, spec: ModelSpec, model: Model, former: Model, catalog: Catalog
    ) -> None:
        moves = declared_moves(catalog.settings(self.resource), former, model)
        is_moot = spec.breaking_changes == "Warn" and moves and moves_all(moves, former, model)
        is_moot = is_moot and not self.gates.managed(self.resource).may_hold_back(moves)
        if is_moot or not may_strand_tuples(former, model):
            return
        scanned = self.gates.scan(self.resource, model, former, moves, catalog.store)
        if spec.breaking_changes == "Block" and (found := scanned.as_status(only_new=True)):
            self.learned["stranded"] = found | {"held": True}
            message = (
                f"the model would strand {stranded.in_words(found)}."
                " Delete those tuples, or set breakingChanges: Warn"
            )
            raise NotReadyError(wrong(Reason.BREAKING_CHANGE, message))


def _suspended(model: Resource) -> State:
    if "migration" not in model.status:
        return suspended()
    return suspended(
        "spec.suspend is set; no model is written. The migration goes on, or revocations would be"
        " lost; to pause it, suspend the FGAStore"
    )
