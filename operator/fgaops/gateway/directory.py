"""From a model's name or labels to the store and model that answer for it."""

import asyncio
from typing import NamedTuple

from cachetools import LRUCache, TTLCache

from fgaops.cluster.cache import Cache
from fgaops.connections.servers import Servers
from fgaops.gateway.config import ModelChoice
from fgaops.gateway.replies import ApiError
from fgaops.language.model import Model
from fgaops.openfga.pool import Pool
from fgaops.openfga.store import Store
from fgaops.resources.conditions import NotReadyError, Reason, ready_condition
from fgaops.resources.discovery import matches
from fgaops.resources.names import Kind, Ref
from fgaops.resources.resource import Resource
from fgaops.resources.selectors import Selector
from fgaops.resources.store import StoreSpec

_CREDENTIAL_FILE_SECONDS = 5


class Target(NamedTuple):
    store: Store
    model_id: str
    model: Ref
    store_ref: Ref


class Directory:
    def __init__(self, cache: Cache, servers: Servers, pool: Pool) -> None:
        self._cache = cache
        self._servers = servers
        self._pool = pool
        self._targets: TTLCache[ModelChoice, Target] = TTLCache(10_000, _CREDENTIAL_FILE_SECONDS)
        self._models: LRUCache[str, Model] = LRUCache(maxsize=256)
        self._fetching: dict[str, asyncio.Task[Model | None]] = {}

    def forget_targets(self) -> None:
        self._targets.clear()

    def store_of(self, target: Target) -> Resource:
        if (store := self._cache.get(Kind.STORE, target.store_ref)) is None:
            raise ApiError(503, "model_not_ready", f"FGAStore {target.store_ref} is gone")
        return store

    def in_namespace(self, kind: Kind, namespace: str) -> list[Resource]:
        return [item for item in self._cache.all(kind) if item.ref.namespace == namespace]

    def resource(self, choice: ModelChoice) -> Resource:
        if choice.name:
            named = self._cache.get(Kind.MODEL, Ref(choice.namespace, choice.name))
            found = [named] if named else []
        else:
            selector = Selector.parse(choice.selector or "")
            candidates = self.in_namespace(Kind.MODEL, choice.namespace)
            found = [m for m in candidates if "modelId" in m.status and matches(selector, m)]
        wanted = f"{choice.name or choice.selector} in namespace {choice.namespace}"
        if not found:
            raise ApiError(404, "model_not_found", f"there is no FGAModel {wanted}")
        if len(found) > 1:
            raise ApiError(500, "model_ambiguous", f"{len(found)} FGAModels match {wanted}")
        return found[0]

    def target(self, choice: ModelChoice) -> Target:
        if (target := self._targets.get(choice)) is None:
            target = self._targets[choice] = self._resolve(self.resource(choice))
        return target

    async def model(self, target: Target) -> Model:
        if (model := self._models.get(target.model_id)) is None:
            if target.model_id not in self._fetching:
                self._fetching[target.model_id] = task = asyncio.create_task(self._fetch(target))
                task.add_done_callback(lambda done: done.cancelled() or done.exception())
            # A caller who gives up leaves the model for the next.
            if (model := await asyncio.shield(self._fetching[target.model_id])) is None:
                raise ApiError(500, "model_missing", f"OpenFGA has no model {target.model_id}")
        return model

    async def _fetch(self, target: Target) -> Model | None:
        try:
            if model := await target.store.model(target.model_id):
                self._models[target.model_id] = model
            return model
        finally:
            del self._fetching[target.model_id]

    def _resolve(self, model: Resource) -> Target:
        store = self._cache.get(Kind.STORE, model.store_ref)
        if not (
            store
            and "modelId" in model.status
            and model.status["storeId"] == store.status.get("storeId")
        ):
            raise ApiError(503, "model_not_ready", f"{model} has no live model")
        # A deleted store goes on answering, with grants that nobody maintains.
        if ready_condition(store.status).get("reason") == Reason.STORE_MISSING:
            raise ApiError(500, "store_missing", f"the store of {store} is gone")
        try:
            server = store.spec(StoreSpec).server
            endpoint = self._servers.endpoint(self._cache, store.ref.namespace, server)
            self._servers.require_tenancy(
                store.ref, endpoint.url, store.status.get("storeName", "")
            )
        except NotReadyError as error:
            raise ApiError(500, "store_unusable", f"{store}: {error}") from None
        live = Store(self._pool.client(endpoint), store.status["storeId"])
        return Target(live, model.status["modelId"], model.ref, store.ref)
