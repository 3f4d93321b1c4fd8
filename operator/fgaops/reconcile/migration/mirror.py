"""Follows the change feed, and does to each tuple's twin what the application has done to it."""

import math
import time
from collections.abc import Callable, Iterator
from datetime import datetime
from typing import Protocol

from cachetools import TTLCache

from fgaops.language.terms import Form
from fgaops.language.tuples import Condition, Key, Tuples
from fgaops.openfga.store import Change, Store
from fgaops.planning.desired.forms import respelled
from fgaops.planning.desired.managed import Managed
from fgaops.planning.observed.migration import Migration, Position
from fgaops.planning.observed.state import Lack, Stored
from fgaops.planning.operations.mirroring import Twins
from fgaops.reconcile.migration.trail import Trail
from fgaops.reconcile.migration.writes import ECHO_SECONDS, Writes

MOST_AT_ONCE = 20_000
_SAME_MOMENT_SECONDS = 1


class Claims(Protocol):
    @property
    def managed(self) -> Managed: ...

    def is_refused(self, key: Key, condition: Condition) -> bool:
        """The models that have its form do not take its context."""


class Mirror:
    def __init__(
        self, store: Store, migration: Migration, writes: Writes, claims: Claims, *, resumes: bool
    ) -> None:
        self.migration = migration
        self.position = migration.feed
        """All before it has been dealt with."""
        self.on_change: Callable[[Change], None] = lambda _: None
        self._store, self._writes, self._claims = store, writes, claims
        self._trail = Trail(store, migration.feed)
        self._due: dict[Key, Twins] = {}
        self._recent: TTLCache[Key, Twins] = TTLCache(MOST_AT_ONCE, ECHO_SECONDS, time.monotonic)
        self._news = set[Key]()
        # The Writes of the process before this one look like the application's.
        self._wary_until = math.inf if resumes else -math.inf
        self._is_skimming = self._has_skimmed = False

    @property
    def head(self) -> Position:
        return self._trail.head

    @property
    def has_work(self) -> bool:
        return bool(self._due)

    def has_seen(self, key: Key) -> bool:
        """Whether the application has changed it, or its twin, in the last moments."""
        return self.pair_of(key) in self._due or self.pair_of(key) in self._recent

    def pair_of(self, key: Key) -> Key:
        """One name for a tuple and its twin."""
        return min(key, self.twin_of(key))

    def twin_of(self, key: Key) -> Key:
        return respelled(key, self._writes.moves[Form.exactly(key)].target)

    def may_change(self, key: Key, value: Stored) -> bool:
        managed = self._claims.managed
        if value is Lack.ABSENT:
            return key not in managed
        if isinstance(value, Condition) and self._claims.is_refused(key, value):
            return False
        return managed.may_copy(self.twin_of(key), key, self._writes.moves[Form.exactly(key)])

    def be_wary(self) -> None:
        """A Write that has failed may still land."""
        self._wary_until = math.inf

    async def without_twins(self, keys: list[Key]) -> list[Key]:
        """Those that are stored without one, for no cause that the feed knows."""
        twins = await self._store.read_each(map(self.twin_of, keys))
        if not (lonely := [key for key in keys if self.twin_of(key) not in twins]):
            return []
        await self.catch_up()
        stored = await self._store.read_each([*lonely, *map(self.twin_of, lonely)])
        return [key for key in lonely if key in stored and self.twin_of(key) not in stored]

    async def catch_up(self) -> None:
        """A backlog that is too long to hold is first skimmed for all that narrows access."""
        while not await self._trail.read(self._note):
            if len(self._due) >= MOST_AT_ONCE:
                self._is_skimming = not self._has_skimmed
                await self._settle()
        await self._settle()
        if self._is_skimming:
            self._is_skimming, self._has_skimmed = False, True
            self._trail = Trail(self._store, self.position)
            self.be_wary()
            for known in (self._due, self._recent, self._writes.echoes):
                known.clear()
            await self.catch_up()
        self._has_skimmed = False
        self._wary_until = min(self._wary_until, time.monotonic() + ECHO_SECONDS)
        self._writes.forget_old_echoes()

    def _note(self, change: Change, moment: str) -> None:
        self.on_change(change)
        if (move := self._writes.moves.get(form := Form.exactly(key := change.key))) is None:
            return
        is_ours = self._writes.echoes.pop((key, change.written), None) is not None
        is_ours |= not change.written and self._is_leaving(form)
        if is_ours and not (self._due or self._recent):
            return
        value, pair = change.condition if change.written else Lack.ABSENT, self.pair_of(key)
        twins = self._due.get(pair) or self._recent.get(pair)
        if not is_ours:
            doubt = ECHO_SECONDS if time.monotonic() < self._wary_until else _SAME_MOMENT_SECONDS
            twins = twins or Twins(key, move, value)
            twins.note(key, value, datetime.fromisoformat(moment).timestamp(), doubt)
        elif twins:
            twins.note_ours(key, value)
        if twins and not (is_ours and value == twins.value):
            self._due[pair] = twins
            self._news.add(pair)

    async def _settle(self) -> None:
        due, tail = dict(self._due), self._trail.tail
        stored = await self._store.read_each(k for t in due.values() for k in (t.key, t.twin))
        self._news.clear()
        if due:  # what was revoked during that read must not be copied
            await self._trail.read(self._note)
        settled = {pair: twins for pair, twins in due.items() if pair not in self._news}
        changes = dict(change for twins in settled.values() for change in self._of(twins, stored))
        # A pair that changes all the time holds up no other, but is narrowed meanwhile.
        for twins in (twins for pair, twins in due.items() if pair in self._news):
            if twins.narrows(twins.value):
                changes.update(c for c in self._of(twins, stored) if twins.narrows(c[1]))
        for key in (key for twins in settled.values() for key in (twins.key, twins.twin)):
            for is_write in (True, False):  # or it would hide the application's next change
                self._writes.echoes.pop((key, is_write), None)
        await self._writes.apply(changes)
        for pair in settled:
            self._recent[pair] = self._due.pop(pair)
        self.position = self.position if self._is_skimming else tail

    def _of(self, twins: Twins, stored: Tuples) -> Iterator[tuple[Key, Stored]]:
        is_gone = twins.value is not Lack.ABSENT and twins.key not in stored
        is_removed = is_gone and self._is_leaving(twins.move.source)
        for key, value in () if is_removed else twins.changes(stored).items():
            is_moot = value is not Lack.ABSENT and self._is_leaving(Form.exactly(key))
            is_early = self._is_skimming and not twins.narrows(value)
            if self.may_change(key, value) and not (is_moot or is_early):
                yield key, value

    def _is_leaving(self, form: Form) -> bool:
        return self.migration.stage.removes and form in self.migration.sources
