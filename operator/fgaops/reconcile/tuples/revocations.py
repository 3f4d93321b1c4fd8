"""Keeps count of a store's revocations in the FGAStore's status, and works the brake."""

import logging
import time
from collections import Counter as Tally
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field

from prometheus_client import Counter

from fgaops.cluster.errors import ClusterError, StaleError
from fgaops.cluster.events import Happening
from fgaops.language.documents import Json
from fgaops.language.tuples import Key
from fgaops.planning.brake import digest, recent_revocations, revocation_limit
from fgaops.planning.changes import Change
from fgaops.planning.planner import Planner
from fgaops.planning.renames import left_by_renames
from fgaops.reconcile.status import StatusWriter
from fgaops.resources import revoked
from fgaops.resources.conditions import bounded, counted, listed
from fgaops.resources.names import APPROVE_REVOCATIONS, Kind, Ref
from fgaops.resources.resource import Resource
from fgaops.resources.store import REVOCATION_WINDOW_SECONDS

log = logging.getLogger(__name__)

_MASS_REVOCATIONS = Counter("fgaops_mass_revocations", "Times that a store lost many tuples.")
_MASS = 100
_EXAMPLES = 5


@dataclass
class Revocations:
    status: StatusWriter
    planner: Planner
    ref: Ref
    _loaded_for: object = None
    _recent: Tally[str] = field(default_factory=Tally)
    """By the end of the ten seconds that they fell in, in seconds since the epoch."""
    _approved: str = ""
    _held_under: int | None = None
    """The limit at the last look."""
    _weighed_at: float = 0
    _packed: Json | None = None
    _unannounced: Tally[str] = field(default_factory=Tally)
    _unannounced_since: float = 0

    def load(self) -> None:
        """From here on memory leads, and status follows."""
        snapshot, store = self.planner.snapshot, self._store()
        if store and self._loaded_for != (store.uid, snapshot.store_id):
            self._loaded_for = store.uid, snapshot.store_id
            self._recent = Tally(store.status.get("recentRevocations", {}))
            self._approved = store.status.get("approvedRevocations", "")
            self._held_under = store.status.get("heldRevocations", {}).get("limit")
            snapshot.revoked = revoked.unpack(snapshot.store_id, store.status.get("revoked"))
            self._packed = revoked.pack(snapshot.store_id, snapshot.revoked)

    async def weigh(self, now: float) -> None:
        """Before a plan. The count is saved first, so that no restart frees the brake."""
        if (store := self._store()) is None:
            return
        brake, snapshot = self.planner.brake, self.planner.snapshot
        before, limit = dict(brake.held), revocation_limit(store)
        self._weighed_at = time.time()
        self._recent = Tally(
            recent_revocations(self._recent, self._weighed_at) if limit is not None else {}
        )
        brake.limit, brake.recent = limit, self._recent.total()
        brake.counts_undelegated = store.deleting
        self._count(brake.review(snapshot, self.planner.diffs, now))
        is_recalling = "heldRevocations" in store.status and brake.is_recalling(snapshot)
        if not is_recalling:
            self._follow_limit(limit)
        if brake.held and store.annotations.get(APPROVE_REVOCATIONS) == (
            approved := self._digest()
        ):
            self._approved = approved  # which salts the next digest, so an approval serves once
            brake.release()
        snapshot.concern(
            uid for uid in before | brake.held if before.get(uid) != brake.held.get(uid)
        )
        if not is_recalling or brake.recent != self._recent.total():
            await self._save()

    async def stand_down(self) -> None:
        """Nothing is revoked in a store that is only observed, so nothing is held."""
        self.planner.brake.held = {}
        await self._save()

    async def note(self, made: Sequence[Change]) -> None:
        """After the Writes, and before their owners may go."""
        # Dated before the Writes, so that a tuple written again meanwhile is no restored one.
        snapshot, now = self.planner.snapshot, self._weighed_at
        deleted = [change for change in made if not (change.is_write or change.is_half)]
        known = snapshot.revoked
        regranted = {c.key for c in made if c.is_write and c.key in known} if known else set()
        if deleted or regranted:
            kept = {key: moment for key, moment in known.items() if key not in regranted}
            snapshot.revoked = revoked.newest(kept | {change.key: now for change in deleted})
            self._packed = revoked.pack(snapshot.store_id, snapshot.revoked)
            self._announce(deleted, now)
            await self._save()

    def _store(self) -> Resource | None:
        return self.status.context.cache.get(Kind.STORE, self.ref)

    def _follow_limit(self, limit: int | None) -> None:
        brake, held = self.planner.brake, len(self.planner.brake.all_held())
        is_raised = self._held_under is not None and (limit or 0) > self._held_under
        if is_raised and self._recent.total() + held <= (limit or 0):
            self._count(held)
            brake.release()
        self._held_under = limit

    def _count(self, passed: int) -> None:
        if passed:
            self._recent[str(int(time.time()) // 10 * 10 + 10)] += passed

    def _digest(self) -> str:
        return digest(self.planner.brake.all_held(), self._approved)

    def _announce(self, deleted: Sequence[Change], now: float) -> None:
        if now - self._unannounced_since > REVOCATION_WINDOW_SECONDS:
            self._unannounced, self._unannounced_since = Tally(), now
        snapshot = self.planner.snapshot
        by_owner: dict[str, list[Key]] = defaultdict(list)
        for change in deleted:
            by_owner[change.owner].append(change.key)
        for uid, keys in by_owner.items():
            owner = snapshot.owners[uid]
            drained = left_by_renames(keys, owner, snapshot.models)
            self._unannounced.update([str(owner.resource.ref)] * (len(keys) - len(drained)))
        if (count := self._unannounced.total()) >= _MASS and (store := self._store()):
            _MASS_REVOCATIONS.inc()
            shares = (f"{name} ({share:,})" for name, share in self._unannounced.most_common())
            names = listed(shares, len(self._unannounced), separator=", ")
            message = f"revoked {counted(count, 'tuple')}, for the FGATuples {names}"
            self.status.context.events.post(store, Happening.MASS_REVOCATION, message, warning=True)
            self._unannounced_since = 0

    async def _save(self) -> None:
        if (store := self._store()) is None:
            return
        held = sorted(self.planner.brake.all_held())
        examples = [bounded(str(key), 350) for key in held[:_EXAMPLES]]
        summary = {"count": len(held), "digest": self._digest(), "examples": examples}
        hold = summary | {"limit": self._held_under} if held else None
        fields = {
            "heldRevocations": hold,
            "approvedRevocations": self._approved or None,
            "revoked": self._packed,
        }
        # Counts that have only grown old are not worth a write.
        if not self._recent.items() <= store.status.get("recentRevocations", {}).items():
            fields["recentRevocations"] = dict(self._recent)
        try:
            await self.status.amend(store, fields)
        except ClusterError as error:
            if not isinstance(error, StaleError):
                log.warning("%s: cannot write status: %s", store, error)
            self.status.backlog.retry(store)
        if hold != store.status.get("heldRevocations"):
            self.status.backlog.add(Kind.STORE, self.ref)  # for its Ready condition
