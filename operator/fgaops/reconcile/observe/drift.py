"""Watches the store, beside the passes, for what changed behind our back. It never writes."""

import logging
import time
from collections.abc import Awaitable
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from typing import NamedTuple

from prometheus_client import Counter

from fgaops.cluster.clock import timestamp
from fgaops.language.tuples import Key
from fgaops.openfga.errors import OpenFGAError, RefusedError
from fgaops.openfga.metrics import counting_requests
from fgaops.openfga.store import Change
from fgaops.planning.observed.state import Lack
from fgaops.reconcile.observe.inspector import Inspector
from fgaops.reconcile.observe.rewind import DatingStore, Past, Rewind
from fgaops.reconcile.status import StatusWriter
from fgaops.resources.conditions import Reason, State, waiting
from fgaops.resources.names import Kind

log = logging.getLogger(__name__)

_VERIFICATIONS = Counter("fgaops_drift_verifications", "Full comparisons with a store.")
_FEED_PAGES = 30
_TUPLES_PER_FEED_PAGE = 50
_POLLS_BETWEEN_VERIFICATIONS = 5
_FAILURES_BEFORE_REPORT = 3


class Look(NamedTuple):
    changes: list[Change]
    is_whole: bool
    """False if the store may have had other changes, which a verification has just made up for."""


@dataclass
class _Cursor:
    margin: float = 2
    """How far back to start: the server refuses a time that its own clock has not reached."""
    token: str = ""
    since: str = ""

    def __post_init__(self) -> None:
        self.since = timestamp(ago=self.margin)


@dataclass
class DriftDetector:
    status: StatusWriter
    inspector: Inspector
    _cursor: _Cursor = field(default_factory=_Cursor)
    _verified_at: float = float("-inf")
    _has_looked: bool = False
    _verification_cost: int = 0
    _has_lost_track: bool = False
    _must_verify: bool = False
    _is_behind: bool = False
    """A verification may have found a landmark past changes that have not been read."""
    _told: set[Key] = field(default_factory=set)
    """The tuples of which changes were passed on, since the feed was last read to its end."""
    _failures: dict[str, tuple[int, OpenFGAError]] = field(default_factory=dict)
    _suspects: set[Key] = field(default_factory=set)
    _reappeared: set[Key] = field(default_factory=set)
    _probed_at: float = float("-inf")

    def __post_init__(self) -> None:
        self.store, self._ref = self.inspector.store, self.inspector.ref
        self._observer = self.inspector.observer
        self._wake = partial(self.status.backlog.add, Kind.STORE, self._ref)
        self._rewind = Rewind(self.status, self._observer, self._ref, self.store)

    @property
    def problem(self) -> State | None:
        for what, (count, error) in self._failures.items():
            if count >= _FAILURES_BEFORE_REPORT:
                return waiting(Reason.DRIFT_UNOBSERVED, f"cannot {what}: {error}")
        return self._rewind.problem

    def start_over(self) -> None:
        self._verified_at = self._probed_at = float("-inf")
        self._failures.clear()

    async def look(self) -> Look:
        """Called at intervals, also during a pass."""
        tuning, changes = self.status.context.tuning, list[Change]()
        # A first look only verifies, so that it takes no more turns than any other.
        if self._has_looked and not await self._tried(
            "read the change feed", self._follow_feed(changes)
        ):
            self._has_lost_track = True
        self._has_looked = True
        soonest = tuning.drift_interval * _POLLS_BETWEEN_VERIFICATIONS
        interval = soonest if self._has_lost_track else tuning.verify_interval
        verifies = self._must_verify or time.monotonic() - self._verified_at >= interval
        is_first = self._verified_at == float("-inf")
        await self._tried("verify tuples", self._verify() if verifies else self._confirm_suspects())
        return Look(changes, is_whole=is_first or not verifies)

    async def _tried(self, what: str, reading: Awaitable[None]) -> bool:
        try:
            await reading
        except OpenFGAError as error:
            log.debug("FGAStore %s: cannot %s: %s", self._ref, what, error)
            self._failures[what] = self._failures.get(what, (0,))[0] + 1, error
            self._wake()  # the FGAStore's status will say what is wrong
            return False
        if self._failures.pop(what, None):
            self._wake()
        return True

    async def _follow_feed(self, seen: list[Change]) -> None:
        cursor, count = self._cursor, self._observer.owners.tuple_count
        most_pages = max(_FEED_PAGES, self._verification_cost // 3, count // _TUPLES_PER_FEED_PAGE)
        told, full_pages = self._told, 0
        try:
            if await self._is_known_unchanged() and not self._is_behind:
                return
            async for page in self.store.feed(cursor.token, cursor.since, most_pages):
                self._rewind.note_landmark(page)
                cursor.token, full_pages = page.next_token, full_pages + (not page.is_last)
                self._note_links(changes := [change for change, _ in page.changes])
                for change in changes:  # the last word on a tuple must not be left out
                    if self._consider(change) or change.key in told:
                        told.add(change.key)
                        seen.append(change)
                if self._observer.is_sending_in_bulk:
                    return
        except RefusedError:
            self._cursor = _Cursor(margin=min(cursor.margin * 4, 3600))
            raise
        self._is_behind, self._told = False, set()
        if full_pages == most_pages:
            # The application writes more than we declare; checking our own is the cheaper way.
            self._cursor, self._has_lost_track = _Cursor(cursor.margin), True

    async def _is_known_unchanged(self) -> bool:
        """The probe for a restore reads the feed's last page again, which also shows any news."""
        if time.monotonic() - self._probed_at < self.status.context.tuning.check_interval:
            return False
        past = await self._rewind.probe()
        self._must_verify |= past in (Past.LOST, Past.HAS_GROWN)
        self._probed_at = time.monotonic()
        return past is Past.IS_ALL

    def _note_links(self, changes: list[Change]) -> None:
        links = self._observer.observed.links
        self._observer.note_links_changed({change.key: change.written for change in changes})
        if self._observer.observed.links is not links:
            self._wake()

    def _consider(self, change: Change) -> bool:
        """Returns whether it may matter to a count of stranded tuples."""
        key, observed, owners = change.key, self._observer.observed, self._observer.owners
        if key in observed.revoked:
            self._reappeared.add(key)
        if observed.is_read_only:
            self.inspector.inspect((*owners.sharing([key]), *owners.guarding(key)))
        elif observed.stored(key) == (change.condition if change.written else Lack.ABSENT):
            return not change.written
        elif key in observed.found or observed.holders(key):
            self._suspects.add(key)
        elif change.written and owners.is_undeclared(key):
            self.inspector.inspect(owners.guarding(key))
        return True

    async def _verify(self) -> None:
        started, observed = time.monotonic(), self._observer.observed
        guards = (o for o in observed.owners if o.source.exclusive or observed.is_read_only)
        self.inspector.inspect(owner.uid for owner in guards)
        self._reappeared.update(observed.revoked)
        if observed.links:
            self._observer.note_links({})
            self._wake()
        # Only suspects: paging is no snapshot, and passes go on meanwhile.
        managed = () if observed.is_read_only else map(observed.inventory_of, observed.owners)
        unseen = {key for inventory in managed for key in inventory.applied}
        store = DatingStore(self.store.client, self.store.id)
        with counting_requests() as requests:
            async for page in store.tick_off(unseen):
                self._suspects.update(key for key, c in page.items() if observed.stored(key) != c)
        self._suspects |= unseen
        self._verification_cost = requests.count
        await self._confirm_suspects()
        self._is_behind = True
        with suppress(OpenFGAError):  # a feed that cannot be read is reported by the next look
            await self._rewind.find_landmark(store.newest)
        self._verified_at, self._has_lost_track, self._must_verify = started, False, False
        _VERIFICATIONS.inc()

    async def _confirm_suspects(self) -> None:
        suspects, reappeared = set(self._suspects), set(self._reappeared)
        self._suspects -= suspects - await self.inspector.confirm(suspects)
        await self._rewind.check(reappeared)
        self._reappeared -= reappeared
