"""The models of one store. A model never changes, so each is fetched once."""

import asyncio
import time
from collections.abc import Callable, Mapping, Sequence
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
from fgaops.planning.modules.parts import Parts, recovered
from fgaops.planning.observed.models import (
    Edit,
    Former,
    Models,
    ModelState,
    Settings,
    blocks_in,
    rank,
    renames_in,
)
from fgaops.resources.resource import Resource

_SEARCHED_MODELS = 1000
_RELATIONS_READ_IN_PLACE = 500
"""The rules of a smaller model are worked out when a plan needs them, and at rest none does."""


class Catalog:
    def __init__(self, store: Store) -> None:
        self.store = store
        self.drains_of: LRUCache[str, Json] = LRUCache(16)
        """By a live model's ID, its status fields on drains: for an FGAModel that adopts it."""
        self._in_use: WeakValueDictionary[str, Model] = WeakValueDictionary()
        self._listed_id = ""
        self._latest: StoredModel | None = None
        self._knows_latest = False
        self._digests: dict[str, str] = {}
        self._unseen: TTLCache[str, Model] = TTLCache(1000, LONGEST_LAG_SECONDS)
        """By ID: those that we wrote, and that a read replica does not show yet."""
        self._searches: LRUCache[tuple[str, ...], str | None] = LRUCache(4)
        self._settings: dict[tuple[str, int], Settings] = {}
        self._since: tuple[object, float] = None, 0
        self._parts: tuple[str, Parts] = "", {}

    def forget_latest(self) -> None:
        self._knows_latest = False

    async def latest(self) -> StoredModel | None:
        if not self._knows_latest:
            listed = await self.store.latest_model_id() or ""
            if listed < self._listed_id:
                self._in_use.clear()  # the datastore was restored from a backup
            self._listed_id = listed
            # It exists, and status vouches for what it holds: so it need not be fetched.
            if listed and (model := BY_DIGEST.get(self._digests.get(listed, ""))):
                self._in_use.setdefault(listed, model)
            self._latest = await self._stored(max([listed, *self._unseen]))
            for shown in [model_id for model_id in self._unseen if model_id <= listed]:
                self._in_use[shown] = self._unseen.pop(shown)
            self._knows_latest = True
        return self._latest

    async def get(self, model_id: str) -> Model | None:
        model = self._in_use.get(model_id) or self._unseen.get(model_id)
        if model is None and (fetched := await self.store.model(model_id)):
            if (model := BY_DIGEST.get(fetched.digest)) is None:
                model = BY_DIGEST.setdefault(fetched.digest, fetched.packed())
                if fetched.relation_count > _RELATIONS_READ_IN_PLACE:
                    await asyncio.to_thread(Rules.of, model)
            self._in_use[model_id] = model
        return model

    async def live_for(self, status: Json) -> StoredModel | None:
        """The model that an FGAModel has live in this store, if it still exists."""
        is_here = "modelId" in status and status.get("storeId") == self.store.id
        self._digests |= {status["modelId"]: status.get("digest", "")} if is_here else {}
        await self.latest()  # notices a restored datastore
        return await self._stored(status["modelId"] if is_here else None)

    def settings(self, resource: Resource) -> Settings:
        return self._settings.get((resource.uid, resource.generation)) or Settings.of(resource)

    async def models_of(
        self,
        store: Resource | None,
        resources: Sequence[Resource],
        edits: Mapping[str, Edit],
        now: float,
    ) -> Models:
        """`edits` are by the FGAModel's name."""
        self._settings = {(r.uid, r.generation): self.settings(r) for r in resources}
        self._digests = {r.status.get("modelId", ""): r.status.get("digest", "") for r in resources}
        states = [await self._state(r, edits.get(r.ref.name)) for r in sorted(resources, key=rank)]
        newest, latest = await self.latest(), await self.latest_but_bridges()
        ours = {r.status.get(field) for r in resources for field in ("modelId", "successorModelId")}
        record = store.status if store else {}
        pending = record.get("pendingModels", ())
        is_ours = latest is not None and (latest.id in ours or latest.model.digest in pending)
        if (mark := (newest and newest.id, [s.live.id for s in states if s.live])) != self._since[
            0
        ]:
            self._since = mark, now
        bridge = newest if newest != latest else None
        return Models(
            tuple(states),
            self._shown(latest),
            self._shown(bridge),
            is_ours,
            self._since[1],
            blocks_in(record),
        )

    async def _state(self, resource: Resource, edit: Edit | None) -> ModelState:
        status, settings = resource.status, self.settings(resource)
        live, formers = await self.live_for(status), list[Former]()
        for entry, until in settings.drains(status) if live else ():
            self.drains_of[status["modelId"]] = {
                f: status.get(f) for f in ("formerModels", "renames")
            }
            if stored := await self._stored(entry["modelId"]):
                formers.append(Former(stored, until, until is not None and until <= time.time()))
        return ModelState(
            resource.ref.name,
            live,
            edit,
            tuple(formers),
            settings.renames,
            renames_in(status),
            settings.blocks,
            resource.has_new_request,
            settings.is_suspended,
            settings.migrates,
        )

    async def find_equal(self, model: Model, newer_than: str = "") -> str | None:
        """An older one is no use: clients that ask for the latest would not get it."""
        latest = await self.latest()
        for model_id, known in (*filter(None, [latest]), *self._unseen.items()):
            if model_id > newer_than and known.digest == model.digest:
                return model_id
        if latest is None or latest.id <= newer_than:
            return None
        return await self._search(
            model.digest, lambda other: other.digest == model.digest, newer_than
        )

    async def write(self, model: Model) -> str:
        self._knows_latest = False
        self._unseen[model_id := await self.store.write_model(model)] = model
        return model_id

    async def require_shown(self, model_id: str) -> None:
        """Until then no call can name it."""
        await self.latest()
        if model_id in self._unseen:
            raise LagError(f"waiting for OpenFGA's read replica to show model {model_id}")

    def _shown(self, stored: StoredModel | None) -> StoredModel | None:
        return stored._replace(id="") if stored and stored.id in self._unseen else stored

    async def _stored(self, model_id: str | None) -> StoredModel | None:
        model = await self.get(model_id) if model_id else None
        return StoredModel(model_id, model) if model_id and model else None

    async def latest_but_bridges(self) -> StoredModel | None:
        if (latest := await self.latest()) and is_bridge(latest.model):
            return await self._stored(await self._search("", lambda model: not is_bridge(model)))
        return latest

    async def latest_parts(self) -> Parts:
        """A new FGAModel over an old store must not drop the FGAModules that it has yet to meet."""
        if (latest := await self.latest_but_bridges()) is None:
            return {}
        if latest.id != self._parts[0]:
            own = await self.store.model(latest.id)  # the shared copy may be another store's
            self._parts = latest.id, recovered(own) if own else {}
        return self._parts[1]

    async def _search(
        self, name: str, matches: Callable[[Model], bool], newer_than: str = ""
    ) -> str | None:
        if (search := (self._listed_id, name, newer_than)) not in self._searches:
            found, searched = None, 0
            async with aclosing(self.store.models()) as models:
                async for stored in models:
                    if stored.id <= newer_than or (searched := searched + 1) > _SEARCHED_MODELS:
                        break
                    if matches(stored.model):
                        found = stored.id
                        break
            self._searches[search] = found
        return self._searches[search]
