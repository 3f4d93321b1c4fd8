"""Makes a store hold some tuples and lack others, whatever it holds now."""

import asyncio
import random
import re
from collections.abc import Collection, Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from typing import NamedTuple

from fgaops.concurrency import for_each
from fgaops.language.tuples import CONTEXT_BYTES_PER_WRITE, Key, Tuples
from fgaops.openfga.errors import ConflictError, OpenFGAError, RefusedError
from fgaops.openfga.store import Page, Store

_PARALLEL_WRITES = 4
_CONFLICT_ATTEMPTS = 5
_STATED_LIMIT = re.compile(r"write operations exceeds the allowed limit of (\d+)")


class _Batch(NamedTuple):
    grants: Page
    revokes: list[Key]

    @property
    def size(self) -> int:
        return len(self.grants) + len(self.revokes)


@dataclass
class Progress:
    """What is known to have happened, even if the write then failed."""

    granted: set[Key] = field(default_factory=set)
    revoked: set[Key] = field(default_factory=set)
    refused: dict[Key, str] = field(default_factory=dict)


@dataclass
class TupleWriter:
    store: Store
    model_id: str
    progress: Progress = field(default_factory=Progress)
    patient: bool = True
    """Whether to repeat a request that the server fails."""

    async def transact(self, grants: Tuples, revokes: Collection[Key]) -> None:
        """All or nothing, but that a tuple whose condition changes is deleted just before."""
        await self._write_despite_conflicts(_Batch(dict(grants), list(revokes)))

    async def write(self, grants: Tuples, revokes: Collection[Key] = ()) -> None:
        """Grants land before revokes, or with them. A refused tuple holds up no other."""
        batches = list(_batches(grants, revokes, self.store.client.write_limit))
        granting = [batch for batch in batches if not batch.revokes]
        mixed = [batch for batch in batches if batch.grants and batch.revokes]
        revoking = [batch for batch in batches if not batch.grants]
        for stage in (granting, mixed, revoking):
            await for_each(stage, self._settle, _PARALLEL_WRITES)

    async def _settle(self, batch: _Batch) -> None:
        try:
            await self._write_despite_conflicts(batch)
        except RefusedError as error:
            if error.is_about_the_model or error.code == "undefined_endpoint":
                raise
            await self._isolate(batch, error)

    async def _write_despite_conflicts(self, batch: _Batch) -> None:
        for attempt in range(_CONFLICT_ATTEMPTS):
            try:
                return await self._send(batch)
            except ConflictError:
                await asyncio.sleep(random.uniform(0, 0.05) * attempt)
                batch = await self._without_conflicts(batch)
        return await self._send(batch)

    async def _send(self, batch: _Batch) -> None:
        if batch.size:
            await self.store.write(self.model_id, *batch, patient=self.patient)
        self.progress.granted.update(batch.grants)
        self.progress.revoked.update(batch.revokes)

    async def _without_conflicts(self, batch: _Batch) -> _Batch:
        """Look at what the store holds, and return what is left to write."""
        grants, revokes = batch
        held = await self.store.read_each([*grants, *revokes])
        self.progress.granted.update(k for k, c in grants.items() if k in held and held[k] == c)
        self.progress.revoked.update(key for key in revokes if key not in held)
        # The server validates before it finds a conflict, so it will accept these replacements.
        if changed := [k for k, c in grants.items() if k in held and held[k] != c]:
            # One request cannot name a key twice, so the tuples are absent for a round trip.
            with suppress(ConflictError):  # the caller writes again, and looks again
                await self.store.write(self.model_id, {}, changed)
        return _Batch(
            {key: c for key, c in grants.items() if key not in self.progress.granted},
            [key for key in revokes if key in held],
        )

    async def _isolate(self, batch: _Batch, error: RefusedError) -> None:
        if batch.size == 1:
            self.progress.refused.update(dict.fromkeys([*batch.grants, *batch.revokes], str(error)))
            return
        size = (batch.size + 1) // 2
        if stated := stated_limit(error):
            size = self.store.client.write_limit = min(stated, batch.size - 1)
        for part in _batches(*batch, size):
            await self._settle(part)


def stated_limit(error: OpenFGAError) -> int | None:
    """How many tuples the server takes in one Write, if that is what it complains of."""
    stated = _STATED_LIMIT.search(str(error))
    return max(1, int(stated[1])) if stated else None


def _batches(grants: Tuples, revokes: Collection[Key], limit: int) -> Iterator[_Batch]:
    batch, weight = _Batch({}, []), 0
    for key in (*grants, *revokes):
        if batch.size == limit or weight > CONTEXT_BYTES_PER_WRITE:
            yield batch
            batch, weight = _Batch({}, []), 0
        if key in grants:
            condition = batch.grants[key] = grants[key]
            weight += len(condition.context_json) if condition else 0
        else:
            batch.revokes.append(key)
    if batch.size:
        yield batch
