"""What an FGAModel must get through: the compiler, its tests, and the scan for stranded tuples.

Each is a job beside the passes. Until one has ended, asking for its result raises PendingError.
"""

import asyncio
import math
import time
from collections.abc import Callable, Coroutine, Iterable, Iterator, Set
from contextlib import contextmanager
from functools import partial
from itertools import count
from typing import Any, TypeVar, cast

from fgaops.language.documents import Json
from fgaops.language.model import Model
from fgaops.openfga.errors import RefusedError, UnavailableError
from fgaops.openfga.store import Change, Store
from fgaops.planning.candidate import (
    Candidate,
    candidate_of,
    excess_of_tests,
    files_of,
    known_candidate,
    needs_edit,
)
from fgaops.planning.desired.managed import Managed
from fgaops.planning.desired.migration import Moves
from fgaops.planning.observed.owners import Owners
from fgaops.planning.sources import size_with_sources, version_with_sources
from fgaops.planning.stranded import Stranded, moves_to_expect
from fgaops.reconcile.context import Context
from fgaops.reconcile.jobs import Job, PendingError
from fgaops.reconcile.models.testing import Tally, TestRunner
from fgaops.reconcile.observe.scans import scan_for_stranded
from fgaops.reconcile.scratch import scratch_store
from fgaops.resources.conditions import NotReadyError, Reason, listed, stalled, wrong
from fgaops.resources.inventory import retained_in
from fgaops.resources.model import ModelSpec
from fgaops.resources.names import REQUESTED_AT, Kind
from fgaops.resources.resource import Resource

T = TypeVar("T")

COMPILING = "compiling"
SCANNING = "reading the store for tuples that the model would strand"
ADMITTING = "trying the changes of its FGAModules"
_COMPILED_IN_PLACE_BYTES = 4096
_LOOKED_UP_IN_PLACE_BYTES = 65_536
_SLOW_SECONDS, _SLOW_TRIES = 2, 2


class Gates:
    def __init__(
        self, context: Context, owners: Owners, scratch: asyncio.Lock, wake: Callable[[], None]
    ) -> None:
        self.progress = ""
        """What the job that was last asked for is doing."""
        self.stranded: Stranded | None = None
        self.refusal: str | None = None
        """For a trial: what the live store has said to its model."""
        self.forbidden: str | None = None
        """For a trial: why there can be no scratch store."""
        self._context = context
        self._wake = wake
        self._trials: dict[str, Gates] = {}
        self._owners = owners
        self._scratch = scratch
        self._compiling: Job[Any] = Job(wake)
        self._testing: Job[Json] = Job(wake)
        self._scanning: Job[Stranded] = Job(wake)
        self._tally = Tally()
        self._scanned: Stranded | None = None
        self._scans = 0
        self._first_text: tuple[object, bool] | None = None

    def close(self) -> None:
        for job in (self._compiling, self._testing, self._scanning):
            job.cancel()
        self.keep_trials(set())

    def for_trial(self, candidate: Candidate) -> "Gates":
        """Gates of its own, which keep their outcomes while others are tried."""
        if (key := candidate.tests_digest) not in self._trials:
            self._trials[key] = Gates(self._context, self._owners, self._scratch, self._wake)
        return self._trials[key]

    def keep_trials(self, digests: Set[str]) -> None:
        for key in self._trials.keys() - digests:
            self._trials.pop(key).close()

    def compile(self, resource: Resource, spec: ModelSpec) -> Candidate:
        cache = self._context.cache
        files, size = files_of(cache, resource, spec), size_with_sources(cache, resource)
        known = size <= _LOOKED_UP_IN_PLACE_BYTES and known_candidate(spec, files)
        version = version_with_sources(cache, resource)
        if known:
            return self.in_thread(resource, version, lambda: known, size=0)
        return self.in_thread(resource, version, partial(candidate_of, spec, files), size)

    @property
    def is_compiling(self) -> bool:
        return self._compiling.is_running

    def in_thread(
        self, resource: Resource, key: object, work: Callable[[], T], size: float = math.inf
    ) -> T:
        self._first_text = self._first_text or (key, resource.is_ready)
        is_routine = self._first_text == (key, True)  # as after a restart
        if size <= _COMPILED_IN_PLACE_BYTES:
            self._compiling.cancel()
            return work()
        self.progress = COMPILING
        start = partial(
            self._context.lanes.compile, resource.ref.namespace, work, is_routine=is_routine
        )
        return cast("T", self._compiling.result(key, start))

    def test(self, resource: Resource, spec: ModelSpec, candidate: Candidate, store: Store) -> Json:
        """The value of status.tests. Raises NotReadyError if the server refuses the model."""
        if excess := excess_of_tests(spec):
            raise NotReadyError(stalled(Reason.TOO_LARGE, excess))
        theirs = (test for suite in candidate.suites.values() for test in suite.tests)
        total = sum(test.assertion_count for test in (*spec.tests, *theirs))
        key = candidate.tests_digest, resource.annotations.get(REQUESTED_AT), store
        try:
            return self._testing.result(key, partial(self._test, resource, spec, candidate, store))
        finally:
            self.progress = f"testing: {self._tally.asked:,} of {total:,} assertions"

    def stop_testing(self) -> None:
        self._testing.cancel()

    def scan(
        self, resource: Resource, model: Model, former: Model | None, moves: Moves, store: Store
    ) -> Stranded:
        """While the store is read once more for the same model, the last count stands."""
        self.progress = SCANNING
        books, request = self._books(resource), resource.annotations.get(REQUESTED_AT)
        moves = moves_to_expect(moves, books, store.id)
        key = model.digest, request, moves, store, self._scans

        def start() -> Coroutine[Any, Any, Stranded]:
            return self._scan(
                resource, Stranded(model, former, self.managed(resource), moves), store
            )

        try:
            self.stranded = self._scanning.result(key, start)
        except PendingError:
            if resource.has_new_request or not self.has_scanned_for(model):
                raise
        assert self.stranded
        return self.stranded

    def managed(self, resource: Resource) -> Managed:
        return Managed(self._owners, retained_in(self._books(resource)))

    def _books(self, resource: Resource) -> Json:
        store = self._context.cache.get(Kind.STORE, resource.store_ref)
        return store.status if store else {}

    def has_scanned_for(self, model: Model) -> bool:
        return self.stranded is not None and self.stranded.model.digest == model.digest

    @property
    def counts_stranded(self) -> bool:
        return any(gates._scanned for gates in self._all)

    @property
    def counts(self) -> list[Json]:
        """What its scans have found, as the store is now."""
        found = (gates.stranded.as_status() for gates in self._all if gates.stranded)
        return list(filter(None, found))

    @property
    def _all(self) -> tuple["Gates", ...]:
        return self, *self._trials.values()

    def stop_scanning(self) -> None:
        self._scanning.cancel()
        self.stranded = self._scanned = None

    def scan_again(self) -> None:
        for gates in self._all:
            gates._scans += 1

    def note_changes(self, changes: Iterable[Change]) -> None:
        for stranded in {s for gates in self._all for s in (gates.stranded, gates._scanned) if s}:
            for change in changes:
                if change.written:
                    stranded.note_stored({change.key: change.condition})
                else:
                    stranded.note_deleted(change.key)

    async def _test(
        self, resource: Resource, spec: ModelSpec, candidate: Candidate, store: Store
    ) -> Json:
        lanes, tally = self._context.lanes, Tally()
        self._tally = tally
        async with (
            self._scratch,
            lanes.jobs_of(resource.ref.namespace),
            scratch_store(store) as scratch,
        ):
            with refusals(spec, candidate):
                model_id = await _write_to_scratch(scratch, candidate, spec)
            await scratch.wait_for_model(model_id)
            runner = TestRunner(scratch, model_id, lanes.questions_to(store.client), tally)
            await runner.run(spec.tests, spec.test_tuples)
            for whose, suite in candidate.suites.items():
                await runner.run(suite.tests, suite.test_tuples, f"{whose}, ")
        run: Json = {"digest": candidate.tests_digest, "assertions": tally.asked}
        if tally.failed:
            run["failure"] = listed(tally.first_failures, tally.failed, separator="\n")
        if tally.unanswered:
            run["failure"] += f"\nTo run the tests again, set the annotation {REQUESTED_AT}."
        return run

    async def _scan(self, resource: Resource, stranded: Stranded, store: Store) -> Stranded:
        self._scanned = stranded
        async with self._context.lanes.jobs_of(resource.ref.namespace):
            return await scan_for_stranded(store, stranded, self._context.tuning.scan_limit)


async def _write_to_scratch(scratch: Store, candidate: Candidate, spec: ModelSpec) -> str:
    """A team's text that OpenFGA cannot validate in time must not pass for an outage."""
    for tries in count(1):
        started = time.monotonic()
        try:
            return await scratch.write_model(candidate.model)
        except UnavailableError:
            if not spec.allowed_modules or time.monotonic() - started < _SLOW_SECONDS:
                raise
            await scratch.client.get_store(scratch.id)  # or it is an outage after all
            if tries == _SLOW_TRIES:
                break
    message = "OpenFGA ran out of time while it validated the model; simplify its deepest relations"
    raise NotReadyError(wrong(Reason.MODEL_INVALID, message))


@contextmanager
def refusals(
    spec: ModelSpec | None, candidate: Candidate | None, preface: str = ""
) -> Iterator[None]:
    try:
        yield
    except RefusedError as error:
        if not (spec and candidate):
            raise
        # The server does not say where; our own reading of the model may.
        message = preface + "\n".join(map(str, (error, *candidate.doubts[:5])))
        raise NotReadyError(needs_edit(spec, Reason.MODEL_INVALID, message)) from None
