"""Carries out an operation on a model, and keeps the record of drains in status."""

import time
from dataclasses import dataclass

from fgaops.cluster.clock import timestamp
from fgaops.cluster.events import Happening
from fgaops.language.changes import NO_MODEL, describe_changes
from fgaops.language.model import Model, StoredModel
from fgaops.openfga.errors import LagError
from fgaops.planning.desired.models import needs_a_drain
from fgaops.planning.observed.models import Models, rank
from fgaops.planning.operations.kinds import Action, ModelOperation
from fgaops.reconcile.attempt import Attempt
from fgaops.reconcile.observe.catalog import Catalog
from fgaops.resources.conditions import NotReadyError, Reason, listed, wrong
from fgaops.resources.model import MAX_FORMER_MODELS
from fgaops.resources.names import Kind

_MOST_PENDING = 8


@dataclass
class Switch:
    attempt: Attempt
    catalog: Catalog
    models: Models

    async def perform(self, operation: ModelOperation) -> None:
        """After a lost reply or a kill it finds its model in the store, and writes no second."""
        model, live = operation.model, self.models.live.get(operation.name)
        assert model
        latest = await self.catalog.latest()
        if operation.action is Action.SWITCH:
            model_id = await self._adoptable(model, live)
            self._note_live(
                await self._write(model, model_id, "declared"), model, live, is_new=not model_id
            )
            return
        equal_id = latest.id if latest and latest.model.digest == model.digest else None
        if operation.action is Action.BRIDGE:
            await self._write(model, equal_id, "bridge")
            return
        # As this store has it: the shared copy may have another store's file names.
        if not (live and (own := await self.catalog.store.model(live.id))):
            raise LagError("waiting for OpenFGA's read replica to show the live model")
        model_id = await self._write(own, equal_id, "latest")
        displaced = self.attempt.resource.status.get("successorModelId")
        self.attempt.fields |= {"modelId": model_id, "order": None}
        self.attempt.fields |= {"displacedModelId": displaced} if displaced else {}
        self._announce(f"wrote model {model_id}, to be the store's latest again")

    async def adopt(self, operation: ModelOperation) -> None:
        """In a store that is only observed."""
        model = operation.target and operation.target.edit.candidate
        live = self.models.live.get(operation.name)
        assert model
        if (model_id := await self._adoptable(model, live)) is None:
            former = live or self.models.default
            changes = describe_changes(former.model if former else NO_MODEL, model)
            message = f"would write a model: {listed(changes, len(changes))}"
            raise NotReadyError(wrong(Reason.WOULD_CHANGE, message))
        self._note_live(model_id, model, live, is_new=False)

    async def _adoptable(self, model: Model, live: StoredModel | None) -> str | None:
        """Not the model of a deleted FGAModel, over which another has been written since."""
        siblings = self.attempt.context.cache.in_store(Kind.MODEL, self.attempt.resource.store_ref)
        displaced = (sibling.status.get("displacedModelId", "") for sibling in siblings)
        return await self.catalog.find_equal(model, max([live.id if live else "", *displaced]))

    def _note_live(
        self, model_id: str, model: Model, live: StoredModel | None, *, is_new: bool
    ) -> None:
        attempt, resource, default = self.attempt, self.attempt.resource, self.models.default
        attempt.fields |= {
            "storeId": self.catalog.store.id,
            "modelId": model_id,
            "digest": model.digest,
        }
        attempt.fields["order"] = (
            rank(resource) if resource.status.get("digest") == model.digest else None
        )
        renames = self.catalog.settings(resource).renames
        if default and not (default.id < model_id and needs_a_drain(default.model, model, renames)):
            default = None
        if former := live or default:
            earlier = (attempt.status.get("formerModels") or ()) if live else ()
            attempt.fields["formerModels"] = [*earlier, {"modelId": former.id}][-MAX_FORMER_MODELS:]
        else:  # as when the FGAModel is renamed in a drain
            attempt.fields |= {"formerModels": None} | self.catalog.drains_of.get(model_id, {})
        if not is_new:
            attempt.context.audit.model(self.catalog.store.id, resource, model_id, "adopted")
        if "modelId" in resource.status:  # the first one is announced by turning Ready
            self._announce(f"{'wrote' if is_new else 'adopted'} model {model_id}")

    async def _write(self, model: Model, model_id: str | None, cause: str) -> str:
        attempt, context = self.attempt, self.attempt.context
        store = context.cache.get(Kind.STORE, attempt.resource.store_ref)
        if model_id is None:
            # A bridge says for itself whose it is, and a first model displaces none.
            if store and self.models.latest and cause != "bridge":
                others = (d for d in store.status.get("pendingModels", ()) if d != model.digest)
                pending = [*others, model.digest][-_MOST_PENDING:]
                await attempt.writer.amend(store, {"pendingModels": pending})
            model_id = await self.catalog.write(model)
            context.audit.model(self.catalog.store.id, attempt.resource, model_id, cause)
        await self.catalog.require_shown(model_id)
        return model_id

    def _announce(self, message: str) -> None:
        self.attempt.context.events.post(self.attempt.resource, Happening.MODEL_PUBLISHED, message)


async def start_drains(attempt: Attempt, catalog: Catalog, live: Model) -> None:
    """The live ID has been published."""
    entries, renames = [], catalog.settings(attempt.resource).renames
    for entry in attempt.status.get("formerModels", ()):
        if "replacedAt" in entry:
            entries.append(entry)
        elif (old := await catalog.get(entry["modelId"])) and needs_a_drain(old, live, renames):
            entries.append(entry | {"replacedAt": timestamp(precision="milliseconds")})
    attempt.fields["formerModels"] = entries or None


def end_drains(attempt: Attempt, catalog: Catalog) -> None:
    running, resource = [], attempt.resource
    for entry, until in catalog.settings(resource).drains(attempt.status):
        if until is None or until > time.time():
            running.append(entry)
        if until and until > time.time():
            attempt.backlog.add_later(Kind.MODEL, resource.ref, until - time.time())
    attempt.fields["formerModels"] = running or None
