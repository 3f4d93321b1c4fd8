"""Deletes each source that has a twin: the grants, and then the blocks."""

import time
from array import array
from collections.abc import Callable
from dataclasses import replace

from fgaops.language.terms import Effect, Form
from fgaops.language.tuples import Key
from fgaops.openfga.store import LONGEST_LAG_SECONDS, Change, Page, Store
from fgaops.planning.desired.migration import copy_of
from fgaops.planning.observed.migration import Migration
from fgaops.planning.observed.state import Lack
from fgaops.reconcile.migration.mirror import Mirror
from fgaops.reconcile.migration.scan import Place, read_on
from fgaops.reconcile.migration.writes import Writes

_BUCKETS = 1 << 18


class Removal:
    """A first scan sums both sides up by bucket. Only where they differ is a twin looked up."""

    def __init__(
        self, store: Store, mirror: Mirror, writes: Writes, leave: Callable[[Page], None]
    ) -> None:
        self._store, self._mirror, self._writes, self._leave = store, mirror, writes, leave
        self._sums, self._place = array("q", bytes(8 * _BUCKETS)), Place()
        kinds = sorted({Effect.BLOCK in move.effect for move in mirror.migration.moves})
        self._scans: list[bool | None] = [None, *kinds]
        """Whether each is for the blocks. None is the one that sums up."""
        self._unheard, self._deleted_at = set[Key](), 0.0
        mirror.on_change = self._note

    @property
    def is_done(self) -> bool:
        return not self._scans

    @property
    def is_heard(self) -> bool:
        """Until the feed shows our deletions, a next migration would take them for revocations."""
        return not self._unheard or time.monotonic() > self._deleted_at + LONGEST_LAG_SECONDS

    def _note(self, change: Change) -> None:
        if change.key in self._unheard and not change.written:
            self._unheard.clear()

    async def step(self) -> Migration:
        migration, count = self._mirror.migration, 0
        rows, place = await read_on(self._store, self._place)
        if (are_blocks := self._scans[0]) is None:
            self._sum_up(rows)
        else:
            moves = ((key, migration.sources.get(Form.exactly(key))) for key in rows)
            keys = (k for k, move in moves if move and (Effect.BLOCK in move.effect) == are_blocks)
            count = await self._remove({key: rows[key] for key in keys})
        self._place, self._scans = place or Place(), self._scans[place is None :]
        return replace(migration, count=migration.count + count)

    def _sum_up(self, rows: Page) -> None:
        migration = self._mirror.migration
        for key in rows:
            form = Form.exactly(key)
            if sign := (form in migration.sources) - (form in migration.targets):
                bucket, weight = self._place_of(key)
                self._sums[bucket] += sign * weight

    def _place_of(self, key: Key) -> tuple[int, int]:
        rest, bucket = divmod(hash(self._mirror.pair_of(key)), _BUCKETS)
        return bucket, rest | 1

    async def _remove(self, rows: Page) -> int:
        mirror = self._mirror
        keys = [key for key in rows if mirror.may_change(key, Lack.ABSENT)]
        unsure = [k for k in keys if self._sums[self._place_of(k)[0]] or mirror.has_seen(k)]
        lonely = {key: rows[key] for key in await mirror.without_twins(unsure)}
        saved = (await self._writes.apply(self._missing_blocks(lonely))).granted
        left = {key: c for key, c in lonely.items() if mirror.twin_of(key) not in saved}
        going = dict.fromkeys((key for key in keys if key not in left), Lack.ABSENT)
        removed = (await self._writes.apply(going)).revoked
        if fresh := {key for key in removed if not mirror.has_seen(key)}:
            self._unheard, self._deleted_at = fresh, time.monotonic()
        self._leave(left)
        return len(removed)

    def _missing_blocks(self, lonely: Page) -> Page:
        """Nobody can tell whether their twins were deleted or never written."""
        found, mirror = Page(), self._mirror
        for key, condition in lonely.items():
            move = mirror.migration.sources[Form.exactly(key)]
            twin = copy_of(key, condition, move) if move.effect is Effect.BLOCK else None
            if twin and mirror.may_change(twin, condition):
                found[twin] = condition
        return found
