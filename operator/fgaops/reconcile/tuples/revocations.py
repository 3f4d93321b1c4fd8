"""Keeps count of a store's revocations in the FGAStore's status, and works the brake."""

import logging
import time
from collections import Counter as Tally
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

from prometheus_client import Counter

from fgaops.cluster.errors import ClusterError, UndecidedError
from fgaops.cluster.events import Happening
from fgaops.language.documents import Json
from fgaops.planning.holds import brake as braking
from fgaops.planning.operations.kinds import Cause, TupleOperation
from fgaops.planning.planner import Planner
from fgaops.reconcile.observe.observer import Observer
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
    observer: Observer
    ref: Ref
    _loaded_for: object = None
    _recent: Tally[str] = field(default_factory=Tally)
    """By the end of the ten seconds that they fell in, in seconds since the epoch."""
    _held_under: int | None = None
    """The limit at the last look."""
    _planned_at: float = 0
    _packed: Json | None = None
    _unannounced: Tally[str] = field(default_factory=Tally)
    _unannounced_since: float = 0

    def load(self) -> None:
        """From here on memory leads, and status follows."""
        observer, store, store_id = self.observer, self._store(), self.observer.observed.store_id
        if store is None:
            return
        is_new, self._loaded_for = self._loaded_for != (store.uid, store_id), (store.uid, store_id)
        observer.note_brake(braking.brake_of(store, None if is_new else observer.observed.brake))
        if is_new:
            self._recent = Tally(store.status.get("recentRevocations", {}))
            self._held_under = store.status.get("heldRevocations", {}).get("limit")
            observer.note_revoked(revoked.unpack(store_id, store.status.get("revoked")))
            self._packed = revoked.pack(store_id, observer.observed.revoked)

    async def work_the_brake(self, planner: Planner, now: float) -> None:
        """Before a plan. The count is saved first, so that no restart frees the brake."""
        observed, store, self._planned_at = self.observer.observed, self._store(), time.time()
        if store is None or observed.is_read_only:  # nothing is revoked, so nothing is held
            self.observer.note_brake(replace(observed.brake, held={}, passed={}))
            await self._save()
            return
        limit, windows = observed.brake.limit, planner.windows(observed)
        counts = self._recent if limit is not None else {}
        self._recent = Tally(braking.recent_revocations(counts, self._planned_at))
        operations = planner.operations() if limit is not None else []
        brake, passed = braking.review(
            observed, operations, lambda one: windows.end(one) <= now, self._recent.total(), now
        )
        # After a restart, a hold of `exclusive` is known again once the store has been read.
        is_recalling = "heldRevocations" in store.status and not all(
            observed.is_inspected(o)
            for o in observed.owners
            if "heldRevocations" in o.resource.status
        )
        held, approval = len(brake.all_held()), store.annotations.get(APPROVE_REVOCATIONS)
        is_raised = self._held_under is not None and (limit or 0) > self._held_under
        if held and approval == braking.digest_to_approve(brake):
            brake = braking.approved(brake)
        elif (
            held
            and is_raised
            and not is_recalling
            and self._recent.total() + passed + held <= (limit or 0)
        ):
            brake, passed = braking.approved(brake), passed + held
        if passed:
            self._recent[str(int(time.time()) // 10 * 10 + 10)] += passed
        self.observer.note_brake(brake)
        if passed or not is_recalling:
            self._held_under = limit
            await self._save()

    async def note(self, done: Sequence[TupleOperation]) -> None:
        """After the Writes, and before their owners may go."""
        # Dated before the Writes, so that a tuple written again meanwhile is no restored one.
        observed, now = self.observer.observed, self._planned_at
        deleted, known = [one for one in done if one.is_revocation], observed.revoked
        regranted = {o.key for o in done if o.is_write and o.key in known} if known else set()
        if deleted or regranted:
            kept = {key: moment for key, moment in known.items() if key not in regranted}
            self.observer.note_revoked(
                latest := revoked.newest(kept | {o.key: now for o in deleted})
            )
            self._packed = revoked.pack(observed.store_id, latest)
            self._announce(deleted, now)
            await self._save()

    def _store(self) -> Resource | None:
        return self.status.context.cache.get(Kind.STORE, self.ref)

    def _announce(self, deleted: Sequence[TupleOperation], now: float) -> None:
        if now - self._unannounced_since > REVOCATION_WINDOW_SECONDS:
            self._unannounced, self._unannounced_since = Tally(), now
        for uid, count in Tally(o.owner for o in deleted if o.cause is not Cause.DRAINED).items():
            self._unannounced[str(self.observer.owners[uid].resource.ref)] += count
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
        brake = self.observer.observed.brake
        held = sorted(brake.all_held())
        examples = [bounded(str(key), 350) for key in held[:_EXAMPLES]]
        summary = {
            "count": len(held),
            "digest": braking.digest_to_approve(brake),
            "examples": examples,
        }
        hold = summary | {"limit": self._held_under} if held else None
        fields = {
            "heldRevocations": hold,
            "approvedRevocations": brake.approved or None,
            "revoked": self._packed,
        }
        # Counts that have only grown old are not worth a write.
        if not self._recent.items() <= store.status.get("recentRevocations", {}).items():
            fields["recentRevocations"] = dict(self._recent)
        try:
            await self.status.amend(store, fields)
        except ClusterError as error:
            if not isinstance(error, UndecidedError):
                log.warning("%s: cannot write status: %s", store, error)
            self.status.backlog.retry(store)
        if hold != store.status.get("heldRevocations"):
            self.status.backlog.add(Kind.STORE, self.ref)  # for its Ready condition
