"""An owner's inventory before and after a pass's writes, and the state that it then reports."""

from collections.abc import Mapping, Sequence, Set
from dataclasses import dataclass, field

from fgaops.language.tuples import Key
from fgaops.planning.changes import Cause, Change
from fgaops.planning.diff import Diff
from fgaops.planning.owners import Owner
from fgaops.planning.planner import Planner
from fgaops.planning.snapshot import Failure
from fgaops.planning.wishes import Wish
from fgaops.resources.conditions import (
    Reason,
    State,
    bounded,
    counted,
    listed,
    ready,
    waiting,
    wrong,
)
from fgaops.resources.inventory import Inventory

PROGRESSING = waiting(Reason.PROGRESSING, "writing to OpenFGA")


@dataclass
class Done:
    """What a pass is known to have achieved."""

    keys: set[Key] = field(default_factory=set)
    error: State | None = None
    """What ended it early."""
    touched: Set[Key] = frozenset()
    """All that it set out to change."""


def inventory_before(owner: Owner, changes: Sequence[Change], store_id: str) -> Inventory:
    """To be recorded before OpenFGA is touched, so that a crash loses track of nothing."""
    held = owner.inventory
    unsettled = {
        change.key
        for change in changes
        if (
            not held.has_applied(change.key, change.condition)
            if change.is_write
            # An expiry is on record already, and so leaves the resource Ready.
            else change.key in held and change.cause is not Cause.EXPIRED
        )
    }
    if unsettled <= held.pending:
        return held
    applied = {key: c for key, c in held.applied.items() if key not in unsettled}
    return Inventory(store_id, applied, {*held.pending, *unsettled})


def inventory_after(
    planner: Planner, owner: Owner, changes: Sequence[Change], done: Done
) -> Inventory:
    held, snapshot = owner.inventory, planner.snapshot
    diff = planner.diffs.get(owner.uid) or Diff()
    landed = {key: c for key, c in diff.adopted.items() if key not in done.touched}
    gone = {key for key, wish in diff.handed_over.items() if _is_taken_over(planner, key, wish)}
    gone |= diff.bequeathed
    for change in changes:
        if (key := change.key) not in done.keys:
            continue
        if not (change.is_write and (owner.keeps(key) or change.cause is Cause.DRIFT)):
            gone.update([key] if key in held else ())
        elif key in held.pending and owner.declared.get(key, change) == change.condition:
            landed[key] = change.condition
    if not (landed or gone):
        return held
    applied = {key: c for key, c in held.applied.items() if key not in gone} | landed
    pending = frozenset(held.pending - gone - landed.keys())
    # At rest the two are equal, and one copy is enough.
    return Inventory(
        snapshot.store_id, owner.declared if applied == owner.declared else applied, pending
    )


def _is_taken_over(planner: Planner, key: Key, wish: Wish) -> bool:
    return wish.owner.inventory.has_applied(key, wish.condition) and (
        not planner.snapshot.is_elsewhere(wish.owner)
    )


def state_after(planner: Planner, owner: Owner, inventory: Inventory, done: Done) -> State | None:
    """None while it is too early to say."""
    diff = planner.diffs.get(owner.uid) or Diff()
    left = [change for change in diff.changes if change.key not in done.keys]
    if trouble := _failure(owner, left, planner.snapshot.failures) or (left and done.error):
        return cannot_revoke(len(inventory), trouble) if owner.resource.deleting else trouble
    if held := planner.brake.held.get(owner.uid):
        return _held(owner, held)
    if not planner.snapshot.is_inspected(owner):
        return None
    if problem := planner.verdicts[owner.uid].problem:
        return problem
    if edit := diff.awaited:
        changes = counted(len(diff.withheld), "change")
        message = f"waiting with {changes} for the edit of FGAModel {edit.name} to go live"
        return (wrong if edit.is_held else waiting)(Reason.MODEL_NOT_READY, message)
    if why := _what_it_waits_for(diff, left, inventory):
        return waiting(Reason.PROGRESSING, why)
    inspection = planner.snapshot.inspections.get(owner.uid)
    if inspection and inspection.failure:
        return inspection.failure
    return _conflict(diff.lost) if diff.lost else _ready(planner, owner)


def cannot_revoke(count: int, cause: State) -> State:
    message = (
        f"waiting to revoke {counted(count, 'tuple')}: {cause.message}."
        " To delete this resource and leave them, set deletionPolicy: Retain"
    )
    return waiting(cause.reason, message)


def _failure(owner: Owner, left: list[Change], failures: Mapping[Key, Failure]) -> State | None:
    failed = {c.key: failures[c.key] for c in left if c.key in failures} if failures else {}
    if not failed:
        return None
    refused = {key: f.state.message for key, f in failed.items() if f.is_refusal}
    if refused and (faults := owner.desired.declaration.faults(lambda key, _: refused.get(key))):
        return wrong(Reason.TUPLE_INVALID, owner.desired.describe(faults))
    lines = (f"{bounded(str(key), 400)}: {failed[key].state.message}" for key in sorted(failed))
    return waiting(failed[min(failed)].state.reason, listed(lines, len(failed), separator="\n"))


def _what_it_waits_for(diff: Diff, left: list[Change], inventory: Inventory) -> str | None:
    if left and all(not change.is_write and change.widens for change in left):
        return f"waiting to lift {counted(len(left), 'block')}, which goes last"
    if left:
        return f"waiting with {counted(len(left), 'change')} for others that must come first"
    if moving := [wish for key, wish in diff.handed_over.items() if key in inventory]:
        return f"waiting for {moving[0].owner.resource} to take over its tuples"
    return None


def _held(owner: Owner, keys: Set[Key]) -> State:
    examples = listed((bounded(str(key), 350) for key in sorted(keys)), len(keys))
    way_back = "set deletionPolicy: Retain" if owner.resource.deleting else "revert the edit"
    message = (
        f"the revocationLimit of FGAStore {owner.resource.store_ref} holds back"
        f" {counted(len(keys), 'revocation')}: {examples}. Its status says how to approve them;"
        f" to keep the tuples, {way_back}"
    )
    return wrong(Reason.REVOCATIONS_HELD, message)


def _conflict(lost: Mapping[Key, Wish]) -> State:
    conflicts = (
        f"{bounded(str(key), 400)}: the older {lost[key].owner.resource} declares it with"
        f" {'another' if lost[key].condition else 'no'} condition"
        for key in sorted(lost)
    )
    return wrong(Reason.TUPLE_CONFLICT, listed(conflicts, len(lost), separator="\n"))


def _ready(planner: Planner, owner: Owner) -> State:
    message = f"{counted(len(owner.declared), 'tuple')} in the store"
    message += f"; {len(owner.expiry.expired):,} expired" if owner.expiry.expired else ""
    if renames := list(planner.renames.kept_by(owner.uid)):
        old = counted(sum(len(rename.old) for rename in renames), "renamed tuple")
        until = max(rename.until for rename in renames)
        message += f"; draining: the old form of {old} stays until {until}"
    return ready(message)
