"""Notices tuples that we revoked and that are back: restored from a backup, or written again."""

import logging
import time
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import datetime
from enum import Enum, auto
from typing import NamedTuple

from fgaops.cluster.clock import timestamp
from fgaops.cluster.events import Happening
from fgaops.language.documents import Json
from fgaops.language.tuples import Key
from fgaops.openfga.store import Change, FeedPage, Page, Store
from fgaops.reconcile.observe.observer import Observer
from fgaops.reconcile.status import StatusWriter
from fgaops.resources.conditions import Reason, State, bounded, counted, listed, waiting
from fgaops.resources.names import Kind, Ref

log = logging.getLogger(__name__)

_MOST_PAGES = 20
_MARGIN_SECONDS = 1
_SLOWEST_COMMIT_SECONDS = 120


class Past(Enum):
    LOST = auto()
    HAS_GROWN = auto()
    """A slow commit has entered it, behind the place that has been read."""
    STANDS = auto()
    IS_ALL = auto()
    """It stands, and nothing has happened since."""


class _Landmark(NamedTuple):
    """A change of the feed, with the token or the time that leads to its page."""

    token: str
    since: str
    change: tuple[Change, str]
    place: int


@dataclass(frozen=True)
class DatingStore(Store):
    """Notes when the newest tuple that it reads was written."""

    _times: list[str] = field(default_factory=lambda: [""])

    @property
    def newest(self) -> float:
        with suppress(ValueError):
            return datetime.fromisoformat(self._times[0] + "Z").timestamp()
        return 0

    def tuples_in(self, page: Json) -> Page:
        seconds = (str(row.get("timestamp", ""))[:19] for row in page.get("tuples", ()))
        self._times[0] = max(self._times[0], max(seconds, default=""))
        return super().tuples_in(page)


@dataclass
class Rewind:
    status: StatusWriter
    observer: Observer
    ref: Ref
    store: Store
    _landmark: _Landmark | None = None
    _deleted: dict[float, set[Key]] = field(default_factory=dict)
    """During a check: what the feed shows as deleted from each time on."""
    _back: set[Key] = field(default_factory=set)
    _rewritten: set[Key] = field(default_factory=set)

    @property
    def problem(self) -> State | None:
        if not self._back:
            return None
        message = (
            f"the store went back in time, and {_named(self._back)}."
            " Delete them from the store, or declare them"
        )
        return waiting(Reason.REVOKED_TUPLES_BACK, message)

    @property
    def back(self) -> set[Key]:
        return set(self._back)

    def note_landmark(self, page: FeedPage) -> None:
        self._landmark = _Landmark(page.token, page.since, page.changes[-1], len(page.changes))

    async def find_landmark(self, written_at: float) -> None:
        """After a start: a change that is no older than the last one of ours."""
        skew, revoked = self.store.client.skew.seconds, self.observer.observed.revoked
        newest = max(written_at, *(moment + skew for moment in revoked.values()), 0)
        if self._landmark is None and newest:
            since = _start_time(newest - _MARGIN_SECONDS)
            async for page in self.store.feed("", since, _MOST_PAGES):
                self.note_landmark(page)

    async def probe(self) -> Past:
        """The feed is never pruned, so a change that has left it was undone by a restore."""
        if (landmark := self._landmark) is None:
            return Past.STANDS
        # A slow commit enters the feed before it, and may push it onto a later page.
        async for page in self.store.feed(landmark.token, landmark.since, _MOST_PAGES):
            if landmark.change in page.changes:
                place = len(page.changes) - page.changes[::-1].index(landmark.change)
                self._landmark = _Landmark(page.token, page.since, landmark.change, place)
                if self._landmark != landmark:
                    return Past.HAS_GROWN
                return Past.IS_ALL if page.is_last and place == len(page.changes) else Past.STANDS
        self._landmark = None
        message = "the store has lost changes, as after a restore; all tuples are being verified"
        self._post(Happening.STORE_REWOUND, message)
        return Past.LOST

    async def _was_restored(self, key: Key, written_at: float, revoked_at: float) -> bool:
        """A slow transaction dates a tuple from its start. But then the feed has our deletion."""
        revoked_at += self.store.client.skew.seconds
        if written_at >= revoked_at:
            return False
        if written_at < revoked_at - _SLOWEST_COMMIT_SECONDS or key in self._back:
            return True
        if revoked_at not in self._deleted:
            pages = self.store.feed("", _start_time(revoked_at), _MOST_PAGES)
            changes = [change async for page in pages for change, _ in page.changes]
            self._deleted[revoked_at] = {change.key for change in changes if not change.written}
        return key not in self._deleted[revoked_at]

    async def check(self, keys: Iterable[Key]) -> None:
        """Takes keys of the record. A tuple that is older than its revocation has been restored."""
        revoked, owners, before = self.observer.observed.revoked, self.observer.owners, self.back
        suspects = {key for key in keys if key in revoked and owners.is_undeclared(key)}
        restored, rewritten, self._deleted = set[Key](), set[Key](), {}
        for key in await self.store.look_up(suspects):
            if (written_at := await self.store.written_at(key)) and owners.is_undeclared(key):
                is_restored = await self._was_restored(key, written_at, revoked[key])
                (restored if is_restored else rewritten).add(key)
        # One that was revoked while we were reading is no news.
        current = {
            key for key in suspects if self.observer.observed.revoked.get(key) == revoked[key]
        }
        kept = {key for key in before - suspects if key in revoked and owners.is_undeclared(key)}
        self._back = kept | (restored & current)
        if news := self._back - before:
            log.warning(
                "FGAStore %s: revoked tuples are back: %s",
                self.ref,
                "; ".join(map(str, sorted(news))),
            )
        if news := (rewritten & current) - self._rewritten:
            self._post(
                Happening.REVOCATION_UNDONE, f"someone wrote what was revoked: {_named(news)}"
            )
        self._rewritten = (self._rewritten | rewritten) & revoked.keys()
        if self._back != before:
            self.status.backlog.add(Kind.STORE, self.ref)

    def _post(self, reason: Happening, message: str) -> None:
        if store := self.status.context.cache.get(Kind.STORE, self.ref):
            self.status.context.events.count(store, reason, message)


def _start_time(moment: float) -> str:
    return timestamp(ago=time.time() - moment + 0.001, precision="milliseconds")


def _named(keys: set[Key]) -> str:
    names = listed((bounded(str(key), 350) for key in sorted(keys)), len(keys), shown=10)
    return (
        f"{counted(len(keys), 'revoked tuple')} {'is' if len(keys) == 1 else 'are'} back: {names}"
    )
