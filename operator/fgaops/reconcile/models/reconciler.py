"""Reconciles one FGAModel, and tells the tuples of an edit that is not live."""

import time
from contextlib import suppress
from dataclasses import replace
from datetime import UTC, datetime
from functools import partial

from fgaops.connections.catalog import Catalog
from fgaops.language.model import Model, StoredModel
from fgaops.planning import stranded
from fgaops.planning.candidate import Candidate
from fgaops.planning.lineup import formers_of
from fgaops.planning.models import Edit
from fgaops.planning.planner import Planner
from fgaops.planning.sources import version_with_sources
from fgaops.reconcile.attempt import Attempt
from fgaops.reconcile.binding import Binding
from fgaops.reconcile.jobs import PendingError
from fgaops.reconcile.models.gates import COMPILING, Gates
from fgaops.reconcile.models.latest import Latest
from fgaops.reconcile.models.mirror import mirror_patch
from fgaops.reconcile.models.publish import publish, withdraw_foreign_ids
from fgaops.reconcile.models.release import Release
from fgaops.reconcile.models.revisions import History
from fgaops.reconcile.status import StatusWriter
from fgaops.resources.conditions import NotReadyError, Reason, State, ready, suspended, waiting
from fgaops.resources.labels import normalised
from fgaops.resources.model import ModelSpec
from fgaops.resources.names import REQUESTED_AT, Kind
from fgaops.resources.resource import Resource

_QUIET_SECONDS = 0.5
"""A job that ends sooner is not worth a status of its own."""
_PROGRESS_SECONDS = 2
_WITHOUT_TEXT = {"dsl": None, "json_": None, "modules": None}
_WAITS_FOR_TUPLES = (Reason.PROGRESSING, Reason.BREAKING_CHANGE)


class ModelReconciler:
    def __init__(self, status: StatusWriter, planner: Planner, gates: Gates) -> None:
        self.edit: Edit | None = None
        self.gates = gates
        self._status = status
        self._planner = planner
        self._latest = Latest()
        self._version: object = None
        self._since = 0.0
        self._is_old_news = False
        self._spec: ModelSpec | None = None
        self._refusal: State | None = None

    async def reconcile(
        self, resource: Resource, binding: Binding, catalog: Catalog | None
    ) -> None:
        attempt = Attempt(self._status, resource)
        self._notice_edit(resource)
        _end_drains(attempt)
        await attempt.run(partial(self._steps, attempt, binding, catalog))

    def _notice_edit(self, resource: Resource) -> None:
        sources = version_with_sources(self._status.context.cache, resource)
        if (version := (sources, resource.annotations.get(REQUESTED_AT))) != self._version:
            self._is_old_news = self._version is None and resource.is_ready  # as after a restart
            self._since = time.monotonic()
            self._version, self._spec, self._refusal, self.edit = version, None, None, None

    async def _steps(
        self, attempt: Attempt, binding: Binding, catalog: Catalog | None
    ) -> State | None:
        try:
            state = await self._converge(attempt, binding, catalog)
        except PendingError as pending:
            return self._progress(attempt, pending)
        except NotReadyError as error:
            self._note_hold(error.state)
            await self._keep_last_good(attempt, catalog, error.state)
            raise
        await self._publish(attempt)
        return state

    async def _converge(
        self, attempt: Attempt, binding: Binding, catalog: Catalog | None
    ) -> State | None:
        resource = attempt.resource
        spec, candidate = self._compile(resource)
        live = await catalog.live_for(resource.status) if catalog else None
        live_digest = (live and live.model.digest) if catalog else resource.status.get("digest")
        model = candidate.model
        self._set_edit(resource, None if live_digest == model.digest else model)
        if fault := resource.broken_rule(spec.labels) or (suspended() if spec.suspend else None):
            raise NotReadyError(fault)
        if catalog is None:
            is_settled = resource.is_ready and self.edit is None
            return None if is_settled and binding.leaves_settled_alone else binding.problem

        if self.edit is None:
            catalog.disown(resource.uid, unless=(live_digest,))
        release = Release(attempt, spec, candidate, catalog, self.gates, self._planner, self.edit)
        try:
            if binding.is_observed:
                live = await release.find_in_store(live)
            else:
                release.pass_tests()
            if release.edit:
                live = StoredModel(await release.go_live(release.edit, live), model)
        except NotReadyError as error:
            self._refusal = error.state if error.state.reason is Reason.MODEL_INVALID else None
            raise
        finally:
            self.edit = release.edit
        assert live
        await self._record(attempt, catalog, live, normalised(spec.labels))
        self._count_stranded(attempt, catalog, model)
        return _ready(attempt)

    def _compile(self, resource: Resource) -> tuple[ModelSpec, Candidate]:
        """Until it has compiled, nobody knows what an edit holds."""
        try:
            self._spec = self._spec or resource.spec(ModelSpec)
            if self._refusal:
                raise NotReadyError(self._refusal)
            candidate = self.gates.compile(resource, self._spec)
            self._spec = self._spec.model_copy(update=_WITHOUT_TEXT)
            return self._spec, candidate
        except (PendingError, NotReadyError) as error:
            is_known_live = self._is_old_news and self._spec and not self._spec.config_map_ref
            if self.edit is None and not is_known_live:
                self.edit = Edit(resource.ref.name, self._since, self._bases(resource))
            if isinstance(error, NotReadyError) and self._spec and self._spec.suspend:
                raise NotReadyError(suspended()) from None
            raise

    def _set_edit(self, resource: Resource, model: Model | None) -> None:
        if model is None:
            self.edit = None
            return
        bases = self._bases(resource)
        if not (self.edit and (self.edit.candidate, self.edit.bases) == (model, bases)):
            self.edit = Edit(resource.ref.name, self._since, bases, model)

    def _bases(self, resource: Resource) -> tuple[Model, ...]:
        return self._planner.snapshot.models.bases_for(resource.ref.name)

    def _note_hold(self, state: State) -> None:
        edit = self.edit
        if edit is None or (edit.is_cleared and state.reason in _WAITS_FOR_TUPLES):
            return
        # What the server refuses can never take effect, so it restricts no grant.
        candidate = None if state.reason is Reason.MODEL_INVALID else edit.candidate
        self.edit = replace(edit, candidate=candidate, is_held=True, cleared_at=None)

    def _progress(self, attempt: Attempt, pending: PendingError) -> State | None:
        resource, is_quiet = attempt.resource, pending.seconds < _QUIET_SECONDS
        delay = _QUIET_SECONDS if is_quiet else _PROGRESS_SECONDS
        attempt.backlog.add_later(Kind.MODEL, resource.ref, delay)
        has_switched = attempt.status.get("modelId") != resource.status.get("modelId")
        # A restart compiles every model again, which is no news to anyone.
        is_seen = resource.status.get("observedGeneration") == resource.generation
        is_routine = is_seen and self.gates.progress == COMPILING
        if (is_quiet or is_routine) and not has_switched:
            return None
        return waiting(Reason.PROGRESSING, self.gates.progress)

    async def _keep_last_good(self, attempt: Attempt, catalog: Catalog | None, why: State) -> None:
        """Through a bad edit, workloads keep usable IDs, and status follows the live model."""
        status, is_held = attempt.resource.status, self.edit is None or self.edit.is_held
        live = await catalog.live_for(status) if catalog and is_held else None
        if why.reason is Reason.SUSPENDED:
            if catalog and live:  # to know later whose model the latest was
                await self._latest.keep(attempt, catalog, live, is_edited=True, may_write=False)
            return
        if catalog and live:
            await self._record(attempt, catalog, live, status.get("labels", {}))
            if why.reason is not Reason.BREAKING_CHANGE:
                with suppress(PendingError):
                    self._count_stranded(attempt, catalog, live.model)
        with suppress(NotReadyError):
            await self._publish(attempt)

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

    async def _record(
        self, attempt: Attempt, catalog: Catalog, live: StoredModel, labels: dict[str, str]
    ) -> None:
        context = attempt.context
        attempt.fields |= {
            "storeId": catalog.store.id,
            "modelId": live.id,
            "digest": live.model.digest,
        }
        is_edited, may_write = self.edit is not None, not self._planner.snapshot.is_observed
        model_id = await self._latest.keep(
            attempt, catalog, live, is_edited=is_edited, may_write=may_write
        )
        attempt.fields["modelId"] = model_id
        history = History(context, catalog, attempt.resource)
        await history.adopt_orphans()
        revision = await history.record(model_id, live.model, labels)
        attempt.fields |= {"revision": revision, "labels": labels or None}
        if self._spec:
            await history.prune(revision, self._spec.revision_history_limit)
        if patch := mirror_patch(attempt.resource, labels):
            attempt.resource = await context.objects.update_metadata(attempt.resource, **patch)

    async def _publish(self, attempt: Attempt) -> None:
        status, context = attempt.status, attempt.context
        store = context.cache.get(Kind.STORE, attempt.resource.store_ref)
        if (
            self._spec
            and store
            and "modelId" in status
            and status["storeId"] == store.status.get("storeId")
        ):
            data = {
                "FGA_API_URL": store.status["url"],
                "FGA_STORE_ID": status["storeId"],
                "FGA_MODEL_ID": status["modelId"],
            }
            await publish(context, attempt.resource, self._spec.publish, data)
        elif self._spec and self._spec.publish:
            await withdraw_foreign_ids(context, attempt.resource, self._spec.publish)


def _end_drains(attempt: Attempt) -> None:
    now, resource = datetime.fromtimestamp(time.time(), UTC), attempt.resource
    running = [former for former in formers_of(resource) if former.until > now]
    attempt.fields["formerModels"] = [former.entry for former in running] or None
    for former in running:
        attempt.backlog.add_later(Kind.MODEL, resource.ref, (former.until - now).total_seconds())


def _ready(attempt: Attempt) -> State:
    status = attempt.status
    message = f"model {status['modelId']} is live"
    if newer := status.get("newerModelId"):
        message += f"; the store's latest is {newer}, which no FGAModel wrote"
    if found := status.get("stranded"):
        message += f"; it strands {stranded.in_words(found)}"
    return ready(message)
