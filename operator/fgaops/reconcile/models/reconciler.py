"""Reconciles one FGAModel, and tells the tuples of an edit that is not live."""

import math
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
from fgaops.reconcile.models.gates import Gates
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


class ModelReconciler:
    def __init__(self, status: StatusWriter, planner: Planner, gates: Gates) -> None:
        self.edit: Edit | None = None
        self.gates = gates
        self._status = status
        self._planner = planner
        self._latest = Latest()
        self._version: object = None
        self._since = -math.inf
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
            is_old_news = self._version is None and resource.is_ready  # as after a restart
            self._since = -math.inf if is_old_news else time.monotonic()
            self._version, self._spec, self._refusal, self.edit = version, None, None, None

    async def _steps(
        self, attempt: Attempt, binding: Binding, catalog: Catalog | None
    ) -> State | None:
        try:
            state = await self._converge(attempt, binding, catalog)
        except PendingError as pending:
            return self._progress(attempt, pending)
        except NotReadyError as error:
            if (
                self.edit
                and not self.edit.held_since
                and error.state.reason is not Reason.PROGRESSING
            ):
                self.edit = replace(self.edit, held_since=time.monotonic(), is_cleared=False)
            if self._spec and not self._spec.suspend:
                await self._keep_last_good(attempt, catalog)
            raise
        await self._publish(attempt)
        return state

    async def _converge(
        self, attempt: Attempt, binding: Binding, catalog: Catalog | None
    ) -> State | None:
        resource = attempt.resource
        spec, candidate = self._compile(resource)
        status, model = resource.status, candidate.model
        live = await catalog.live_for(status) if catalog else None
        is_live = live.model.digest == model.digest if live else False
        self._set_edit(
            resource,
            None if is_live or (not catalog and status.get("digest") == model.digest) else model,
        )
        if refusal := resource.broken_rule(spec.labels) or (
            suspended() if spec.suspend else self._refusal
        ):
            raise NotReadyError(refusal)
        if catalog is None:
            is_settled = resource.is_ready and self.edit is None
            return None if is_settled and binding.leaves_settled_alone else binding.problem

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
        release.count_stranded()
        return _ready(attempt)

    def _compile(self, resource: Resource) -> tuple[ModelSpec, Candidate]:
        """Until it has compiled, nobody knows what an edit holds."""
        try:
            self._spec = self._spec or resource.spec(ModelSpec)
            return self._spec, self.gates.compile(resource, self._spec)
        except (PendingError, NotReadyError) as error:
            base = self._base()
            self.edit = self.edit or Edit(resource.ref.name, self._since, base)
            if isinstance(error, NotReadyError) and self._spec and self._spec.suspend:
                raise NotReadyError(suspended()) from None
            raise

    def _set_edit(self, resource: Resource, model: Model | None) -> None:
        if model is None:
            self.edit = None
        elif not (self.edit and (self.edit.candidate, self.edit.base) == (model, self._base())):
            self.edit = Edit(resource.ref.name, self._since, self._base(), model)

    def _base(self) -> Model | None:
        default = self._planner.snapshot.models.default
        return default.model if default else None

    def _progress(self, attempt: Attempt, pending: PendingError) -> State | None:
        resource, is_quiet = attempt.resource, pending.seconds < _QUIET_SECONDS
        delay = _QUIET_SECONDS if is_quiet else _PROGRESS_SECONDS
        attempt.backlog.add_later(Kind.MODEL, resource.ref, delay)
        has_switched = attempt.status.get("modelId") != resource.status.get("modelId")
        # A restart compiles every model again, which is no news to anyone.
        is_seen = resource.status.get("observedGeneration") == resource.generation
        is_routine = is_seen and self.edit is not None and self.edit.candidate is None
        if (is_quiet or is_routine) and not has_switched:
            return None
        return waiting(Reason.PROGRESSING, self.gates.progress)

    async def _keep_last_good(self, attempt: Attempt, catalog: Catalog | None) -> None:
        """Workloads keep usable IDs through a bad edit."""
        is_held = self.edit is None or self.edit.held_since
        if catalog and is_held and (live := await catalog.live_for(attempt.resource.status)):
            await self._record(attempt, catalog, live, attempt.resource.status.get("labels", {}))
        with suppress(NotReadyError):
            await self._publish(attempt)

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
    now, resource = datetime.now(UTC), attempt.resource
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
