"""Takes a candidate model through its gates and into the live store."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

from fgaops.cluster.events import Happening
from fgaops.language.changes import may_strand_tuples
from fgaops.language.documents import Json
from fgaops.language.model import Model
from fgaops.openfga.errors import RefusedError
from fgaops.reconcile.attempt import Attempt
from fgaops.reconcile.model import stranded
from fgaops.reconcile.model.catalog import Catalog
from fgaops.reconcile.model.gate import Gate
from fgaops.reconcile.model.scratch import scratch_store
from fgaops.reconcile.model.source import Candidate, needs_edit
from fgaops.resources.conditions import NotReadyError, Reason, bounded, listed, wrong
from fgaops.resources.model import ModelSpec

# A held model is scanned for again and again; this keeps scans to a twentieth of the time.
_REST_PER_SCAN = 20


@dataclass(frozen=True)
class Release:
    attempt: Attempt
    spec: ModelSpec
    candidate: Candidate
    catalog: Catalog
    is_outgoing: stranded.IsOutgoing

    async def make_live(self) -> str:
        """Returns the candidate's ID in the live store, writing it only if it must."""
        model, status = self.candidate.model, self.attempt.resource.status
        await self.catalog.latest()  # notices a restored datastore
        live_id, live = await self.catalog.named_in(status)
        await self._pass_tests()
        if live_id and live and live.digest == model.digest:
            if status.get("stranded", {}).get("held"):
                self.attempt.fields["stranded"] = None
            return live_id
        equal_id, former = await self.catalog.weigh(model, live_id, live)
        found = await self._pass_stranding(former)
        with self._refusals():
            model_id = equal_id or await self.catalog.write(model)
        self.attempt.fields["stranded"] = found
        self._announce(model_id, found, adopted=bool(equal_id))
        return model_id

    async def recount_stranded(self) -> None:
        self.attempt.fields["stranded"] = await self._scan(None)

    async def _pass_tests(self) -> None:
        resource, spec = self.attempt.resource, self.spec
        run = resource.status.get("tests", {})
        if not spec.tests:
            self.attempt.fields["tests"], run = None, {}
            if self.candidate.doubts:  # get the server's verdict before a scan or a live write
                await self._run_tests()
        elif run.get("digest") != self.candidate.tests_digest or resource.has_new_request:
            run = self.attempt.fields["tests"] = await self._run_tests()
        if "failure" in run:
            raise NotReadyError(needs_edit(spec, Reason.TESTS_FAILED, run["failure"]))

    async def _run_tests(self) -> Json:
        async with scratch_store(self.catalog.store) as scratch:
            with self._refusals():
                gate = Gate(scratch, await scratch.write_model(self.candidate.model))
            await gate.run(self.spec.tests, self.spec.test_tuples)
        run: Json = {"digest": self.candidate.tests_digest, "assertions": gate.assertions}
        if failures := [bounded(failure, 780) for failure in gate.failures]:
            run["failure"] = listed(failures, len(failures), separator="\n")
        return run

    async def _pass_stranding(self, live: Model | None) -> Json | None:
        if live is None or not may_strand_tuples(live, self.candidate.model):
            return None
        started = time.monotonic()
        found = await self._scan(live)
        if found and self.spec.breaking_changes == "Block":
            self.attempt.fields["stranded"] = found | {"held": True}
            message = (
                f"the model would strand {stranded.in_words(found)}."
                " Remove them, or set breakingChanges: Warn"
            )
            rest = (time.monotonic() - started) * _REST_PER_SCAN
            raise NotReadyError(wrong(Reason.BREAKING_CHANGE, message), rest)
        return found

    async def _scan(self, old: Model | None) -> Json | None:
        store, limit = self.catalog.store, self.attempt.context.tuning.scan_limit
        new = self.candidate.model
        return await stranded.find_stranded(store, old, new, self.is_outgoing, limit)

    @contextmanager
    def _refusals(self) -> Iterator[None]:
        try:
            yield
        except RefusedError as error:
            # The server does not say where; our own reading of the model may.
            message = "\n".join(map(str, (error, *self.candidate.doubts[:5])))
            raise NotReadyError(needs_edit(self.spec, Reason.MODEL_INVALID, message)) from None

    def _announce(self, model_id: str, found: Json | None, *, adopted: bool) -> None:
        events, resource = self.attempt.context.events, self.attempt.resource
        if "modelId" in resource.status:  # the first one is announced by turning Ready
            message = f"{'adopted' if adopted else 'wrote'} model {model_id}"
            events.post(resource, Happening.MODEL_PUBLISHED, message)
        if found:
            message = f"model {model_id} strands {stranded.in_words(found)}"
            events.post(resource, Happening.TUPLES_STRANDED, message, warning=True)
