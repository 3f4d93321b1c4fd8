"""Notices managed tuples that changed behind our back, and restores them.

Looking runs beside the worker and only raises suspects. The worker confirms and repairs, so a
repair never races with an edit.
"""

import logging
import time
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field

from prometheus_client import Counter

from fgaops.cluster.clock import timestamp
from fgaops.cluster.events import Happening
from fgaops.language.tuples import Key
from fgaops.openfga.errors import OpenFGAError, RefusedError
from fgaops.openfga.store import Change, Page, Store
from fgaops.reconcile.tuples.claim import Claim
from fgaops.reconcile.tuples.exclusive import is_undeclared
from fgaops.reconcile.tuples.ledger import Ledger
from fgaops.reconcile.tuples.records import Records
from fgaops.reconcile.tuples.writes import Writes
from fgaops.resources.conditions import counted, listed
from fgaops.resources.names import Kind

log = logging.getLogger(__name__)

_REPAIRS = Counter("fgaops_drift_repairs", "Managed tuples restored after a change from outside.")
_VERIFICATIONS = Counter("fgaops_drift_verifications", "Full comparisons with a store.")
_FEED_PAGES = 10
_TUPLES_PER_FEED_PAGE = 50
_POLLS_BETWEEN_VERIFICATIONS = 5


@dataclass
class _Cursor:
    margin: float = 2
    """How far back to start: the server refuses a time that its own clock has not reached."""
    token: str = ""
    since: str = ""

    def __post_init__(self) -> None:
        self.since = timestamp(ago=self.margin)


@dataclass
class Drift:
    records: Records
    store: Store
    suspects: set[Key] = field(default_factory=set)
    _cursor: _Cursor = field(default_factory=_Cursor)
    _verified_at: float = float("-inf")
    _feed_was_skipped: bool = False

    @property
    def _ledger(self) -> Ledger:
        return self.records.ledger

    async def look(self) -> None:
        tuning = self.records.context.tuning
        await self._follow_feed()
        soonest = tuning.drift_interval * _POLLS_BETWEEN_VERIFICATIONS
        interval = soonest if self._feed_was_skipped else tuning.verify_interval
        if time.monotonic() - self._verified_at >= interval:
            await self._verify()

    def verify_soon(self) -> None:
        self._verified_at = float("-inf")

    async def repair(self) -> None:
        suspects = {key for key in self.suspects if self._ledger.guarantor(key)}
        self.suspects = set()
        writes = Writes()
        try:
            for key in self._wrong(suspects, await self.store.look_up(suspects)):
                if (stance := self._ledger.guarantor(key)) and stance.claim.model_id:
                    writes.grants[stance.claim.model_id][key] = stance.condition
            await writes.send(self.store)
        except OpenFGAError as error:
            log.warning("Store %s: cannot repair drift yet: %s", self.store.id, error)
            self.suspects |= suspects - writes.progress.granted
        self._announce(writes.progress.granted)

    async def _follow_feed(self) -> None:
        cursor = self._cursor
        for _ in range(max(_FEED_PAGES, self._ledger.tuple_count // _TUPLES_PER_FEED_PAGE)):
            try:
                changes, cursor.token = await self.store.changes(cursor.token, cursor.since)
            except RefusedError as error:
                log.info("Store %s: restarting the change feed: %s", self.store.id, error)
                self._cursor = _Cursor(margin=min(cursor.margin * 4, 3600))
                return
            if not changes:
                return
            for change in changes:
                self._consider(change)
        # The application writes more than we declare; checking our own is the cheaper way.
        self._cursor, self._feed_was_skipped = _Cursor(cursor.margin), True

    def _consider(self, change: Change) -> None:
        key = change.key
        if stance := self._ledger.guarantor(key):
            if not change.written or change.condition != stance.condition:
                self.suspects.add(key)
        elif any(key in claim.held.pending for claim in self._ledger.claimants(key)):
            if not change.written:  # it may be confirmed by the time the worker looks
                self.suspects.add(key)
        elif change.written and is_undeclared(self._ledger, key):
            guards = self._ledger.exclusive.get((key.object, key.relation), ())
            self.records.backlog.add_all(claim.resource for claim in guards)

    async def _verify(self) -> None:
        started, claims = time.monotonic(), self._ledger.claims
        keys = {key for claim in claims if not claim.is_frozen for key in claim.held.applied}
        unseen = set(keys)
        async for page in self.store.find(keys):
            self.suspects.update(self._wrong(page, page))
            unseen.difference_update(page)
        self.suspects |= unseen
        for claim in claims:
            if claim.intent.exclusive:
                self.records.backlog.add(Kind.TUPLE, claim.resource.ref)
        self._verified_at, self._feed_was_skipped = started, False
        _VERIFICATIONS.inc()

    def _wrong(self, keys: Iterable[Key], stored: Page) -> list[Key]:
        return [
            key
            for key in keys
            if (stance := self._ledger.guarantor(key))
            and (key not in stored or stored[key] != stance.condition)
        ]

    def _announce(self, restored: set[Key]) -> None:
        _REPAIRS.inc(len(restored))
        by_claim: dict[Claim, list[Key]] = defaultdict(list)
        for key in sorted(restored):
            if stance := self._ledger.guarantor(key):
                by_claim[stance.claim].append(key)
        for claim, keys in by_claim.items():
            message = (
                f"restored {counted(len(keys), 'tuple')} that someone deleted or altered:"
                f" {listed(keys, len(keys))}"
            )
            events = self.records.context.events
            events.post(claim.resource, Happening.DRIFT_REPAIRED, message, warning=True)
