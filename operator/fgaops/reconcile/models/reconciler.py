"""Reconciles one FGAModel after the plan: its operation, and then its status."""

from contextlib import suppress
from functools import partial

from fgaops.cluster.events import Happening
from fgaops.language.advice import CONSEQUENCE, slow_shapes
from fgaops.language.documents import Json
from fgaops.planning import stranded
from fgaops.planning.observed.models import Settings
from fgaops.planning.operations.kinds import Action, ModelOperation
from fgaops.planning.planner import Plan
from fgaops.planning.status import (
    ambiguity,
    migration_fault,
    migration_of,
    renames_under_way,
    state_of_model,
)
from fgaops.reconcile.attempt import Attempt
from fgaops.reconcile.binding import Binding
from fgaops.reconcile.jobs import PendingError
from fgaops.reconcile.models.draft import Draft
from fgaops.reconcile.models.gates import ADMITTING, COMPILING, SCANNING, Gates, refusals
from fgaops.reconcile.models.live import keep_live
from fgaops.reconcile.models.publish import publish_ids
from fgaops.reconcile.models.switch import Switch, end_drains
from fgaops.reconcile.observe.catalog import Catalog
from fgaops.reconcile.status import StatusWriter
from fgaops.resources.conditions import (
    NotReadyError,
    Reason,
    State,
    listed,
    ready,
    waiting,
)
from fgaops.resources.names import Kind
from fgaops.resources.resource import Resource

_QUIET_SECONDS = 0.5
"""A job that ends sooner is not worth a status of its own."""
_PROGRESS_SECONDS = 2
_REFUSED_SECONDS = 5
_NO_BRIDGE = "the old and the new relations do not fit one model; edit in two steps: "


class ModelReconciler:
    def __init__(self, status: StatusWriter, gates: Gates, resource: Resource) -> None:
        self.draft = Draft(status.context, gates, resource)
        self.gates = gates
        self.is_backing_off = False
        self._status = status
        self._is_waiting = self._is_refused = False
        self._fault: State | None = None

    @property
    def resource(self) -> Resource:
        return self.draft.resource

    async def observe(self, binding: Binding, catalog: Catalog | None, now: float) -> None:
        self.is_backing_off = False
        await self.draft.review(binding, catalog, now)

    def has_news(self, plan: Plan) -> bool:
        name, status = self.resource.ref.name, self.resource.status
        is_waiting = self._awaited(plan) is not None and not plan.desired.observed.is_read_only
        differs = any(status.get(k) != v for k, v in _derived(name, status, plan).items())
        differs |= self._fault != migration_fault(name, plan)
        return not self.is_backing_off and (is_waiting or self._is_waiting or differs)

    async def conclude(self, binding: Binding, catalog: Catalog | None, plan: Plan | None) -> None:
        """`catalog` and `plan` are None while the store is not usable."""
        attempt, edit = (
            Attempt(self._status, self.resource, dict(self.draft.learned)),
            self.draft.edit,
        )
        steps = partial(self._converge, attempt, catalog, plan) if catalog and plan else None
        await attempt.run(steps or partial(self._wait_for_store, attempt, binding))
        self.draft.resource, self.is_backing_off = attempt.resource, attempt.has_failed
        if edit and edit.candidate and edit.candidate.digest != self.resource.status.get("digest"):
            self.draft.edit = self.draft.edit or edit  # it is live only once status says so
        self.draft.assembly.post_verdicts(self.resource)

    async def _wait_for_store(self, attempt: Attempt, binding: Binding) -> State | None:
        with suppress(NotReadyError):
            if not Settings.of(attempt.resource).is_suspended:
                await publish_ids(attempt, self.draft.spec)
        if self.draft.stop:
            return self._stopped(attempt, self.draft.stop)
        is_settled = attempt.resource.is_ready and self.draft.edit is None
        return None if is_settled and binding.leaves_settled_alone else binding.problem

    async def _converge(self, attempt: Attempt, catalog: Catalog, plan: Plan) -> State | None:
        name, models = attempt.resource.ref.name, plan.desired.observed.models
        attempt.fields |= _derived(name, attempt.status, plan)
        self._fault = migration_fault(name, plan)
        awaited = await self._act(Switch(attempt, catalog, models), plan)
        self._is_waiting = awaited is not None
        if awaited and awaited is plan.free_model:  # it was a bridge, and the tuples go next
            return None
        self._announce_newer(attempt)
        self._note_modules(attempt)
        stop, refusal = self.draft.stop, None
        try:
            refusal = await keep_live(attempt, catalog, self.draft, plan.desired.observed.migrating)
            self._note_refusal(attempt, refusal)
        except (NotReadyError, PendingError) as error:
            stop = stop or error
        finally:
            end_drains(attempt, catalog)
        if stop:
            return self._stopped(attempt, stop)
        if awaited:
            return state_of_model(awaited, plan)
        notes = (ambiguity(name, plan), refusal, *self.draft.assembly.notes())
        return self._fault or self.draft.assembly.wait() or _ready(attempt, *notes)

    def _note_modules(self, attempt: Attempt) -> None:
        draft, digest = self.draft, attempt.status.get("digest")
        is_live = draft.candidate and draft.candidate.model.digest == digest and not draft.stop
        if draft.assembly.is_used and is_live:
            attempt.fields |= draft.assembly.record()

    def _note_refusal(self, attempt: Attempt, refusal: str | None) -> None:
        """The model is Ready all the same, or a sync that waits for it would take no new commit."""
        if refusal:
            attempt.backlog.add_later(Kind.MODEL, attempt.resource.ref, _REFUSED_SECONDS)
            if not self._is_refused:
                attempt.context.events.count(attempt.resource, Happening.NOT_RECORDED, refusal)
        self._is_refused = refusal is not None

    def _awaited(self, plan: Plan) -> ModelOperation | None:
        return next(iter(self._cleared(plan)), None)

    def _cleared(self, plan: Plan) -> list[ModelOperation]:
        """Its operations that are past the gates, the free one first."""
        own = (one for one in plan.order.models if one.name == self.resource.ref.name)
        cleared = (one for one in own if one.target and one.target.edit.cleared_at is not None)
        return sorted(cleared, key=lambda one: one is not plan.free_model)

    async def _act(self, switch: Switch, plan: Plan) -> ModelOperation | None:
        """Returns what is left to wait for."""
        operation, is_read_only = self._awaited(plan), plan.desired.observed.is_read_only
        if operation is None or (is_read_only and operation.action is Action.RESTORE):
            return None
        if not (is_read_only or operation is plan.free_model):
            return operation
        is_bridge = operation.action is Action.BRIDGE and not is_read_only
        try:
            with refusals(self.draft.spec, self.draft.candidate, _NO_BRIDGE * is_bridge):
                await (switch.adopt(operation) if is_read_only else switch.perform(operation))
        except NotReadyError as error:
            self.draft.note_refusal(error)
            return None
        if is_bridge:
            return operation
        await self._note_switch(switch.attempt, operation)
        edits = (one for one in self._cleared(plan) if one.action is Action.SWITCH)
        return next(edits, None) if operation.action is Action.RESTORE else None

    async def _note_switch(self, attempt: Attempt, operation: ModelOperation) -> None:
        self._note_modules(attempt)
        for field in ("successorModelId", "newerModelId"):
            if (attempt.status.get(field) or "") <= attempt.status["modelId"]:
                attempt.fields[field] = None
        if self.draft.spec and self.draft.spec.publish and "modelId" in attempt.resource.status:
            # No pod may be given an ID that a kill could make us forget.
            attempt.resource = await attempt.writer.amend(attempt.resource, attempt.fields)
        if operation.action is not Action.RESTORE:
            self._announce_stranded(attempt)
            if shapes := slow_shapes(operation.model) if operation.model else ():
                found = listed((message for _, message in shapes), len(shapes), 3, ". ")
                _warn(attempt, Happening.SLOW_MODEL, f"it has a shape that {CONSEQUENCE}: {found}")
            self.draft.edit = None

    def _announce_newer(self, attempt: Attempt) -> None:
        newer, own = attempt.status.get("newerModelId"), attempt.status.get("modelId")
        if newer and newer != self.resource.status.get("newerModelId"):
            message = f"someone else wrote model {newer}, now the latest; {own} stays pinned"
            _warn(attempt, Happening.MODEL_SUPERSEDED, message)

    def _announce_stranded(self, attempt: Attempt) -> None:
        candidate, scanned = self.draft.candidate, self.gates.stranded
        is_scanned = candidate and self.gates.has_scanned_for(candidate.model)
        if is_scanned and scanned and (found := scanned.as_status(only_new=True)):
            message = f"model {attempt.status['modelId']} strands {stranded.in_words(found)}"
            _warn(attempt, Happening.TUPLES_STRANDED, message)

    def _stopped(self, attempt: Attempt, stop: Exception) -> State | None:
        if not isinstance(stop, PendingError):
            raise stop
        resource, is_quiet = self.resource, stop.seconds < _QUIET_SECONDS
        # A scan or a compile has no count to show, and each pass would slow it.
        if is_quiet or not (self.gates.progress == SCANNING or self.gates.is_compiling):
            pause = _QUIET_SECONDS if is_quiet else _PROGRESS_SECONDS
            attempt.backlog.add_later(Kind.MODEL, resource.ref, pause)
        has_switched = attempt.status.get("modelId") != resource.status.get("modelId")
        # A restart compiles every model again, and a team's trial is that team's news.
        is_seen = resource.status.get("observedGeneration") == resource.generation
        is_routine = is_seen and self.gates.progress in (COMPILING, ADMITTING)
        if (is_quiet or is_routine) and not has_switched:
            return None
        return waiting(Reason.PROGRESSING, self.gates.progress)


def _warn(attempt: Attempt, happening: Happening, message: str) -> None:
    attempt.context.events.post(attempt.resource, happening, message, warning=True)


def _derived(name: str, status: Json, plan: Plan) -> Json:
    """The fields of status that follow from the other models and from the plan."""
    models = plan.desired.observed.models
    live, successor = models.live.get(name), status.get("successorModelId")
    latest = models.latest.id if models.latest and live and models.latest != live else None
    if latest != "":  # else a replica does not show it yet
        is_known = latest in {successor, *(stored.id for stored in models.live.values())}
        successor = latest if is_known else None
    return {
        "successorModelId": successor,
        "newerModelId": None if models.is_latest_ours else latest,
        "renames": [rename.as_status() for rename in renames_under_way(name, plan)] or None,
        "migration": (migration := migration_of(name, plan)) and migration.as_progress(),
    }


def _ready(attempt: Attempt, *notes: str | None) -> State:
    status = attempt.status
    message = f"model {status['modelId']} is live"
    if newer := status.get("newerModelId"):
        message += f"; the store's latest is {newer}, which no FGAModel wrote"
    if progress := status.get("migration"):
        message += f"; the migration of the application's tuples is {progress['phase']}"
    if found := status.get("stranded"):
        message += f"; it strands {stranded.in_words(found)}"
    return ready("; ".join([message, *filter(None, notes)]))
