"""Sends grants and revocations to a store, each grant under its own model."""

import logging
from collections import defaultdict
from collections.abc import Collection
from dataclasses import dataclass, field

from prometheus_client import Counter

from fgaops.language.tuples import Condition, Key
from fgaops.openfga.errors import OpenFGAError
from fgaops.openfga.store import Store
from fgaops.openfga.writer import Progress, TupleWriter

log = logging.getLogger(__name__)

_WRITTEN = Counter("fgaops_tuples_written", "Tuples written to OpenFGA, or found there already.")
_REVOKED = Counter("fgaops_tuples_revoked", "Tuples deleted from OpenFGA, or found gone already.")


@dataclass
class Writes:
    grants: defaultdict[str, dict[Key, Condition | None]] = field(
        default_factory=lambda: defaultdict(dict)
    )
    """By model ID."""
    revokes: set[Key] = field(default_factory=set)
    progress: Progress = field(default_factory=Progress)

    def leave_out(self, keys: Collection[Key]) -> None:
        self.revokes.difference_update(keys)
        for grants in self.grants.values():
            for key in keys:
                grants.pop(key, None)

    async def send(self, store: Store) -> None:
        groups = [(model_id, grants) for model_id, grants in self.grants.items() if grants]
        try:
            for model_id, grants in groups[:-1]:
                await TupleWriter(store, model_id, self.progress).write(grants)
            if groups:
                model_id, grants = groups[-1]
                await TupleWriter(store, model_id, self.progress).write(grants, self.revokes)
            elif self.revokes:
                await self._only_revoke(store)
        finally:
            self._count(store)

    async def try_send(self, store: Store) -> OpenFGAError | None:
        try:
            await self.send(store)
        except OpenFGAError as error:
            return error
        return None

    async def _only_revoke(self, store: Store) -> None:
        if model_id := await store.latest_model_id():  # any model will do for a delete
            await TupleWriter(store, model_id, self.progress).write({}, self.revokes)
        else:  # and without one there can be no tuple
            self.progress.revoked |= self.revokes

    def _count(self, store: Store) -> None:
        written, revoked = len(self.progress.granted), len(self.progress.revoked)
        _WRITTEN.inc(written)
        _REVOKED.inc(revoked)
        if written or revoked:
            log.info("Store %s: wrote %d and revoked %d tuples", store.id, written, revoked)
