"""Notices tuples that we revoked and that are back: restored from a backup, or written again."""

import logging
from collections.abc import Iterable
from dataclasses import dataclass, field
from enum import Enum, auto

from fgaops.cluster.events import Happening
from fgaops.language.tuples import Key
from fgaops.openfga.store import PAGE_SIZE, Change, Store
from fgaops.reconcile.observe.observer import Observer
from fgaops.reconcile.status import StatusWriter
from fgaops.resources.conditions import Reason, State, bounded, counted, listed, waiting
from fgaops.resources.names import Kind, Ref

log = logging.getLogger(__name__)


class Past(Enum):
    LOST = auto()
    STANDS = auto()
    IS_ALL = auto()
    """It stands, and nothing has happened since."""


@dataclass
class Rewind:
    status: StatusWriter
    observer: Observer
    ref: Ref
    store: Store
    _landmark: tuple[str, str, Change, int] | None = None
    """A change of the feed: the token and the time that led to its page, and its place there."""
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

    def note_landmark(self, token: str, since: str, change: Change, place: int) -> None:
        self._landmark = token, since, change, place

    async def probe(self) -> Past:
        """The feed is never pruned, so a change that has left it was undone by a restore."""
        if self._landmark is None:
            return Past.STANDS
        token, since, change, place = self._landmark
        page = (await self.store.changes(token, since))[0]
        if change in page:
            is_last = page[place - 1 :] == [change] and place < PAGE_SIZE
            return Past.IS_ALL if is_last else Past.STANDS
        self._landmark = None
        message = "the store has lost changes, as after a restore; all tuples are being verified"
        self._post(Happening.STORE_REWOUND, message)
        return Past.LOST

    async def check(self, keys: Iterable[Key]) -> None:
        """Takes keys of the record. A tuple that is older than its revocation has been restored."""
        revoked, owners, before = self.observer.observed.revoked, self.observer.owners, self.back
        suspects = {key for key in keys if key in revoked and owners.is_undeclared(key)}
        restored, rewritten = set[Key](), set[Key]()
        for key in await self.store.look_up(suspects):
            if (written_at := await self.store.written_at(key)) and owners.is_undeclared(key):
                (restored if written_at < revoked[key] else rewritten).add(key)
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


def _named(keys: set[Key]) -> str:
    names = listed((bounded(str(key), 350) for key in sorted(keys)), len(keys), shown=10)
    return (
        f"{counted(len(keys), 'revoked tuple')} {'is' if len(keys) == 1 else 'are'} back: {names}"
    )
