"""The models of one store. A model never changes, so each is fetched once."""

import asyncio
from collections.abc import Callable, Container, Sequence
from contextlib import aclosing
from weakref import WeakValueDictionary

from cachetools import LRUCache, TTLCache

from fgaops.language.bridge import is_bridge
from fgaops.language.documents import Json
from fgaops.language.model import Model, StoredModel
from fgaops.language.rules import Rules
from fgaops.openfga.errors import LagError
from fgaops.openfga.store import LONGEST_LAG_SECONDS, Store
from fgaops.planning.candidate import BY_DIGEST
from fgaops.planning.lineup import formers_of, live_in
from fgaops.planning.models import Drain, Edit, Models
from fgaops.resources.resource import Resource

_SEARCHED_MODELS = 1000


class Catalog:
    def __init__(self, store: Store) -> None:
        self.store = store
        self._in_use: WeakValueDictionary[str, Model] = WeakValueDictionary()
        self._latest: StoredModel | None = None
        self._knows_latest = False
        self._digests: dict[str, str] = {}
        self._unseen: TTLCache[str, StoredModel] = TTLCache(1000, LONGEST_LAG_SECONDS)
        """By the UID of the FGAModel that wrote it, and has yet to be told its ID."""
        self.disowned_id = ""
        self._searched: object = None
        self._found: str | None = None
        self.formers_of: LRUCache[str, list[Json]] = LRUCache(16)
        """By the ID of the model that replaced them, for an FGAModel that adopts it."""

    def forget_latest(self) -> None:
        self._knows_latest = False

    async def latest(self) -> StoredModel | None:
        if not self._knows_latest:
            model_id = await self.store.latest_model_id()
            if any(new.id == model_id for new in self._unseen.values()):
                return self._latest  # until `write` has told its caller
            if self._latest and (model_id or "") < self._latest.id:
                self._in_use.clear()  # the datastore was restored from a backup
            # It exists, and status vouches for what it holds: so it need not be fetched.
            if model_id and (model := BY_DIGEST.get(self._digests.get(model_id, ""))):
                self._in_use.setdefault(model_id, model)
            self._latest = await self._stored(model_id)
            self._knows_latest = True
        return self._latest

    async def get(self, model_id: str) -> Model | None:
        if (model := self._in_use.get(model_id)) is None and (
            fetched := await self.store.model(model_id)
        ):
            if (model := BY_DIGEST.get(fetched.digest)) is None:
                model = BY_DIGEST.setdefault(fetched.digest, fetched.packed())
                await asyncio.to_thread(Rules.of, model)
            self._in_use[model_id] = model
        return model

    async def live_for(self, status: Json) -> StoredModel | None:
        """The model that an FGAModel has live in this store, if it still exists."""
        await self.latest()  # notices a restored datastore
        return await self._stored(
            status.get("modelId") if status.get("storeId") == self.store.id else None
        )

    async def models_of(self, resources: Sequence[Resource], edits: tuple[Edit, ...]) -> Models:
        live, drains = {}, []
        recorded = live_in(self.store.id, resources)
        self._digests = {r.status["modelId"]: r.status.get("digest", "") for r in recorded}
        await self.latest()
        for resource in recorded:
            if stored := await self._stored(resource.status["modelId"]):
                live[resource.ref.name] = stored
            if entries := resource.status.get("formerModels"):
                self.formers_of[resource.status["modelId"]] = entries
            for entry, until in formers_of(resource):
                if model := await self.get(entry["modelId"]):
                    drains.append(
                        Drain(
                            resource.ref.name,
                            entry["modelId"],
                            model,
                            f"{until:%Y-%m-%dT%H:%M:%SZ}",
                        )
                    )
        default = next(reversed(live.values()), None) or await self._latest_but_bridges()
        return Models(live, default, edits, tuple(drains))

    async def weigh(
        self, model: Model, live: StoredModel | None
    ) -> tuple[str | None, StoredModel | None]:
        """The ID of an equal model to adopt, and the model that `model` would take over from."""
        equal_id = await self._find_equal(model, newer_than=live.id if live else None)
        if live is None and equal_id is None:
            return None, await self._latest_but_bridges()
        return equal_id, live

    async def write(self, model: Model, writer: str) -> str:
        """Raises LagError until the store shows the model. Asking again writes no second one."""
        self._knows_latest = False
        self.disown(writer, unless=(model.digest,))
        equal = (new for new in self._unseen.values() if new.model.digest == model.digest)
        if (new := next(equal, None)) is None:
            new = self._unseen[writer] = StoredModel(await self.store.write_model(model), model)
        listed = await self.store.latest_model_id() or ""
        if listed < new.id:
            raise LagError(f"waiting for OpenFGA's read replica to show model {new.id}")
        for uid in [uid for uid, other in self._unseen.items() if other.id == new.id]:
            del self._unseen[uid]
        self._in_use[new.id] = model
        self._latest, self._knows_latest = new, listed == new.id
        return new.id

    async def write_again(self, stored: StoredModel, writer: str) -> str:
        """As this store has it: the shared copy may have another store's file names."""
        if (own := await self.store.model(stored.id)) is None:
            raise LagError(f"waiting for OpenFGA's read replica to show model {stored.id}")
        return await self.write(own, writer)

    def disown(self, writer: str, unless: Container[str | None] = ()) -> None:
        """For an FGAModel that no longer waits for the model that it wrote."""
        if (new := self._unseen.get(writer)) and new.model.digest not in unless:
            self.disowned_id = max(self.disowned_id, self._unseen.pop(writer).id)

    async def _stored(self, model_id: str | None) -> StoredModel | None:
        model = await self.get(model_id) if model_id else None
        return StoredModel(model_id, model) if model_id and model else None

    async def _latest_but_bridges(self) -> StoredModel | None:
        if (latest := await self.latest()) and is_bridge(latest.model):
            return await self._stored(await self._search(lambda model: not is_bridge(model), None))
        return latest

    async def _find_equal(self, model: Model, newer_than: str | None) -> str | None:
        """An older one is no use: clients that ask for the latest would not get it."""
        latest = await self.latest()
        if latest is None or latest.id == newer_than:
            return None
        if latest.model.digest == model.digest:
            return latest.id
        if self._searched != (searched := (latest.id, model.digest, newer_than)):
            self._found = await self._search(lambda other: other.digest == model.digest, newer_than)
            self._searched = searched
        return self._found

    async def _search(self, matches: Callable[[Model], bool], newer_than: str | None) -> str | None:
        searched = 0
        async with aclosing(self.store.models()) as models:
            async for stored in models:
                if stored.id == newer_than or (searched := searched + 1) > _SEARCHED_MODELS:
                    break
                if matches(stored.model):
                    return stored.id
        return None
