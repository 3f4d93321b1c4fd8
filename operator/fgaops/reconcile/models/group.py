"""All FGAModels of one store."""

import asyncio
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial

from fgaops.cluster.errors import ClusterError
from fgaops.language.documents import Json
from fgaops.openfga.errors import OpenFGAError
from fgaops.openfga.store import Change
from fgaops.planning.observed.models import Models, rank
from fgaops.planning.planner import Plan
from fgaops.reconcile.binding import Binding
from fgaops.reconcile.models.gates import Gates
from fgaops.reconcile.models.reconciler import ModelReconciler
from fgaops.reconcile.observe.catalog import Catalog
from fgaops.reconcile.observe.observer import Observer
from fgaops.reconcile.scratch import sweep_scratch
from fgaops.reconcile.status import StatusWriter
from fgaops.resources.names import Kind, Ref
from fgaops.resources.resource import Resource


class ModelGroup:
    def __init__(self, status: StatusWriter, observer: Observer, store: Ref) -> None:
        self._status = status
        self._cache = status.context.cache
        self._observer = observer
        self._store = store
        self._reconcilers: dict[str, ModelReconciler] = {}
        self._due: set[str] = set()
        self._counted: dict[str, object] = {}
        """The stranded tuples as each FGAModel last saw them."""
        self._catalog: Catalog | None = None
        self._scratch = asyncio.Lock()
        self._is_swept = False
        self._now = 0.0

    @property
    def counts_stranded(self) -> bool:
        return any(one.gates.counts_stranded for one in self._reconcilers.values())

    @property
    def is_compiling(self) -> bool:
        return any(one.gates.is_compiling for one in self._reconcilers.values())

    @property
    def wants_a_pass(self) -> bool:
        return any(map(self._has_a_new_count, self._reconcilers))

    def rebind(self, binding: Binding) -> None:
        if binding.store and not (self._catalog and self._catalog.store == binding.store):
            self._catalog = Catalog(binding.store)
        self._is_swept = False
        self.check_all()

    def close(self) -> None:
        for one in self._reconcilers.values():
            one.gates.close()

    def check_all(self) -> None:
        self._status.backlog.add_all(self._cache.in_store(Kind.MODEL, self._store), is_routine=True)

    def note_changes(self, changes: Sequence[Change], is_whole: bool) -> None:
        for uid, one in self._reconcilers.items():
            one.gates.note_changes(changes)
            if not is_whole and self._counted.get(uid):
                one.gates.scan_again()
                self.check_all()

    def take_in(self, now: float) -> None:
        """At one moment with the FGATuples, so that no plan mixes two states of the cluster."""
        due = self._status.backlog.take(Kind.MODEL)
        found = sorted(
            self._cache.in_store(Kind.MODEL, self._store), key=lambda r: (rank(r), r.ref)
        )
        resources = {resource.uid: resource for resource in found if not resource.deleting}
        self._now = now
        for uid in self._reconcilers.keys() - resources.keys():
            (gone := self._reconcilers.pop(uid)).gates.close()
            self._status.forget(gone.resource)
            self._status.context.board.post(gone.resource.ref, {})
            self._counted.pop(uid, None)
        self._due = {
            u
            for u, r in resources.items()
            if r.ref in due or u in self._due or u not in self._reconcilers
        }
        self._reconcilers = {uid: self._reconciler(resource) for uid, resource in resources.items()}

    async def observe(self, binding: Binding) -> None:
        catalog = self._catalog if binding.usable else None
        if self._catalog:
            self._catalog.forget_latest()
        for uid, one in self._reconcilers.items():
            if uid in self._due or self._has_a_new_count(uid):
                self._due.add(uid)
                await one.observe(binding, catalog, self._now)
                self._counted[uid] = one.gates.counts
        if binding.store:
            await self._note_models()

    async def conclude(self, binding: Binding, plan: Plan | None) -> bool:
        """Carries out the free operation, and reports. Returns whether the models changed."""
        catalog, before = self._catalog if binding.usable else None, self._observer.observed.models
        due, self._due = self._due, set()
        chosen = [
            one
            for uid, one in self._reconcilers.items()
            if uid in due or (plan and catalog and one.has_news(plan))
        ]
        for one in chosen:
            await one.conclude(binding, catalog, plan)
            self._counted[one.resource.uid] = one.gates.counts
        if plan:
            await self._record(await self._note_models() if chosen else before)
        return self._observer.observed.models is not before

    def has_work(self, plan: Plan) -> bool:
        name = plan.free_model.name if plan.free_model else None
        ours = (one for one in self._reconcilers.values() if one.resource.ref.name == name)
        return any(not one.is_backing_off for one in ours)

    async def sweep(self, binding: Binding) -> None:
        """Tests that were cut short leave a scratch store, and may never run again."""
        if binding.usable and not (binding.is_observed or self._is_swept or self._scratch.locked()):
            with suppress(OpenFGAError):
                async with self._scratch:
                    await sweep_scratch(binding.usable)
                self._is_swept = True

    async def _note_models(self) -> Models:
        assert self._catalog
        ones, store = self._reconcilers.values(), self._cache.get(Kind.STORE, self._store)
        edits = {one.resource.ref.name: one.draft.edit for one in ones if one.draft.edit}
        models = await self._catalog.models_of(
            store, [one.resource for one in ones], edits, self._now
        )
        held = {one.resource.ref.name: one.draft.assembly.held for one in ones}
        if beside := [
            state.with_held(f"module {ref}", edit)
            for state in models.states
            for ref, edit in held[state.name].items()
        ]:
            models = replace(models, states=(*beside, *models.states))
        self._observer.note_models(models)
        return models

    async def _record(self, models: Models) -> None:
        """What must outlast an FGAModel is on the FGAStore."""
        if (store := self._cache.get(Kind.STORE, self._store)) is None:
            return
        fields: Json = {"blocks": sorted(map("#".join, models.blocks)) or None}
        latest = models.latest
        statuses = [one.resource.status for one in self._reconcilers.values()]
        if latest and latest.model.digest in store.status.get("pendingModels", ()):
            knowing = [
                latest.id in (s.get("modelId", latest.id), s.get("successorModelId"))
                for s in statuses
            ]
            if latest in models.live.values() and all(knowing):
                fields["pendingModels"] = None
        try:
            await self._status.amend(store, fields)
        except ClusterError:
            self._status.backlog.retry(store)

    def _reconciler(self, resource: Resource) -> ModelReconciler:
        if (one := self._reconcilers.get(resource.uid)) is None:
            wake = partial(self._status.backlog.add, Kind.MODEL, resource.ref)
            gates = Gates(self._status.context, self._observer.owners, self._scratch, wake)
            one = ModelReconciler(self._status, gates, resource)
        one.draft.resource = resource
        return one

    def _has_a_new_count(self, uid: str) -> bool:
        return self._reconcilers[uid].gates.counts != self._counted.get(uid, [])
