"""Reads the store beside the passes, for what changed behind our back. It never writes."""

import logging
import time
from collections.abc import Awaitable, Iterable
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from typing import NamedTuple

from prometheus_client import Counter

from fgaops.cluster.clock import timestamp
from fgaops.connections.scans import MOST_UNDECLARED, compare, find_undeclared
from fgaops.language.tuples import Key
from fgaops.openfga.errors import OpenFGAError, RefusedError
from fgaops.openfga.metrics import counting_requests
from fgaops.openfga.store import PAGE_SIZE, Change, Store
from fgaops.planning.owners import Owner
from fgaops.planning.snapshot import Inspection, Snapshot
from fgaops.reconcile.jobs import Job, PendingError
from fgaops.reconcile.rewind import Past, Rewind
from fgaops.reconcile.status import StatusWriter
from fgaops.resources.conditions import Reason, State, waiting
from fgaops.resources.inventory import Inventory
from fgaops.resources.names import Kind, Ref

log = logging.getLogger(__name__)

_VERIFICATIONS = Counter("fgaops_drift_verifications", "Full comparisons with a store.")
_FEED_PAGES = 30
_TUPLES_PER_FEED_PAGE = 50
_POLLS_BETWEEN_VERIFICATIONS = 5
_FAILURES_BEFORE_REPORT = 3
_OWNERS_PER_INSPECTION = 50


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
class Lookout:
    status: StatusWriter
    snapshot: Snapshot
    ref: Ref
    store: Store
    _cursor: _Cursor = field(default_factory=_Cursor)
    _verified_at: float = float("-inf")
    _has_looked: bool = False
    _verification_cost: int = 0
    _has_lost_track: bool = False
    _is_rewound: bool = False
    _failures: dict[str, tuple[int, OpenFGAError]] = field(default_factory=dict)
    _suspects: set[Key] = field(default_factory=set)
    _drift: dict[Key, tuple[bool, Inventory]] = field(default_factory=dict)
    """Each with the inventory that it was found wrong by."""
    _reappeared: set[Key] = field(default_factory=set)
    _probed_at: float = float("-inf")
    _to_inspect: dict[str, None] = field(default_factory=dict)
    _inspecting: tuple[Owner, ...] = ()

    def __post_init__(self) -> None:
        self._wake = partial(self.status.backlog.add, Kind.STORE, self.ref)
        self._inspection: Job[list[Inspection]] = Job(self._wake)
        self._rewind = Rewind(self.status, self.snapshot, self.ref, self.store)

    @property
    def problem(self) -> State | None:
        for what, (count, error) in self._failures.items():
            if count >= _FAILURES_BEFORE_REPORT:
                return waiting(Reason.DRIFT_UNOBSERVED, f"cannot {what}: {error}")
        return self._rewind.problem

    def start_over(self) -> None:
        self._verified_at = self._probed_at = float("-inf")
        self._failures.clear()

    def close(self) -> None:
        self._inspection.cancel()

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
        verifies = self._is_rewound or time.monotonic() - self._verified_at >= interval
        is_first = self._verified_at == float("-inf")
        await self._tried("verify tuples", self._verify() if verifies else self._confirm_suspects())
        if self._drift or self._to_inspect:
            self._wake()
        return Look(changes, is_whole=is_first or not verifies)

    def deliver(self, news: Iterable[Owner]) -> None:
        """Put the findings into the snapshot, and start on what these owners wait to learn."""
        snapshot = self.snapshot
        for owner in news:
            known = snapshot.inspections.get(owner.uid)
            if not snapshot.is_inspected(owner) or (known and known.failure):
                self._to_inspect[owner.uid] = None
        with suppress(PendingError):
            while self._inspecting or self._to_inspect:
                self._deliver_inspections()
        found, self._drift = self._drift, {}
        current = {
            k for k, (_, by) in found.items() if (o := self._restorer(k)) and o.inventory is by
        }
        snapshot.note_drift({key: found[key][0] for key in current})
        self._suspects |= found.keys() - current

    def _deliver_inspections(self) -> None:
        if not self._inspecting:
            uids = list(self._to_inspect)[:_OWNERS_PER_INSPECTION]
            for uid in uids:
                del self._to_inspect[uid]
            self._inspecting = tuple(filter(None, map(self.snapshot.owners.get, uids)))
        owners = self._inspecting
        found = self._inspection.result(owners, partial(self._inspect_all, owners))
        self._inspection.cancel()
        self._inspecting = ()
        for owner, inspection in zip(owners, found, strict=True):
            self.snapshot.note_inspection(owner.uid, inspection)
            if inspection.failure:
                self.status.backlog.retry(owner.resource)
            if len(inspection.undeclared) >= MOST_UNDECLARED:
                self._has_lost_track = True  # the next verification brings the rest

    async def _inspect_all(self, owners: Iterable[Owner]) -> list[Inspection]:
        return [await self._inspect(owner) for owner in owners]

    async def _inspect(self, owner: Owner) -> Inspection:
        try:
            if owner.is_requested or owner.was_paused:
                await self._confirm(await self._differing(owner.inventory.applied))
            owners, is_observed = self.snapshot.owners, self.snapshot.is_observed
            undeclared = await find_undeclared(self.store, owner, owners, is_observed=is_observed)
            found = Inspection(owner.inspection_version, undeclared)
            return await compare(self.store, owner, found) if is_observed else found
        except OpenFGAError as error:
            return Inspection(owner.inspection_version, failure=error.state)

    async def _tried(self, what: str, reading: Awaitable[None]) -> bool:
        try:
            await reading
        except OpenFGAError as error:
            log.debug("FGAStore %s: cannot %s: %s", self.ref, what, error)
            self._failures[what] = self._failures.get(what, (0,))[0] + 1, error
            self._wake()  # the FGAStore's status will say what is wrong
            return False
        if self._failures.pop(what, None):
            self._wake()
        return True

    async def _follow_feed(self, seen: list[Change]) -> None:
        cursor, count = self._cursor, self.snapshot.owners.tuple_count
        for _ in range(
            max(_FEED_PAGES, self._verification_cost // 3, count // _TUPLES_PER_FEED_PAGE)
        ):
            try:
                if await self._is_known_unchanged():
                    return
                changes, token = await self.store.changes(cursor.token, cursor.since)
            except RefusedError:
                self._cursor = _Cursor(margin=min(cursor.margin * 4, 3600))
                raise
            if changes:
                self._rewind.note_landmark(cursor.token, cursor.since, changes[-1], len(changes))
                cursor.token = token
                seen += filter(self._consider, changes)
            if len(changes) < PAGE_SIZE:
                return
        # The application writes more than we declare; checking our own is the cheaper way.
        self._cursor, self._has_lost_track = _Cursor(cursor.margin), True

    async def _is_known_unchanged(self) -> bool:
        """The probe for a restore reads the feed's last page again, which also shows any news."""
        if time.monotonic() - self._probed_at < self.status.context.tuning.check_interval:
            return False
        past = await self._rewind.probe()
        self._is_rewound |= past is Past.LOST
        self._probed_at = time.monotonic()
        return past is Past.IS_ALL

    def _consider(self, change: Change) -> bool:
        """Returns whether it may matter to a count of stranded tuples."""
        key, owners = change.key, self.snapshot.owners
        if key in self.snapshot.revoked:
            self._reappeared.add(key)
        if self.snapshot.is_observed:
            self._to_inspect |= dict.fromkeys((*owners.sharing([key]), *owners.guarding(key)))
            return True
        if owner := self._restorer(key):
            if change.written and change.condition == owner.inventory.applied[key]:
                return False
            self._suspects.add(key)
        elif owners.holds(key):
            self._suspects.update(() if change.written else [key])  # it may be applied by then
        elif change.written and owners.is_undeclared(key):
            self._to_inspect |= dict.fromkeys(owners.guarding(key))
        return True

    async def _verify(self) -> None:
        started, owners = time.monotonic(), self.snapshot.owners
        self._to_inspect |= dict.fromkeys(
            o.uid for o in owners if o.desired.exclusive or self.snapshot.is_observed
        )
        self._reappeared.update(self.snapshot.revoked)
        keys = (key for owner in owners if not owner.is_paused for key in owner.inventory.applied)
        with counting_requests() as requests:
            self._suspects |= await self._differing(keys)
        self._verification_cost = requests.count
        await self._confirm_suspects()
        self._verified_at, self._has_lost_track, self._is_rewound = started, False, False
        _VERIFICATIONS.inc()

    async def _differing(self, keys: Iterable[Key]) -> set[Key]:
        """Only suspects: paging is no snapshot, and passes go on meanwhile."""
        unseen, altered = set(keys), set[Key]()
        async for page in self.store.tick_off(unseen):
            for key, condition in page.items():
                if (owner := self._restorer(key)) and owner.inventory.applied[key] != condition:
                    altered.add(key)
        return unseen | altered

    async def _confirm_suspects(self) -> None:
        owners, suspects = self.snapshot.owners, set(self._suspects)
        under_way = {
            key for key in suspects if any(key in o.inventory.pending for o in owners.of(key))
        }
        await self._confirm(suspects - under_way)
        self._suspects -= suspects - under_way
        reappeared = set(self._reappeared)
        await self._rewind.check(reappeared)
        self._reappeared -= reappeared

    async def _confirm(self, suspects: Iterable[Key]) -> None:
        restorers = {key: self._restorer(key) for key in suspects if key not in self.snapshot.drift}
        expected = {key: owner.inventory for key, owner in restorers.items() if owner}
        stored = await self.store.look_up(expected)
        for key, inventory in expected.items():
            if key not in stored or stored[key] != inventory.applied[key]:
                self._drift[key] = key in stored, inventory

    def _restorer(self, key: Key) -> Owner | None:
        """Who writes the tuple again if it is changed behind our back."""
        for owner in () if self.snapshot.is_observed else self.snapshot.owners.of(key):
            is_active = not (owner.is_paused or self.snapshot.is_elsewhere(owner))
            if is_active and key in owner.inventory.applied:
                return owner
        return None
