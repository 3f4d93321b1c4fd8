"""Reconciles one FGAModel: its gates before the plan, and its operation and status after it."""

from contextlib import suppress
from functools import partial

from fgaops.cluster.errors import NotLeaderError
from fgaops.cluster.events import Happening
from fgaops.language.changes import NO_MODEL, describe_changes, may_strand_tuples
from fgaops.language.documents import Json
from fgaops.language.model import Model, StoredModel
from fgaops.planning import stranded
from fgaops.planning.candidate import Candidate, needs_edit, unknown_blocks
from fgaops.planning.observed.models import Edit, Models
from fgaops.planning.operations.kinds import Action, ModelOperation
from fgaops.planning.planner import Plan
from fgaops.planning.sources import version_with_sources
from fgaops.planning.status import ambiguity, renames_under_way, state_of_model
from fgaops.reconcile.attempt import Attempt
from fgaops.reconcile.binding import Binding
from fgaops.reconcile.jobs import PendingError
from fgaops.reconcile.models.gates import COMPILING, Gates, refusals
from fgaops.reconcile.models.mirror import mirror_patch
from fgaops.reconcile.models.publish import publish_ids
from fgaops.reconcile.models.revisions import History
from fgaops.reconcile.models.switch import Switch, end_drains, start_drains
from fgaops.reconcile.observe.catalog import Catalog
from fgaops.reconcile.status import StatusWriter
from fgaops.resources.conditions import (
    NotReadyError,
    Reason,
    State,
    listed,
    ready,
    suspended,
    waiting,
    wrong,
)
from fgaops.resources.labels import normalised
from fgaops.resources.model import ModelSpec
from fgaops.resources.names import REQUESTED_AT, Kind
from fgaops.resources.resource import Resource

_QUIET_SECONDS = 0.5
"""A job that ends sooner is not worth a status of its own."""
_PROGRESS_SECONDS = 2
_WITHOUT_TEXT = {"dsl": None, "json_": None, "modules": None}
_NO_BRIDGE = "the old and the new relations do not fit one model; edit in two steps: "


class ModelReconciler:
    def __init__(self, status: StatusWriter, gates: Gates, resource: Resource) -> None:
        self.resource = resource
        self.gates = gates
        self.edit: Edit | None = None
        self.is_backing_off = False
        self._status = status
        self._version: object = None
        self._edited_at = 0.0
        self._is_old_news = False
        self._spec: ModelSpec | None = None
        self._candidate: Candidate | None = None
        self._refusal: State | None = None
        self._stop: Exception | None = None
        """What the gates ended with, if they did not pass."""
        self._learned: Json = {}

    # Before the plan

    async def observe(self, binding: Binding, catalog: Catalog | None, now: float) -> None:
        self._notice_edit(now)
        self._stop, self._learned, self.is_backing_off = None, {}, False
        try:
            await self._pass_gates(binding, catalog)
        except NotLeaderError:
            raise
        except Exception as error:
            self._stop_at(error)
        else:
            if self.edit and catalog and self.edit.cleared_at is None:
                self.edit = self.edit._replace(is_held=False, cleared_at=now)

    def _notice_edit(self, now: float) -> None:
        resource = self.resource
        sources = version_with_sources(self._status.context.cache, resource)
        if (version := (sources, resource.annotations.get(REQUESTED_AT))) != self._version:
            self._is_old_news = self._version is None and resource.is_ready  # as after a restart
            self._version, self._edited_at = version, now
            self._spec = self._candidate = self._refusal = None

    async def _pass_gates(self, binding: Binding, catalog: Catalog | None) -> None:
        resource, (spec, candidate) = self.resource, self._compile()
        model = candidate.model
        if catalog is None or resource.status.get("digest") != model.digest:
            self._set_edit(model, is_live=resource.status.get("digest") == model.digest)
        live = await catalog.live_for(resource.status) if catalog else None
        if catalog:
            self._set_edit(model, is_live=live is not None and live.model.digest == model.digest)
        fault = resource.broken_rule(spec.labels) or unknown_blocks(spec, model)
        if fault := fault or (suspended() if spec.suspend else None):
            raise NotReadyError(fault)
        if catalog is None:
            return
        former = (live or await catalog.latest_but_bridges()) if self.edit else None
        if binding.is_observed:  # tests write, as going live does
            self.gates.stop_testing()
        else:
            self._pass_tests(spec, candidate, catalog)
            if former and (live or not await catalog.find_equal(model)):
                self._pass_stranding(spec, model, former.model, catalog)

    def _compile(self) -> tuple[ModelSpec, Candidate]:
        """Until it has compiled, nobody knows what an edit holds."""
        try:
            self._spec = self._spec or self.resource.spec(ModelSpec)
            if self._refusal:
                raise NotReadyError(self._refusal)
            if self._candidate is None:
                self._candidate = self.gates.compile(self.resource, self._spec)
                self._spec = self._spec.model_copy(update=_WITHOUT_TEXT)
            return self._spec, self._candidate
        except (PendingError, NotReadyError) as error:
            is_known_live = self._is_old_news and self._spec and not self._spec.config_map_ref
            self._set_edit(None, is_live=bool(is_known_live))
            if isinstance(error, NotReadyError) and self._spec and self._spec.suspend:
                raise NotReadyError(suspended()) from None
            raise

    def _set_edit(self, candidate: Model | None, *, is_live: bool) -> None:
        old = self.edit
        if is_live:
            self.edit = None
        elif old is None or (old.candidate, old.edited_at) != (candidate, self._edited_at):
            self.edit = Edit(candidate, old.since if old else self._edited_at, self._edited_at)

    def _stop_at(self, error: Exception) -> None:
        self._stop, is_held = error, isinstance(error, NotReadyError)
        if isinstance(error, NotReadyError) and error.state.reason is Reason.MODEL_INVALID:
            self._refusal = error.state if self._candidate else None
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
        self._learned["tests"] = run if spec.tests else None
        if spec.tests and "failure" in run:
            raise NotReadyError(needs_edit(spec, Reason.TESTS_FAILED, run["failure"]))

    def _pass_stranding(
        self, spec: ModelSpec, model: Model, former: Model, catalog: Catalog
    ) -> None:
        if not may_strand_tuples(former, model):
            return
        scanned = self.gates.scan(self.resource, model, former, catalog.store)
        if spec.breaking_changes == "Block" and (found := scanned.as_status(only_new=True)):
            self._learned["stranded"] = found | {"held": True}
            message = (
                f"the model would strand {stranded.in_words(found)}."
                " Remove them, or set breakingChanges: Warn"
            )
            raise NotReadyError(wrong(Reason.BREAKING_CHANGE, message))

    # After the plan

    def has_news(self, plan: Plan) -> bool:
        name, status = self.resource.ref.name, self.resource.status
        is_waiting = self._awaited(plan) is not None and not plan.desired.observed.is_read_only
        differs = any(status.get(k) != v for k, v in _derived(name, status, plan).items())
        return not self.is_backing_off and (is_waiting or differs)

    async def conclude(self, binding: Binding, catalog: Catalog | None, plan: Plan | None) -> None:
        """`catalog` and `plan` are None while the store is not usable."""
        attempt = Attempt(self._status, self.resource, dict(self._learned))
        steps = partial(self._converge, attempt, catalog, plan) if catalog and plan else None
        await attempt.run(steps or partial(self._wait_for_store, attempt, binding))
        self.resource, self.is_backing_off = attempt.resource, attempt.has_failed

    async def _wait_for_store(self, attempt: Attempt, binding: Binding) -> State | None:
        with suppress(NotReadyError):
            await publish_ids(attempt, self._spec)
        if self._stop:
            return self._stopped(attempt, self._stop)
        is_settled = attempt.resource.is_ready and self.edit is None
        return None if is_settled and binding.leaves_settled_alone else binding.problem

    async def _converge(self, attempt: Attempt, catalog: Catalog, plan: Plan) -> State | None:
        name, models = attempt.resource.ref.name, plan.desired.observed.models
        attempt.fields |= _derived(name, attempt.status, plan)
        awaited = await self._act(Switch(attempt, catalog, models), plan)
        if awaited is plan.free_model is not None:  # it was a bridge, and the tuples go next
            return None
        if (newer := attempt.status.get("newerModelId")) not in (
            None,
            self.resource.status.get("newerModelId"),
        ):
            message = f"someone else wrote model {newer}, now the latest; {attempt.status['modelId']} stays pinned"
            attempt.context.events.post(
                self.resource, Happening.MODEL_SUPERSEDED, message, warning=True
            )
        stop = self._stop
        try:
            await self._keep_live(attempt, catalog)
        except (NotReadyError, PendingError) as error:
            stop = stop or error
        finally:
            end_drains(attempt, catalog)
        if stop:
            return self._stopped(attempt, stop)
        return state_of_model(awaited, plan) if awaited else _ready(attempt, ambiguity(name, plan))

    def _awaited(self, plan: Plan) -> ModelOperation | None:
        """Its first operation that is past the gates."""
        own = (one for one in plan.order.models if one.name == self.resource.ref.name)
        return next((o for o in own if o.target and o.target.edit.cleared_at is not None), None)

    async def _act(self, switch: Switch, plan: Plan) -> ModelOperation | None:
        """Returns what is left to wait for."""
        operation, attempt = self._awaited(plan), switch.attempt
        if operation is None or (
            operation.action is Action.RESTORE and plan.desired.observed.is_read_only
        ):
            return None
        if plan.desired.observed.is_read_only:
            await self._adopt(switch, plan.desired.observed.models)
        elif operation is not plan.free_model:
            return operation
        else:
            try:
                with refusals(
                    self._spec, self._candidate, _NO_BRIDGE * (operation.action is Action.BRIDGE)
                ):
                    await switch.perform(operation)
            except NotReadyError as error:
                self._stop_at(error)
                raise
        if operation.action is Action.BRIDGE:
            return operation
        for field in ("successorModelId", "newerModelId"):
            if (attempt.status.get(field) or "") <= attempt.status["modelId"]:
                attempt.fields[field] = None
        if self._spec and self._spec.publish and "modelId" in attempt.resource.status:
            # No pod may be given an ID that a kill could make us forget.
            attempt.resource = await attempt.writer.amend(attempt.resource, attempt.fields)
        if operation.action is not Action.RESTORE:
            self._announce_stranded(attempt)
            self.edit = None
        return None

    async def _adopt(self, switch: Switch, models: Models) -> None:
        assert self._candidate
        model, live = self._candidate.model, models.live.get(self.resource.ref.name)
        if (model_id := await switch.adoptable(model, live)) is None:
            former = live or models.default
            changes = describe_changes(former.model if former else NO_MODEL, model)
            message = f"would write a model: {listed(changes, len(changes))}"
            self._stop_at(error := NotReadyError(wrong(Reason.WOULD_CHANGE, message)))
            raise error
        switch.note_live(model_id, model, live, is_new=False)

    def _announce_stranded(self, attempt: Attempt) -> None:
        is_scanned = self._candidate and self.gates.has_scanned_for(self._candidate.model)
        if (
            is_scanned
            and self.gates.stranded
            and (found := self.gates.stranded.as_status(only_new=True))
        ):
            message = f"model {attempt.status['modelId']} strands {stranded.in_words(found)}"
            attempt.context.events.post(
                attempt.resource, Happening.TUPLES_STRANDED, message, warning=True
            )

    async def _keep_live(self, attempt: Attempt, catalog: Catalog) -> None:
        """Through a bad edit too, workloads keep usable IDs, and status follows the live model."""
        if catalog.settings(attempt.resource).is_suspended:
            return
        live = await catalog.live_for(attempt.status)
        try:
            if await publish_ids(attempt, self._spec) and live:
                await start_drains(attempt, catalog, live.model)
        finally:
            if live:
                await self._record(attempt, catalog, live)
        is_scanning_for_edit = self.edit and (not self.edit.is_held or "stranded" in self._learned)
        if live and not is_scanning_for_edit:
            self._count_stranded(attempt, catalog, live.model)

    async def _record(self, attempt: Attempt, catalog: Catalog, live: StoredModel) -> None:
        spec, labels = self._spec, attempt.status.get("labels", {})
        if spec and self.edit is None and self._stop is None:
            labels = normalised(spec.labels)
        history = History(attempt.context, catalog, attempt.resource)
        await history.adopt_orphans()
        revision = await history.record(live.id, live.model, labels)
        attempt.fields |= {"revision": revision, "labels": labels or None}
        if spec:
            await history.prune(revision, spec.revision_history_limit)
        if patch := mirror_patch(attempt.resource, labels):
            attempt.resource = await attempt.context.objects.update_metadata(
                attempt.resource, **patch
            )

    def _count_stranded(self, attempt: Attempt, catalog: Catalog, live: Model) -> None:
        """The count follows the store until none is left."""
        counted = attempt.status.get("stranded", {})
        if not (self.gates.has_scanned_for(live) or counted):
            self.gates.stop_scanning()
            return
        try:
            found = self.gates.scan(attempt.resource, live, None, catalog.store)
        except PendingError:
            if attempt.resource.has_new_request or counted.get("held"):
                raise
        else:
            attempt.fields["stranded"] = found.as_status()

    def _stopped(self, attempt: Attempt, stop: Exception) -> State | None:
        if not isinstance(stop, PendingError):
            raise stop
        resource, is_quiet = self.resource, stop.seconds < _QUIET_SECONDS
        attempt.backlog.add_later(
            Kind.MODEL, resource.ref, _QUIET_SECONDS if is_quiet else _PROGRESS_SECONDS
        )
        has_switched = attempt.status.get("modelId") != resource.status.get("modelId")
        # A restart compiles every model again, which is no news to anyone.
        is_seen = resource.status.get("observedGeneration") == resource.generation
        is_routine = is_seen and self.gates.progress == COMPILING
        if (is_quiet or is_routine) and not has_switched:
            return None
        return waiting(Reason.PROGRESSING, self.gates.progress)


def _derived(name: str, status: Json, plan: Plan) -> Json:
    """The fields of status that follow from the other models and from the plan."""
    models = plan.desired.observed.models
    state = next(state for state in models.states if state.name == name)
    latest = (
        models.latest.id if models.latest and state.live and models.latest != state.live else None
    )
    known = {status.get("successorModelId"), *(stored.id for stored in models.live.values())}
    return {
        "successorModelId": latest
        if latest in known
        else status.get("successorModelId")
        if latest == ""
        else None,
        "newerModelId": None if models.is_latest_ours else latest,
        "renames": [rename.as_status() for rename in renames_under_way(name, plan)] or None,
    }


def _ready(attempt: Attempt, doubt: str | None) -> State:
    status = attempt.status
    message = f"model {status['modelId']} is live"
    if newer := status.get("newerModelId"):
        message += f"; the store's latest is {newer}, which no FGAModel wrote"
    if found := status.get("stranded"):
        message += f"; it strands {stranded.in_words(found)}"
    return ready(f"{message}; {doubt}" if doubt else message)
