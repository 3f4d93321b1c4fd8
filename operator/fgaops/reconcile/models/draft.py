"""An FGAModel's spec on its way through the gates: what the plan is told of it."""

from functools import partial

from fgaops.cluster.cache import Cache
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
from fgaops.reconcile.jobs import PendingError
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
    def __init__(self, cache: Cache, gates: Gates, resource: Resource) -> None:
        self.resource = resource
        self.gates = gates
        self.edit: Edit | None = None
        self.spec: ModelSpec | None = None
        self.candidate: Candidate | None = None
        self.stop: Exception | None = None
        """What the gates ended with, if they did not pass."""
        self.learned: Json = {}
        """For status."""
        self._cache = cache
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
            await self._pass_gates(binding, catalog)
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

    async def _pass_gates(self, binding: Binding, catalog: Catalog | None) -> None:
        resource, (spec, candidate) = self.resource, self._compile()
        model = candidate.model
        if catalog is None or resource.status.get("digest") != model.digest:
            self._set_edit(model, is_live=resource.status.get("digest") == model.digest)
        live = await catalog.live_for(resource.status) if catalog else None
        if catalog:
            self._set_edit(model, is_live=live is not None and live.model.digest == model.digest)
        fault = self._too_new or resource.broken_rule(spec.labels) or unknown_blocks(spec, model)
        if fault := fault or (suspended() if spec.suspend else None):
            raise NotReadyError(fault)
        if catalog is None:
            return
        former = (live or await catalog.latest_but_bridges()) if self.edit else None
        settings = catalog.settings(resource)
        if former and (message := wrong_renames(settings, former.model, model)):
            raise NotReadyError(needs_edit(spec, Reason.INVALID_SPEC, message))
        if binding.is_observed:  # tests write, as going live does
            self.gates.stop_testing()
        else:
            self._pass_tests(spec, candidate, catalog)
            if former and (live or not await catalog.find_equal(model)):
                self._pass_stranding(spec, model, former.model, catalog)

    def _compile(self) -> tuple[ModelSpec, Candidate]:
        """Until it has compiled, nobody knows what an edit holds."""
        try:
            if self.spec is None:
                self.spec, self._too_new = self.resource.read_spec(ModelSpec)
            if self._refusal:
                raise NotReadyError(self._refusal)
            if self.candidate is None:
                self.candidate = self.gates.compile(self.resource, self.spec)
                self.spec = self.spec.model_copy(update=_WITHOUT_TEXT)
            return self.spec, self.candidate
        except (PendingError, NotReadyError) as error:
            is_known_live = self._is_old_news and self.spec and not self.spec.config_map_ref
            self._set_edit(None, is_live=bool(is_known_live))
            if isinstance(error, NotReadyError) and self.spec and self.spec.suspend:
                raise NotReadyError(suspended()) from None
            if isinstance(error, NotReadyError) and self.spec and self._too_new:
                raise NotReadyError(self._too_new) from None  # which may be why it does not compile
            raise

    def _set_edit(self, candidate: Model | None, *, is_live: bool) -> None:
        old = self.edit
        if is_live:
            self.edit = None
        elif old is None or (old.candidate, old.edited_at) != (candidate, self._edited_at):
            self.edit = Edit(candidate, old.since if old else self._edited_at, self._edited_at)

    def stop_at(self, error: Exception) -> None:
        self.stop, is_held = error, isinstance(error, NotReadyError)
        if isinstance(error, NotReadyError) and error.state.reason is Reason.MODEL_INVALID:
            self._refusal = error.state if self.candidate else None
            self._set_edit(None, is_live=self.edit is None)  # what is refused can never take effect
        if self.edit:
            self.edit = self.edit._replace(is_held=is_held, cleared_at=None)

    def _pass_tests(self, spec: ModelSpec, candidate: Candidate, catalog: Catalog) -> None:
        resource, run = self.resource, self.resource.status.get("tests", {})
        test = partial(self.gates.test, resource, spec, candidate, catalog.store)
        if spec.tests and (run.get("digest") != candidate.tests_digest or resource.has_new_request):
            run = test()
        elif not spec.tests and self.edit and candidate.doubts:
            test()  # for the server's verdict, before a scan or a live write
        else:
            self.gates.stop_testing()
        self.learned["tests"] = run if spec.tests else None
        if spec.tests and "failure" in run:
            raise NotReadyError(needs_edit(spec, Reason.TESTS_FAILED, run["failure"]))

    def _pass_stranding(
        self, spec: ModelSpec, model: Model, former: Model, catalog: Catalog
    ) -> None:
        moves = declared_moves(catalog.settings(self.resource), former, model)
        is_moot = spec.breaking_changes == "Warn" and moves and moves_all(moves, former, model)
        if is_moot or not may_strand_tuples(former, model):
            return
        scanned = self.gates.scan(self.resource, model, former, moves, catalog.store)
        if spec.breaking_changes == "Block" and (found := scanned.as_status(only_new=True)):
            self.learned["stranded"] = found | {"held": True}
            message = (
                f"the model would strand {stranded.in_words(found)}."
                " Remove them, or set breakingChanges: Warn"
            )
            raise NotReadyError(wrong(Reason.BREAKING_CHANGE, message))
