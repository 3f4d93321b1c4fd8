"""All FGAModels of one store."""

import asyncio
from collections.abc import Sequence
from contextlib import suppress
from functools import partial

from fgaops.connections.catalog import Catalog
from fgaops.openfga.errors import OpenFGAError
from fgaops.openfga.store import Change
from fgaops.planning.lineup import live_in, rank
from fgaops.planning.models import Models
from fgaops.planning.planner import Planner
from fgaops.reconcile.binding import Binding
from fgaops.reconcile.models.gates import Gates
from fgaops.reconcile.models.reconciler import ModelReconciler
from fgaops.reconcile.scratch import sweep_scratch
from fgaops.reconcile.status import StatusWriter
from fgaops.resources.names import Kind, Ref
from fgaops.resources.resource import Resource


class Lineup:
    def __init__(self, status: StatusWriter, planner: Planner, store: Ref) -> None:
        self._status = status
        self._backlog = status.backlog
        self._planner = planner
        self._store = store
        self._reconcilers: dict[str, ModelReconciler] = {}
        self._counted: dict[str, object] = {}
        """The stranded tuples as each FGAModel last saw them."""
        self._catalog: Catalog | None = None
        self._live_ids: dict[str, str] = {}
        self._scratch = asyncio.Lock()
        self._is_swept = False

    @property
    def counts_stranded(self) -> bool:
        return any(one.gates.counts_stranded for one in self._reconcilers.values())

    @property
    def waits_for_tuples(self) -> bool:
        return any(one.edit and one.edit.is_cleared for one in self._reconcilers.values())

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
        self._backlog.add_all(self._resources())

    def note_changes(self, changes: Sequence[Change], is_whole: bool) -> None:
        for uid, one in self._reconcilers.items():
            one.gates.note_changes(changes)
            if not is_whole and self._counted.get(uid):
                one.gates.scan_again()
                self.check_all()

    def forget_latest(self) -> None:
        if self._catalog:
            self._catalog.forget_latest()

    async def observe(self) -> Models:
        if self._catalog is None:
            return Models()
        uids = (resource.uid for resource in self._resources())
        edits = (one.edit for one in filter(None, map(self._reconcilers.get, uids)) if one.edit)
        return await self._catalog.models_of(self._resources(), tuple(edits))

    async def reconcile(self, binding: Binding) -> bool:
        """Returns whether any FGAModel was looked at."""
        resources, due = self._resources(), set(self._backlog.take(Kind.MODEL))
        self._forget_all_but(resources, due)
        chosen = [
            r for r in sorted(resources, key=rank) if r.ref in due or self._follows_tuples(r.uid)
        ]
        for ref in (resource.ref for resource in chosen):
            if resource := self._status.context.cache.get(Kind.MODEL, ref):
                one = self._reconciler(resource)
                await one.reconcile(resource, binding, self._catalog if binding.usable else None)
                self._counted[resource.uid] = _count_of(one)
        self._tell_of_neighbours()
        return bool(chosen)

    async def sweep(self, binding: Binding) -> None:
        """Tests that were cut short leave a scratch store, and may never run again."""
        if binding.usable and not (binding.is_observed or self._is_swept or self._scratch.locked()):
            with suppress(OpenFGAError):
                async with self._scratch:
                    await sweep_scratch(binding.usable)
                self._is_swept = True

    def _resources(self) -> list[Resource]:
        found = self._status.context.cache.in_store(Kind.MODEL, self._store)
        return sorted(
            (resource for resource in found if not resource.deleting), key=lambda r: r.ref
        )

    def _reconciler(self, resource: Resource) -> ModelReconciler:
        if resource.uid not in self._reconcilers:
            wake = partial(self._backlog.add, Kind.MODEL, resource.ref)
            gates = Gates(self._status.context, self._planner.snapshot.owners, self._scratch, wake)
            self._reconcilers[resource.uid] = ModelReconciler(self._status, self._planner, gates)
        return self._reconcilers[resource.uid]

    def _forget_all_but(self, resources: list[Resource], due: set[Ref]) -> None:
        for uid in self._reconcilers.keys() - {resource.uid for resource in resources}:
            self._reconcilers.pop(uid).gates.close()
            self._counted.pop(uid, None)
            if self._catalog:
                self._catalog.disown(uid)
        for ref in due - {resource.ref for resource in resources}:
            self._backlog.succeeded(Kind.MODEL, ref)

    def _follows_tuples(self, uid: str) -> bool:
        one = self._reconcilers.get(uid)
        return one is not None and (
            bool(one.edit and one.edit.is_cleared) or self._has_a_new_count(uid)
        )

    def _has_a_new_count(self, uid: str) -> bool:
        return _count_of(self._reconcilers[uid]) != self._counted.get(uid)

    def _tell_of_neighbours(self) -> None:
        """Which of them is the latest concerns them all."""
        store_id = self._catalog.store.id if self._catalog else ""
        live = {r.uid: r.status["modelId"] for r in live_in(store_id, self._resources())}
        if live != self._live_ids and len(live | self._live_ids) > 1:
            self.check_all()
        self._live_ids = live


def _count_of(one: ModelReconciler) -> object:
    return one.gates.stranded.as_status() if one.gates.stranded else None
