"""Holds a change that would revoke more than the store's `revocationLimit` allows."""

import zlib
from base64 import b64decode, b64encode
from collections.abc import Iterable, Mapping, Set
from dataclasses import dataclass, field
from itertools import compress

import orjson

from fgaops.language.model import digest_of
from fgaops.language.tuples import Key
from fgaops.planning.changes import Cause, Change
from fgaops.planning.diff import Diff
from fgaops.planning.owners import Owner
from fgaops.planning.renames import left_by_renames
from fgaops.planning.snapshot import Snapshot
from fgaops.resources.inventory import Inventory
from fgaops.resources.resource import Resource
from fgaops.resources.store import REVOCATION_WINDOW_SECONDS


@dataclass
class Brake:
    limit: int | None = None
    recent: int = 0
    """Revocations of the last ten minutes. Approved ones do not count."""
    counts_undelegated: bool = False
    """Deleting an FGAStore ends its delegations, but nobody withdrew them."""
    held: dict[str, frozenset[Key]] = field(default_factory=dict)
    """By owner."""
    _held_at: dict[str, float] = field(default_factory=dict)
    _passed: dict[str, frozenset[Key]] = field(default_factory=dict)

    def holds(self, change: Change) -> bool:
        """What came with held revocations waits too, so that a revert writes nothing."""
        if change.owner not in self.held:
            return False
        if change.is_write:
            return change.cause is Cause.DECLARED and change.since <= self._held_at[change.owner]
        return change.key in self.held[change.owner] and change.cause is not Cause.EXPIRED

    def all_held(self) -> set[Key]:
        return set().union(*self.held.values())

    def is_recalling(self, snapshot: Snapshot) -> bool:
        """After a restart, a hold of `exclusive` is known again once the store has been read."""
        return any(
            "heldRevocations" in owner.resource.status
            and owner.uid not in self.held
            and not snapshot.is_inspected(owner)
            for owner in snapshot.owners
        )

    def release(self) -> None:
        for uid, keys in self.held.items():
            self._passed[uid] = self._passed.get(uid, frozenset()) | keys
        self.held = {}

    def review(self, snapshot: Snapshot, diffs: Mapping[str, Diff], now: float) -> int:
        """Decide on the revocations that are new. Returns how many of them pass."""
        if self.limit is None:
            self.held, self._passed = {}, {}
            return 0
        counted = {uid: self._counted(snapshot, uid, diff) for uid, diff in diffs.items()}
        wanted = {
            uid: frozenset(c.key for c in changes) for uid, changes in counted.items() if changes
        }
        self._passed = {
            uid: keys & wanted[uid] for uid, keys in self._passed.items() if uid in wanted
        }
        # A hold that an edit has shrunk is judged anew. Those of other owners never are: a prune
        # that is being taken back one resource at a time must not slip under the limit.
        left = {uid: _unexpired(snapshot, uid, keys) for uid, keys in self.held.items()}
        self.held = {
            uid: keys
            for uid, keys in left.items()
            if keys and (keys <= wanted.get(uid, set()) or _is_being_inspected(snapshot, uid))
        }
        new = {
            uid: keys - self.held.get(uid, set()) - self._passed.get(uid, set())
            for uid, keys in wanted.items()
        }
        for uid, keys in new.items():
            if uid not in self.held and (recalled := _recalled(snapshot.owners[uid], keys)):
                self._hold(uid, recalled, now)
                new[uid] = keys - recalled
        if not any(c.due <= now and c.key in new[uid] for uid in new for c in counted[uid]):
            return 0
        return self._decide({uid: keys for uid, keys in new.items() if keys}, self.limit, now)

    def _decide(self, new: dict[str, frozenset[Key]], limit: int, now: float) -> int:
        """What came together is one change; but a leaver need not wait for a resource that is
        over the limit by itself."""
        room = limit - self.recent
        small = {uid: keys for uid, keys in new.items() if len(keys) <= room}
        count = len(set().union(*small.values()))
        for uid, keys in new.items():
            if uid in small and count <= room:
                self._passed[uid] = self._passed.get(uid, frozenset()) | keys
            else:
                self._hold(uid, keys, now)
        return count if count <= room else 0

    def _hold(self, uid: str, keys: frozenset[Key], now: float) -> None:
        self.held[uid] = self.held.get(uid, frozenset()) | keys
        self._held_at[uid] = now

    def _counted(self, snapshot: Snapshot, uid: str, diff: Diff) -> list[Change]:
        deletions = [
            change
            for change in diff.changes
            if not (change.is_write or change.cause is Cause.EXPIRED)
            and (self.counts_undelegated or change.cause is not Cause.UNDELEGATED)
        ]
        drained = left_by_renames((c.key for c in deletions), snapshot.owners[uid], snapshot.models)
        return [change for change in deletions if change.key not in drained]


def _unexpired(snapshot: Snapshot, uid: str, keys: frozenset[Key]) -> frozenset[Key]:
    """An expiry is no edit, and frees none of the others."""
    if (owner := snapshot.owners.get(uid)) is None or not owner.expiry.times:
        return keys
    return frozenset(key for key in keys if not owner.expiry.has_ended(key))


def _is_being_inspected(snapshot: Snapshot, uid: str) -> bool:
    """Meanwhile its plan lacks what `exclusive` would remove."""
    owner = snapshot.owners.get(uid)
    return owner is not None and not snapshot.is_inspected(owner)


def hold_mark(held: Set[Key], inventory: Inventory) -> str:
    """For status: a digest of the held tuples, and a flag for each tuple of the inventory."""
    flags = bytes(key in held for key in sorted(inventory))
    return f"{digest(held)}.{b64encode(zlib.compress(flags)).decode()}"


def _recalled(owner: Owner, wanted: frozenset[Key]) -> frozenset[Key]:
    """What was held before a restart, if all of it is still to be revoked."""
    expected, _, packed = owner.resource.status.get("heldRevocations", "").partition(".")
    try:
        flags = zlib.decompressobj().decompress(b64decode(packed), len(owner.inventory) + 1)
    except (ValueError, zlib.error):
        return frozenset()
    marked = set(compress(sorted(owner.inventory), flags)) if flags else set()
    held = frozenset(key for key in wanted if key in marked or key not in owner.inventory)
    ended = (key for key in marked if owner.expiry.has_ended(key))
    return held if expected and digest(held.union(ended)) == expected else frozenset()


def digest(keys: Iterable[Key], salt: str = "") -> str:
    return digest_of([salt, sorted(map(str, keys))])[-16:]


def revocation_limit(store: Resource) -> int | None:
    # Read raw: no fault elsewhere in the spec may free the brake.
    limit: int | None = orjson.loads(store.spec_json).get("revocationLimit")
    return limit


def recent_revocations(counts: Mapping[str, int], now: float) -> dict[str, int]:
    """Those of status.recentRevocations that still count. `now` is in seconds since the epoch."""
    return {at: n for at, n in counts.items() if int(at) > now - REVOCATION_WINDOW_SECONDS}
