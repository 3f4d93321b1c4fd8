"""Takes a compiled model through its gates and into the live store."""

import time
from dataclasses import dataclass, replace

from fgaops.cluster.clock import timestamp
from fgaops.cluster.events import Happening
from fgaops.connections.catalog import Catalog
from fgaops.language.bridge import bridge
from fgaops.language.changes import NO_MODEL, describe_changes, may_strand_tuples
from fgaops.language.documents import Json
from fgaops.language.model import Model, StoredModel
from fgaops.planning import stranded
from fgaops.planning.candidate import Candidate, needs_edit
from fgaops.planning.lineup import rank
from fgaops.planning.models import Edit
from fgaops.planning.planner import Planner
from fgaops.planning.rollout import needs_bridge, wait_before_switch
from fgaops.reconcile.attempt import Attempt
from fgaops.reconcile.jobs import PendingError
from fgaops.reconcile.models.gates import Gates, refusals
from fgaops.resources.conditions import NotReadyError, Reason, listed, wrong
from fgaops.resources.model import MAX_FORMER_MODELS, ModelSpec
from fgaops.resources.names import Kind


@dataclass
class Release:
    attempt: Attempt
    spec: ModelSpec
    candidate: Candidate
    catalog: Catalog
    gates: Gates
    planner: Planner
    edit: Edit | None
    """None if the model is live already. The steps keep it up to date for the tuples' sake."""

    def pass_tests(self) -> None:
        resource, spec = self.attempt.resource, self.spec
        run = resource.status.get("tests", {})
        if not spec.tests:
            self.attempt.fields["tests"] = None
            run = {}
        if spec.tests and (
            run.get("digest") != self.candidate.tests_digest or resource.has_new_request
        ):
            run = self.attempt.fields["tests"] = self._test()
        elif not spec.tests and self.edit and self.candidate.doubts:
            self._test()  # for the server's verdict, before a scan or a live write
        else:
            self.gates.stop_testing()
        if "failure" in run:
            raise NotReadyError(needs_edit(spec, Reason.TESTS_FAILED, run["failure"]))

    async def go_live(self, edit: Edit, live: StoredModel | None) -> str:
        """Returns the candidate's ID in the live store, writing it only if it must."""
        model = self.candidate.model
        equal_id, former = await self.catalog.weigh(model, live)
        equal_id = None if self._was_displaced(equal_id) else equal_id
        self.edit = replace(edit, cleared_at=None)
        self._pass_stranding(former.model if former else None)
        stand_in = StoredModel(equal_id, model) if equal_id else edit.bridge
        cleared_at = edit.cleared_at or time.monotonic()
        self.edit = replace(edit, cleared_at=cleared_at, is_held=False, bridge=stand_in)
        if self.edit.shift:
            await self._wait_for_tuples(self.edit, edit.bases[0])
        with refusals(self.spec, self.candidate):
            model_id = equal_id or await self.catalog.write(model, self.attempt.resource.uid)
        self._note_switch(model_id, former)
        self._announce(model_id, adopted=bool(equal_id))
        self.edit = None
        return model_id

    async def find_in_store(self, live: StoredModel | None) -> StoredModel | None:
        """In place of the tests and of going live, which both write, under Observe."""
        self.gates.stop_testing()
        if self.edit is None:
            return live
        model = self.candidate.model
        equal_id, former = await self.catalog.weigh(model, live)
        if equal_id is None:
            changes = describe_changes(former.model if former else NO_MODEL, model)
            message = f"would write a model: {listed(changes, len(changes))}"
            raise NotReadyError(wrong(Reason.WOULD_CHANGE, message))
        self.edit = None
        return StoredModel(equal_id, model)

    def _was_displaced(self, model_id: str | None) -> bool:
        """Its FGAModel was deleted, and another has been written over it since."""
        store = self.attempt.resource.store_ref
        siblings = self.attempt.context.cache.in_store(Kind.MODEL, store)
        return any((model_id or "~") <= s.status.get("displacedModelId", "") for s in siblings)

    def _test(self) -> Json:
        return self.gates.test(self.attempt.resource, self.spec, self.candidate, self.catalog.store)

    def _pass_stranding(self, former: Model | None) -> None:
        if former is None or not may_strand_tuples(former, self.candidate.model):
            return
        resource, store = self.attempt.resource, self.catalog.store
        scanned = self.gates.scan(resource, self.candidate.model, former, store)
        if self.spec.breaking_changes == "Block" and (found := scanned.as_status(only_new=True)):
            self.attempt.fields["stranded"] = found | {"held": True}
            message = (
                f"the model would strand {stranded.in_words(found)}."
                " Remove them, or set breakingChanges: Warn"
            )
            raise NotReadyError(wrong(Reason.BREAKING_CHANGE, message))

    async def _wait_for_tuples(self, edit: Edit, base: Model) -> None:
        if edit in self.planner.snapshot.models.edits and needs_bridge(edit, self.planner):
            self.edit = edit = replace(edit, bridge=await self._bridge(base))
        backlog, ref, now = self.attempt.backlog, self.attempt.resource.ref, time.monotonic()
        if edit not in self.planner.snapshot.models.edits:  # the tuples have yet to hear of it
            backlog.add(Kind.MODEL, ref)
            raise PendingError(0)
        if wait := wait_before_switch(edit, self.planner, now):
            if wait.until:
                backlog.add_later(Kind.MODEL, ref, wait.until - now)
            raise NotReadyError(wait.state)

    async def _bridge(self, base: Model) -> StoredModel:
        model, latest = bridge(base, self.candidate.model), await self.catalog.latest()
        if latest and latest.model.digest == model.digest:
            return latest
        preface = "the old and the new relations do not fit one model; edit in two steps: "
        with refusals(self.spec, self.candidate, preface):
            model_id = await self.catalog.write(model, self.attempt.resource.uid)
        self._audit(model_id, "bridge")
        return StoredModel(model_id, model)

    def _audit(self, model_id: str, cause: str) -> None:
        self.attempt.context.audit.model(
            self.catalog.store.id, self.attempt.resource, model_id, cause
        )

    def _note_switch(self, model_id: str, former: StoredModel | None) -> None:
        resource, model, fields = self.attempt.resource, self.candidate.model, self.attempt.fields
        is_rebuilt = resource.status.get("digest") == model.digest
        fields["order"] = rank(resource) if is_rebuilt else None
        if former and may_strand_tuples(former.model, model):
            entry = {"modelId": former.id, "replacedAt": timestamp(precision="milliseconds")}
            formers = [*(self.attempt.status.get("formerModels") or ()), entry]
            fields["formerModels"] = formers[-MAX_FORMER_MODELS:]
        elif model_id in self.catalog.formers_of:  # as when the FGAModel is renamed in a drain
            fields["formerModels"] = self.catalog.formers_of[model_id]

    def _announce(self, model_id: str, *, adopted: bool) -> None:
        events, resource = self.attempt.context.events, self.attempt.resource
        self._audit(model_id, "adopted" if adopted else "declared")
        if "modelId" in resource.status:  # the first one is announced by turning Ready
            message = f"{'adopted' if adopted else 'wrote'} model {model_id}"
            events.post(resource, Happening.MODEL_PUBLISHED, message)
        scanned = self.gates.stranded if self.gates.has_scanned_for(self.candidate.model) else None
        if scanned and (found := scanned.as_status(only_new=True)):
            message = f"model {model_id} strands {stranded.in_words(found)}"
            events.post(resource, Happening.TUPLES_STRANDED, message, warning=True)
