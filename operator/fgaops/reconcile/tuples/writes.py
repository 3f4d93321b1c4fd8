"""The one path by which tuples reach a live store."""

import logging
import time
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

from prometheus_client import Counter

from fgaops.concurrency import for_each
from fgaops.language.rules import Rules
from fgaops.language.tuples import Key
from fgaops.openfga.errors import OpenFGAError, RefusedError, UnauthorizedError
from fgaops.openfga.store import Store
from fgaops.openfga.writer import TupleWriter, stated_limit
from fgaops.planning.changes import Change, Unfinished
from fgaops.planning.order import Step, Transaction, in_order
from fgaops.planning.snapshot import Failure
from fgaops.reconcile.backlog import backoff

log = logging.getLogger(__name__)

_WRITTEN = Counter("fgaops_tuples_written", "Tuples written to OpenFGA, or found there already.")
_REVOKED = Counter("fgaops_tuples_revoked", "Tuples deleted from OpenFGA, or found gone already.")
_PARALLEL_WRITES = 4
_MOST_ISOLATED = 16
"""After this many tuples have failed alone, a pass only deletes. After twice as many, it ends."""


@dataclass
class Writes:
    store: Store
    rules: Rules
    unfinished: Unfinished
    model_id: str | None = None
    """A model to name in a Write that only deletes."""
    failures: dict[Key, Failure] = field(default_factory=dict)
    done: list[Change] = field(default_factory=list)
    _left_out: set[Key] = field(default_factory=set)
    _isolated: int = 0
    _knowing: dict[frozenset[tuple[str, str]], str | None] = field(default_factory=dict)

    def leave_out(self, changes: Iterable[Change]) -> None:
        """Neither these nor what depends on them will be sent."""
        listed = list(changes)
        self._left_out.update(change.key for change in listed)
        self.unfinished.add(listed)

    async def send(self, steps: Sequence[Step]) -> OpenFGAError | None:
        """Returns what ended it early. A tuple that fails by itself stops only its dependants."""
        try:
            for step in steps:
                await for_each(step, self._transact, _PARALLEL_WRITES)
        except OpenFGAError as error:
            return error
        finally:
            self._count()
        return None

    async def _transact(self, changes: Transaction, *, is_part: bool = False) -> None:
        if not (changes := self._sendable(changes)):
            return
        patient = not (is_part or any(change.key in self.failures for change in changes))
        try:
            await self._write(changes, patient=patient)
        except OpenFGAError as error:
            if not error.may_be_about_a_tuple:
                raise
            await self._isolate(changes, error)
        else:
            self.done += changes

    def _sendable(self, changes: Transaction) -> Transaction:
        if self._isolated >= _MOST_ISOLATED:
            users = {change.key.user for change in changes if change.is_write}
            self.leave_out(c for c in changes if c.is_write or c.key.user in users)
        while self._left_out or self.unfinished:
            held = {c for c in changes if c.key in self._left_out or self.unfinished.holds_up(c)}
            if not held:
                break
            self.unfinished.add(held)
            changes = [change for change in changes if change not in held]
        return changes

    async def _write(self, changes: Transaction, *, patient: bool) -> None:
        grants = {change.key: change.condition for change in changes if change.is_write}
        revokes = [change.key for change in changes if not change.is_write]
        model_id = next((change.model_id for change in changes if change.model_id), self.model_id)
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

    async def _isolate(self, changes: Transaction, error: OpenFGAError) -> None:
        """Send the transaction again in smaller ones, which need a safe order of their own."""
        if len(changes) == 1:
            self._fail(changes, error)
            return
        if stated := stated_limit(error):
            self.store.client.write_limit = min(stated, len(changes) - 1)
        order = in_order(changes, self.rules, min(stated or len(changes), (len(changes) + 1) // 2))
        if order.unsafe and not stated:
            self._fail(order.unsafe, error)
        for step in order.steps:
            for part in step:
                await self._transact(part, is_part=True)

    def _fail(self, changes: Transaction, error: OpenFGAError) -> None:
        self.leave_out(changes)
        for change in changes:
            count = known.tries + 1 if (known := self.failures.get(change.key)) else 1
            retry_at = time.monotonic() + backoff(count)
            is_refusal = isinstance(error, RefusedError)
            self.failures[change.key] = Failure(error.state, is_refusal, count, retry_at)
        self._isolated += 1
        if self._isolated >= 2 * _MOST_ISOLATED:
            raise error

    def _count(self) -> None:
        written = sum(change.is_write for change in self.done)
        revoked = len(self.done) - written
        _WRITTEN.inc(written)
        _REVOKED.inc(revoked)
        if self.done:
            log.info("Store %s: wrote %d and revoked %d tuples", self.store.id, written, revoked)
