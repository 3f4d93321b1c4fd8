"""The one path by which tuples reach a live store."""

import asyncio
import logging
from collections.abc import Callable, Container, Iterable
from contextlib import nullcontext
from dataclasses import dataclass, field

from prometheus_client import Counter

from fgaops.concurrency import for_each
from fgaops.language.rules import Rules
from fgaops.language.tuples import Key
from fgaops.openfga.errors import OpenFGAError, OutageError, UnauthorizedError, UnavailableError
from fgaops.openfga.store import Store
from fgaops.openfga.writer import TupleWriter, stated_limit
from fgaops.planning.operations.kinds import TupleOperation
from fgaops.planning.transactions import Transaction, in_steps

log = logging.getLogger(__name__)

_WRITTEN = Counter("fgaops_tuples_written", "Tuples written to OpenFGA, or found there already.")
_REVOKED = Counter("fgaops_tuples_revoked", "Tuples deleted from OpenFGA, or found gone already.")
_PARALLEL_WRITES = 4
_LEAST_BEFORE_GIVING_WAY = 2000
_LEAST_SHARE = 0.1  # or a stream of news would have a long run spend its time on planning
_NO_NAME, _NO_ID = "fgaops_probe", "fgaops-probe-7c1e5b0a94d3"
_MOST_FAILURES_IN_A_ROW, _REST_SECONDS = 3, 5
MOST_FAILURES = 32
"""After this many tuples have failed alone, the fault is more likely the server's."""


@dataclass
class Writes:
    store: Store
    rules: Rules
    model_id: str | None = None
    """A model to name in a Write that only deletes."""
    succeeded: Container[TupleOperation] = ()
    """The deletions that have a successor."""
    suspects: Container[Key] = ()
    """Tuples that have failed before."""
    is_awaited: Callable[[], bool] = bool
    """Whether a next pass has work that may be urgent. A long run then leaves its rest to that."""
    done: list[TupleOperation] = field(default_factory=list)
    failed: dict[Key, OpenFGAError] = field(default_factory=dict)
    unsafe: list[TupleOperation] = field(default_factory=list)
    _least: float = 0
    _has_given_way: bool = False
    _isolating: asyncio.Lock = field(default_factory=asyncio.Lock)
    _knowing: dict[frozenset[tuple[str, str]], str | None] = field(default_factory=dict)

    async def send(self, operations: list[TupleOperation]) -> None:
        """A tuple that fails by itself ends it after that step: the next plan knows what waits."""
        limit, is_wary = self.store.client.write_limit, bool(self.suspects)
        self._least = max(_LEAST_BEFORE_GIVING_WAY, _LEAST_SHARE * len(operations))
        if is_wary:  # or a few bad tuples in front would pass for a full disk every time
            operations = sorted(operations, key=lambda one: one.key in self.suspects)
        steps, self.unsafe = in_steps(
            operations, self.rules, limit, self.succeeded, is_wary=is_wary
        )
        try:
            if operations and not self.store.client.takes_writes:
                await self._require_a_writable_server(operations[0])
            for step in steps:
                if not self.failed:
                    await for_each(step, self._take_turn, _PARALLEL_WRITES)
        finally:
            self._count()

    async def _take_turn(self, transaction: Transaction) -> None:
        self._has_given_way |= len(self.done) >= self._least and self.is_awaited()
        if not self._has_given_way:
            await self._transact(transaction)

    async def _transact(self, transaction: Transaction, *, is_part: bool = False) -> None:
        patient = not (is_part or any(one.key in self.suspects for one in transaction))
        try:
            if len(self.failed) < MOST_FAILURES:
                await self._write(transaction, patient=patient)
                self.done += transaction
        except OpenFGAError as error:
            if not error.may_be_about_a_tuple:
                raise
            if isinstance(error, UnavailableError) and not is_part:
                await self._require_a_writable_server(transaction[0])
            async with nullcontext() if is_part else self._isolating:
                self._require_some_success()
                await self._isolate(transaction, error)

    def _require_some_success(self) -> None:
        """A full disk takes the probe, and no tuple."""
        errors = [error for error in self.failed.values() if isinstance(error, UnavailableError)]
        if len(errors) >= _MOST_FAILURES_IN_A_ROW and not self.done:
            message = f"the server fails every Write; is its datastore full? {errors[0]}"
            raise OutageError(message, retry_after=_REST_SECONDS)

    async def _require_a_writable_server(self, like: TupleOperation) -> None:
        """Before a tuple is blamed for a 500: deletes one that no store holds."""
        client = self.store.client
        client.takes_writes = True
        model_id = like.model_id or self.model_id or await self.store.latest_model_id() or ""
        # Only access control needs a type and a relation of the model.
        for type_name, relation in ((_NO_NAME, _NO_NAME), like.form[:2]):
            nothing = f"{type_name}:{_NO_ID}"
            try:
                await self.store.write(
                    model_id, {}, [Key(nothing, relation, nothing)], patient=False
                )
            except UnauthorizedError:
                continue
            except UnavailableError as error:
                client.takes_writes = False
                message = f"the server takes no Write; is its datastore read-only? {error}"
                raise OutageError(message, retry_after=error.retry_after) from None
            except OpenFGAError:  # an old server says that it is missing, and so it has looked
                pass
            return

    async def _write(self, transaction: Transaction, *, patient: bool) -> None:
        grants = {one.key: one.condition for one in transaction if one.is_write}
        revokes = [one.key for one in transaction if not one.is_write]
        model_id = next((one.model_id for one in transaction if one.model_id), self.model_id)
        if not (model_id := model_id or await self.store.latest_model_id()):
            return  # with no model, no tuple exists
        try:
            await TupleWriter(self.store, model_id, patient=patient).transact(grants, revokes)
        except UnauthorizedError as error:
            if grants or not error.may_be_about_a_tuple:
                raise
            older = await self._model_that_knows(revokes)
            if older is None or older == model_id:
                raise
            await TupleWriter(self.store, older, patient=patient).transact({}, revokes)

    async def _model_that_knows(self, keys: Iterable[Key]) -> str | None:
        """Under access control, a deletion must name a model that has the tuple's relation."""
        needed = frozenset((key.object.partition(":")[0], key.relation) for key in keys)
        if needed not in self._knowing:
            knowing = (
                stored.id
                async for stored in self.store.models()
                if all(relation in stored.model.types.get(name, ()) for name, relation in needed)
            )
            self._knowing[needed] = await anext(knowing, None)
        return self._knowing[needed]

    async def _isolate(self, transaction: Transaction, error: OpenFGAError) -> None:
        """Send the transaction again in smaller ones, which need a safe order of their own."""
        size = len(transaction)
        if stated := stated_limit(error):
            self.store.client.write_limit = min(stated, size - 1) or 1
        limit = min(stated, size - 1) if stated else (size + 1) // 2
        steps, unsafe = in_steps(transaction, self.rules, limit, self.succeeded, is_wary=True)
        if size == 1 or (unsafe and not stated):
            self.failed |= {one.key: error for one in unsafe or transaction}
            return
        self.unsafe += unsafe
        for step in steps:
            failures = len(self.failed)
            for part in step:
                await self._transact(part, is_part=True)
            if len(self.failed) > failures or failures >= MOST_FAILURES:
                return

    def _count(self) -> None:
        written = sum(one.is_write for one in self.done)
        revoked = len(self.done) - written
        _WRITTEN.inc(written)
        _REVOKED.inc(revoked)
        if self.done:
            log.info("Store %s: wrote %d and revoked %d tuples", self.store.id, written, revoked)
