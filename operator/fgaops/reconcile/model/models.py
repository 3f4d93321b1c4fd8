"""All FGAModels of one store, and which model its tuples are written under."""

from collections.abc import Collection
from contextlib import suppress

from fgaops.language.fit import misfit
from fgaops.language.tuples import Key
from fgaops.openfga.errors import OpenFGAError
from fgaops.openfga.store import StoredModel
from fgaops.reconcile.backlog import Backlog
from fgaops.reconcile.context import Context
from fgaops.reconcile.model.catalog import Catalog
from fgaops.reconcile.model.reconciler import ModelReconciler
from fgaops.reconcile.model.scratch import sweep_scratch
from fgaops.reconcile.model.stranded import IsOutgoing
from fgaops.reconcile.store.binding import Binding
from fgaops.resources.names import Kind, Ref
from fgaops.resources.resource import Resource


class Models:
    def __init__(
        self, context: Context, backlog: Backlog, store: Ref, is_outgoing: IsOutgoing
    ) -> None:
        self._context = context
        self._backlog = backlog
        self._store = store
        self._is_outgoing = is_outgoing
        self._reconcilers: dict[Ref, ModelReconciler] = {}
        self._catalog: Catalog | None = None
        self._swept = False

    def rebind(self, binding: Binding) -> None:
        self._catalog = Catalog(binding.store) if binding.store else None
        self._swept = False
        self.check_all()

    def check_all(self) -> None:
        self._backlog.add_all(self._resources())

    def reconsider_held(self) -> None:
        """Some tuples are on their way out, which may be all that a held model waits for."""
        self._backlog.add_all(
            r for r in self._resources() if r.status.get("stranded", {}).get("held")
        )

    async def note_revoked(self, keys: Collection[Key]) -> None:
        for resource in self._resources():
            if "stranded" in resource.status and resource.ref in self._reconcilers:
                live = await self.for_tuples(resource.ref.name)
                if live and any(misfit(live.model, key, None) for key in keys):
                    self._reconcilers[resource.ref].should_recount = True
                    self._backlog.add(Kind.MODEL, resource.ref)

    async def reconcile(self, binding: Binding) -> None:
        if self._catalog:
            self._catalog.forget_latest()
        catalog = self._catalog if binding.writable else None
        before = self._live_ids()
        for ref in self._backlog.take(Kind.MODEL):
            resource = self._context.cache.get(Kind.MODEL, ref)
            if resource is None or resource.deleting or resource.store != self._store:
                self._reconcilers.pop(ref, None)
                self._backlog.succeeded(Kind.MODEL, ref)
                continue
            if ref not in self._reconcilers:
                self._reconcilers[ref] = ModelReconciler(
                    self._context, self._backlog, self._is_outgoing
                )
            await self._reconcilers[ref].reconcile(resource, binding, catalog)
        if self._live_ids() != before:
            self._backlog.add_all(r for r in self._resources() if "newerModelId" in r.status)

    async def sweep(self, binding: Binding) -> None:
        """Tests that were cut short leave a scratch store, and may never run again."""
        if binding.writable and not self._swept:
            with suppress(OpenFGAError):
                await sweep_scratch(binding.writable)
                self._swept = True

    async def for_tuples(self, name: str | None) -> StoredModel | None:
        """The live model of the FGAModel `name`; without one, the store's default."""
        if self._catalog is None:
            return None
        live = self._live_ids()
        if name is None and not live:
            return await self._catalog.latest()
        model_id = max(live.values()) if name is None else live.get(name)
        model = await self._catalog.get(model_id) if model_id else None
        return StoredModel(model_id, model) if model_id and model else None

    @property
    def follows_latest(self) -> bool:
        return not self._live_ids()

    def _resources(self) -> list[Resource]:
        return self._context.cache.in_store(Kind.MODEL, self._store)

    def _live_ids(self) -> dict[str, str]:
        return {
            resource.ref.name: resource.status["modelId"]
            for resource in self._resources()
            if self._catalog and resource.status.get("storeId") == self._catalog.store.id
        }
