"""From a model's name or labels to the store and model that answer for it."""

import asyncio
import math
import time
from collections.abc import Callable
from typing import NamedTuple

from cachetools import LRUCache, TTLCache

from fgaops.cluster.cache import Cache
from fgaops.connections.servers import Servers
from fgaops.gateway.config import ModelChoice
from fgaops.gateway.replies import ApiError
from fgaops.language.changes import may_strand_tuples
from fgaops.language.model import Model
from fgaops.language.rules import Rules
from fgaops.openfga.pool import Pool
from fgaops.openfga.store import Store
from fgaops.planning.observed.models import Settings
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
    formers: tuple[tuple[str, float | None], ...] = ()
    """The IDs of replaced models, newest first, each with the end of its drain."""

    @property
    def draining(self) -> list[str]:
        return [model_id for model_id, until in self.formers if (until or math.inf) > time.time()]


class Directory:
    def __init__(self, cache: Cache, servers: Servers, pool: Pool) -> None:
        self._cache = cache
        self._servers = servers
        self._pool = pool
        self._targets: TTLCache[ModelChoice, Target] = TTLCache(10_000, _CREDENTIAL_FILE_SECONDS)
        self._models: LRUCache[tuple[str, str], Model] = LRUCache(maxsize=256)
        self._fetching: dict[tuple[str, str], asyncio.Task[Model | None]] = {}

    def forget_targets(self) -> None:
        self._targets.clear()

    def store_of(self, target: Target) -> Resource:
        if (store := self._cache.get(Kind.STORE, target.store_ref)) is None:
            raise ApiError(503, "model_not_ready", f"FGAStore {target.store_ref} is gone")
        return store

    def model_resource(self, target: Target) -> Resource:
        return self.resource(ModelChoice(namespace=target.model.namespace, name=target.model.name))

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

    async def choose(
        self, live: Target, model_id: str | None, *wishes: Callable[[Model], object]
    ) -> Target:
        """The model that a request names. Else the first to meet a wish: live, then draining."""
        if model_id:
            return await self._pinned(live, model_id)
        formers = [live._replace(model_id=former) for former in live.draining]
        for wish in wishes if formers else ():
            for target in (live, *formers):
                if (model := await self._find(target)) and wish(model):
                    return target
        return live

    async def _pinned(self, live: Target, model_id: str) -> Target:
        target = live._replace(model_id=model_id)
        if model_id == live.model_id or model_id in live.draining:
            return target
        if (model := await self._find(target)) is None:
            raise ApiError(404, "model_not_found", f"the store has no model {model_id}")
        models = self._cache.in_store(Kind.MODEL, live.store_ref)
        is_live = any(other.status.get("modelId") == model_id for other in models)
        marks = Settings.of(self.model_resource(live)).blocks
        # A mark that it lacks may be one of its own relations, renamed.
        lacks_a_mark = any(name not in model.types.get(of, ()) for of, name in marks)
        now = await self.model(live)
        has_lost_bans = Rules.of(model).blocks_unknown_to(Rules.of(now))
        if not is_live and (has_lost_bans or (lacks_a_mark and may_strand_tuples(model, now))):
            message = f"model {model_id} reads blocks that nobody keeps any more; use a later one"
            raise ApiError(409, "model_retired", message)
        return target

    async def model(self, target: Target) -> Model:
        if (model := await self._find(target)) is None:
            raise ApiError(500, "model_missing", f"OpenFGA has no model {target.model_id}")
        return model

    async def _find(self, target: Target) -> Model | None:
        if model := self._models.get(place := (target.store.id, target.model_id)):
            return model
        if place not in self._fetching:
            self._fetching[place] = task = asyncio.create_task(self._fetch(target, place))
            task.add_done_callback(lambda done: done.cancelled() or done.exception())
        # A caller who gives up leaves the model for the next.
        return await asyncio.shield(self._fetching[place])

    async def _fetch(self, target: Target, place: tuple[str, str]) -> Model | None:
        try:
            if model := await target.store.model(target.model_id):
                self._models[place] = model
            return model
        finally:
            del self._fetching[place]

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
        formers = [(e["modelId"], until) for e, until in Settings.of(model).drains(model.status)]
        return Target(live, model.status["modelId"], model.ref, store.ref, (*formers[::-1],))
