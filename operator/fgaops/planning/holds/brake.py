"""Holds a change that would revoke more than the store's `revocationLimit` allows."""

import zlib
from base64 import b64decode, b64encode
from collections.abc import Callable, Iterable, Mapping, Set
from dataclasses import replace

import orjson

from fgaops.language.model import digest_of
from fgaops.language.tuples import Key
from fgaops.planning.observed.owners import Owner
from fgaops.planning.observed.state import Brake, Observed
from fgaops.planning.operations.kinds import Cause, TupleOperation
from fgaops.resources.inventory import Inventory
from fgaops.resources.resource import Resource
from fgaops.resources.store import REVOCATION_WINDOW_SECONDS

_NONE = frozenset[Key]()
_HELD, _PASSED = 1, 2
_ByOwner = dict[str, frozenset[Key]]


def is_counted(operation: TupleOperation, brake: Brake) -> bool:
    if operation.cause is Cause.UNDELEGATED:
        return brake.counts_undelegated
    return operation.is_revocation and operation.cause not in (Cause.EXPIRED, Cause.DRAINED)


def is_braked(operation: TupleOperation, brake: Brake) -> bool:
    """What came with held revocations waits too, so that a revert writes nothing."""
    if (held := brake.held.get(operation.owner)) is None:
        return False
    if operation.cause is Cause.DECLARED:
        return operation.since <= brake.held_at[operation.owner]
    return operation.key in held and is_counted(operation, brake)


def review(
    observed: Observed,
    operations: Iterable[TupleOperation],
    is_due: Callable[[TupleOperation], bool],
    recent: int,
    now: float,
) -> tuple[Brake, int]:
    """Decides on the revocations that are new. Returns how many of them pass, too."""
    brake = observed.brake
    if brake.limit is None:
        return replace(brake, held={}, held_at={}, passed={}), 0
    counted = [operation for operation in operations if is_counted(operation, brake)]
    wanted: dict[str, set[Key]] = {}
    for operation in counted:
        wanted.setdefault(operation.owner, set()).add(operation.key)
    held, passed = _standing(observed, wanted)
    new = {
        uid: frozenset(keys - held.get(uid, _NONE) - passed.get(uid, _NONE))
        for uid, keys in wanted.items()
    }
    held_at, count = {uid: brake.held_at.get(uid, now) for uid in held}, 0
    if any(operation.key in new[operation.owner] and is_due(operation) for operation in counted):
        # What came together is one change; but a leaver need not wait for a resource that is
        # over the limit by itself.
        room = brake.limit - recent
        small = {uid for uid, keys in new.items() if len(keys) <= room}
        if (count := sum(len(new[uid]) for uid in small)) > room:
            small, count = set(), 0
        for uid in filter(new.get, new):
            decided = passed if uid in small else held
            decided[uid] = decided.get(uid, _NONE) | new[uid]
            held_at |= {} if uid in small else {uid: now}
    return replace(brake, held=held, held_at=held_at, passed=passed), count


def _standing(observed: Observed, wanted: Mapping[str, Set[Key]]) -> tuple[_ByOwner, _ByOwner]:
    """The decisions that still hold: what is held, and what has passed."""
    brake, held, passed = observed.brake, _ByOwner(), _ByOwner()
    for owner in filter(None, map(observed.owners.get, {**wanted, **brake.held, **brake.passed})):
        uid, keys = owner.uid, wanted.get(owner.uid, _NONE)
        if uid in brake.held or uid in brake.passed:
            was_held, was_passed = brake.held.get(uid, _NONE), brake.passed.get(uid, _NONE)
        else:
            was_held, was_passed = _recalled(owner, keys, brake.approved)
        # An expiry is no edit. A hold that an edit has shrunk is judged anew, but those of other
        # owners never are: a prune that is taken back piece by piece must not slip under the limit.
        left = frozenset(key for key in was_held if not owner.expiry.has_ended(key))
        is_read = observed.is_inspected(owner)  # or its plan lacks what `exclusive` would remove
        if left and (left <= keys or not is_read):
            held[uid] = left
        if still_passed := (was_passed & keys if is_read else was_passed):
            passed[uid] = still_passed
    return held, passed


def approved(brake: Brake) -> Brake:
    passed = {uid: keys | brake.passed.get(uid, _NONE) for uid, keys in brake.held.items()}
    return replace(
        brake, held={}, passed={**brake.passed, **passed}, approved=digest_to_approve(brake)
    )


def digest_to_approve(brake: Brake) -> str:
    return _digest(brake.all_held(), brake.approved)


def mark_of(uid: str, inventory: Inventory, brake: Brake) -> str | None:
    """For status: a digest of the held tuples, a flag for each tuple of the inventory, and the last
    approval. One that has come since was for these."""
    held, passed = brake.held.get(uid, _NONE), brake.passed.get(uid, _NONE)
    keys = sorted(inventory) if held or passed else ()
    flags = bytes(_HELD * (key in held) + _PASSED * (key in passed) for key in keys)
    if not (held or any(flags)):
        return None
    return f"{_digest(held)}.{b64encode(zlib.compress(flags)).decode()}.{brake.approved}"


def _recalled(
    owner: Owner, wanted: Set[Key], approval: str
) -> tuple[frozenset[Key], frozenset[Key]]:
    """What was held before a restart, if all of it is still to be revoked; and what had passed."""
    expected, _, rest = owner.resource.status.get("heldRevocations", "").partition(".")
    packed, has_approval, approval_then = rest.partition(".")  # an earlier release wrote none
    try:
        flags = zlib.decompressobj().decompress(b64decode(packed), len(owner.inventory) + 1)
    except (ValueError, zlib.error):
        return _NONE, _NONE
    marks = dict(zip(sorted(owner.inventory) if flags else (), flags, strict=False))
    marked, passed = (frozenset(k for k in marks if marks[k] == flag) for flag in (_HELD, _PASSED))
    held = frozenset(key for key in wanted if key in marked or key not in owner.inventory)
    is_whole = _digest(held.union(filter(owner.expiry.has_ended, marked))) == expected
    if has_approval and approval_then != approval:
        return _NONE, passed | (held if is_whole else marked)
    return held if is_whole else _NONE, passed


def _digest(keys: Iterable[Key], salt: str = "") -> str:
    return digest_of([salt, sorted(map(str, keys))])[-16:]


def brake_of(store: Resource, before: Brake | None = None) -> Brake:
    # Read raw: no fault elsewhere in the spec may free the brake.
    limit = orjson.loads(store.spec_json).get("revocationLimit")
    before = before or Brake(approved=store.status.get("approvedRevocations", ""))
    return replace(before, limit=limit, counts_undelegated=store.deleting)


def recent_revocations(counts: Mapping[str, int], now: float) -> dict[str, int]:
    """Those of status.recentRevocations that still count. `now` is in seconds since the epoch."""
    return {at: n for at, n in counts.items() if int(at) > now - REVOCATION_WINDOW_SECONDS}
