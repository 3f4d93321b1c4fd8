"""The models of one store. A model never changes, so each is fetched once."""

from cachetools import LRUCache

from fgaops.language.documents import Json
from fgaops.language.model import Model
from fgaops.openfga.store import Store, StoredModel

_SEARCHED_MODELS = 1000


class Catalog:
    def __init__(self, store: Store) -> None:
        self.store = store
        self._models: LRUCache[str, Model] = LRUCache(maxsize=16)
        self._latest: StoredModel | None = None
        self._knows_latest = False

    def forget_latest(self) -> None:
        self._knows_latest = False

    async def latest(self) -> StoredModel | None:
        if not self._knows_latest:
            before, self._latest = self._latest, await self.store.latest_model()
            self._knows_latest = True
            if before and (self._latest is None or self._latest.id < before.id):
                self._models.clear()  # the datastore was restored from a backup
            if self._latest:
                self._models.setdefault(*self._latest)
        return self._latest

    async def get(self, model_id: str) -> Model | None:
        if model_id not in self._models and (model := await self.store.model(model_id)):
            self._models[model_id] = model
        return self._models.get(model_id)

    async def named_in(self, status: Json) -> tuple[str | None, Model | None]:
        """The ID that an FGAModel has live in this store, and the model if it still exists."""
        model_id = status.get("modelId") if status.get("storeId") == self.store.id else None
        return model_id, await self.get(model_id) if model_id else None

    async def weigh(
        self, model: Model, live_id: str | None, live: Model | None
    ) -> tuple[str | None, Model | None]:
        """The ID of an equal model to adopt, and the model that `model` would take over from."""
        equal_id = await self._find_equal(model, newer_than=live_id)
        if live is None and equal_id is None and (latest := await self.latest()):
            return None, latest.model
        return equal_id, live

    async def _find_equal(self, model: Model, newer_than: str | None) -> str | None:
        """An older one is no use: clients that ask for the latest would not get it."""
        latest = await self.latest()
        if latest is None or latest.id == newer_than:
            return None
        if latest.model.digest == model.digest:
            return latest.id
        searched = 0
        async for stored in self.store.models():
            if stored.id == newer_than or (searched := searched + 1) > _SEARCHED_MODELS:
                break
            if stored.model.digest == model.digest:
                return stored.id
        return None

    async def write(self, model: Model) -> str:
        self._knows_latest = False  # if the reply is lost
        model_id = await self.store.write_model(model)
        self._models[model_id] = model
        self._latest, self._knows_latest = StoredModel(model_id, model), True
        return model_id
