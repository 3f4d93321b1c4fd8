"""Keeps the newest FGAModel the store's latest model, unless someone else has written since."""

import time
from dataclasses import dataclass

from fgaops.cluster.events import Happening
from fgaops.connections.catalog import Catalog
from fgaops.language.bridge import is_bridge
from fgaops.language.model import StoredModel
from fgaops.planning.lineup import live_in, rank
from fgaops.reconcile.attempt import Attempt
from fgaops.resources.names import Kind


@dataclass
class Latest:
    _vacant_since: float | None = None

    async def keep(
        self,
        attempt: Attempt,
        catalog: Catalog,
        live: StoredModel,
        *,
        is_edited: bool,
        may_write: bool,
    ) -> str:
        """Returns the ID to have live: a new one if the model had to be written again."""
        resource, latest = attempt.resource, await catalog.latest()
        models = attempt.context.cache.in_store(Kind.MODEL, resource.store_ref)
        others = [model for model in models if model.uid != resource.uid and not model.deleting]
        live_others = live_in(catalog.store.id, others)
        own_rank = attempt.status.get("order") or live.id
        is_newest = all(rank(other) <= own_rank for other in live_others)
        vacant_since, self._vacant_since = self._vacant_since, None
        successor = newer = None
        if catalog.disowned_id > max(live.id, latest.id if latest else "") or (
            latest and latest.id == catalog.disowned_id != live.id
        ):  # an edit was taken back while a read replica did not show its model yet
            must_write = is_newest
        elif latest is None or latest.id == live.id:
            must_write = False
        elif any(other.status["modelId"] == latest.id for other in live_others):
            successor, must_write = latest.id, is_newest
        elif is_bridge(latest.model):
            must_write = is_newest and not is_edited and all(other.is_ready for other in others)
        elif latest.id == resource.status.get("successorModelId"):  # its FGAModel is gone
            self._vacant_since = vacant_since or time.monotonic()
            successor, must_write = latest.id, is_newest and self._has_waited(attempt)
        else:
            newer, must_write = latest.id, resource.has_new_request
        if must_write and may_write:
            attempt.fields |= {"successorModelId": None, "newerModelId": None, "order": None}
            if self._vacant_since:
                attempt.fields["displacedModelId"] = successor
            model_id = await catalog.write_again(live, resource.uid)
            attempt.context.audit.model(catalog.store.id, resource, model_id, "latest")
            message = f"wrote model {model_id}, to be the store's latest again"
            attempt.context.events.post(resource, Happening.MODEL_PUBLISHED, message)
            return model_id
        attempt.fields |= {"successorModelId": successor, "newerModelId": newer}
        if newer and newer != resource.status.get("newerModelId"):
            message = f"someone else wrote model {newer}, now the latest; {live.id} stays pinned"
            attempt.context.events.post(resource, Happening.MODEL_SUPERSEDED, message, warning=True)
        return live.id

    def _has_waited(self, attempt: Attempt) -> bool:
        """An FGAModel that is renamed is deleted before it is created."""
        left = (self._vacant_since or 0) + attempt.context.tuning.move_window - time.monotonic()
        if left > 0 and not attempt.resource.has_new_request:
            attempt.backlog.add_later(Kind.MODEL, attempt.resource.ref, left)
            return False
        return True
