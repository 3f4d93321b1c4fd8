"""Reconciles one FGAModel, and remembers what need not be done twice."""

import asyncio
from contextlib import suppress
from functools import partial

from fgaops.cluster.events import Happening
from fgaops.reconcile.attempt import Attempt
from fgaops.reconcile.backlog import Backlog
from fgaops.reconcile.context import Context
from fgaops.reconcile.grace import Grace
from fgaops.reconcile.model import stranded
from fgaops.reconcile.model.catalog import Catalog
from fgaops.reconcile.model.mirror import mirror_patch
from fgaops.reconcile.model.publish import publish
from fgaops.reconcile.model.release import Release
from fgaops.reconcile.model.revisions import History
from fgaops.reconcile.model.source import Candidate, candidate_of, files_of
from fgaops.reconcile.sources import size_with_sources, version_with_sources
from fgaops.reconcile.store.binding import Binding
from fgaops.resources.conditions import NotReadyError, Reason, State, ready, suspended
from fgaops.resources.labels import normalised
from fgaops.resources.model import ModelSpec
from fgaops.resources.names import Kind
from fgaops.resources.resource import Resource

_COMPILED_IN_PLACE_BYTES = 4096


class ModelReconciler:
    def __init__(
        self, context: Context, backlog: Backlog, is_outgoing: stranded.IsOutgoing
    ) -> None:
        self.should_recount = False
        self._context = context
        self._backlog = backlog
        self._is_outgoing = is_outgoing
        self._grace = Grace(backlog, context.tuning.stall_after)
        self._version: object = None
        self._candidate: Candidate | None = None
        self._verdict: State | None = None

    async def reconcile(
        self, resource: Resource, binding: Binding, catalog: Catalog | None
    ) -> None:
        attempt = Attempt(self._context, self._backlog, self._grace, resource)
        state = await attempt.run(partial(self._steps, attempt, binding, catalog))
        if state and state.reason is Reason.MODEL_INVALID:
            self._verdict = state
        if state and "stranded" in attempt.fields:  # only once the count is in status
            self.should_recount = False

    async def _steps(
        self, attempt: Attempt, binding: Binding, catalog: Catalog | None
    ) -> State | None:
        resource = attempt.resource
        spec = resource.spec(ModelSpec)
        if spec.suspend:
            return suspended()
        try:
            candidate = await self._compile(resource, spec)
            if catalog is None:
                await self._publish(attempt, spec)
                settled = resource.is_ready and resource.status["digest"] == candidate.model.digest
                return None if settled and binding.leaves_settled_alone else binding.obstacle
            await self._go_live(Release(attempt, spec, candidate, catalog, self._is_outgoing))
        except NotReadyError:
            with suppress(NotReadyError):  # workloads keep the last good IDs through a bad edit
                await self._publish(attempt, spec)
            raise
        await self._publish(attempt, spec)
        return _ready(attempt)

    async def _compile(self, resource: Resource, spec: ModelSpec) -> Candidate:
        cache = self._context.cache
        if broken_rule := resource.broken_rule(spec.labels):
            raise NotReadyError(broken_rule)
        version = version_with_sources(cache, resource)
        if version != self._version or resource.has_new_request:
            self._version, self._candidate, self._verdict = version, None, None
        if self._verdict:
            raise NotReadyError(self._verdict)
        if self._candidate is None:
            files = files_of(cache, resource, spec)
            if size_with_sources(cache, resource) > _COMPILED_IN_PLACE_BYTES:
                self._candidate = await asyncio.to_thread(candidate_of, spec, files)
            else:
                self._candidate = candidate_of(spec, files)
        return self._candidate

    async def _go_live(self, release: Release) -> None:
        attempt, model, catalog = release.attempt, release.candidate.model, release.catalog
        model_id = await release.make_live()
        attempt.fields |= {"storeId": catalog.store.id, "modelId": model_id, "digest": model.digest}
        recount = self.should_recount or attempt.resource.has_new_request
        if recount and "stranded" in attempt.resource.status and "stranded" not in attempt.fields:
            await release.recount_stranded()

        labels = normalised(release.spec.labels)
        history = History(self._context, catalog, attempt.resource)
        revision = await history.record(model_id, model, labels)
        attempt.fields |= {"revision": revision, "labels": labels or None}
        await history.prune(revision, release.spec.revision_history_limit)
        if patch := mirror_patch(attempt.resource, labels):
            attempt.resource = await self._context.objects.update_metadata(
                attempt.resource, **patch
            )
        await self._note_newer_model(attempt, catalog, model_id)

    async def _note_newer_model(self, attempt: Attempt, catalog: Catalog, model_id: str) -> None:
        resource, latest = attempt.resource, await catalog.latest()
        siblings = self._context.cache.in_store(Kind.MODEL, resource.store_ref)
        ours = {model_id, *(s.status.get("modelId") for s in siblings if s.uid != resource.uid)}
        newer = latest.id if latest and latest.id not in ours else None
        attempt.fields["newerModelId"] = newer
        if newer and newer != resource.status.get("newerModelId"):
            message = f"someone else wrote model {newer}, now the latest; {model_id} stays pinned"
            self._context.events.post(resource, Happening.MODEL_SUPERSEDED, message, warning=True)

    async def _publish(self, attempt: Attempt, spec: ModelSpec) -> None:
        status = attempt.status
        store = self._context.cache.get(Kind.STORE, attempt.resource.store_ref)
        if store and "modelId" in status and status["storeId"] == store.status.get("storeId"):
            data = {
                "FGA_API_URL": store.status["url"],
                "FGA_STORE_ID": status["storeId"],
                "FGA_MODEL_ID": status["modelId"],
            }
            await publish(self._context, attempt.resource, spec.publish, data)


def _ready(attempt: Attempt) -> State:
    status = attempt.status
    message = f"model {status['modelId']} is live"
    if newer := status.get("newerModelId"):
        message += f"; the store's latest is {newer}, which no FGAModel wrote"
    if found := status.get("stranded"):
        message += f"; it strands {stranded.in_words(found)}"
    return ready(message)
