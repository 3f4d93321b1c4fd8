"""When a model that has passed its gates may go live: expand, switch, contract."""

from collections.abc import Iterator
from typing import NamedTuple

from fgaops.language.terms import Form
from fgaops.planning.changes import Cause, Change
from fgaops.planning.models import Edit, Shift
from fgaops.planning.planner import Planner
from fgaops.resources.conditions import Reason, State, waiting, wrong


class Wait(NamedTuple):
    state: State
    until: float | None = None
    """None if it is not time that the model waits for."""


def needs_bridge(edit: Edit, planner: Planner) -> bool:
    return any(edit.name in diff.needs_bridge for diff in planner.diffs.values())


def wait_before_switch(edit: Edit, planner: Planner, now: float) -> Wait | None:
    if (shift := edit.shift) is None:
        return None
    owners, tuning = planner.snapshot.owners, planner.tuning
    for uid in _owners_of_stranded_blocks(shift, planner):
        message = f"the model would lift blocks of {owners[uid].resource}; cure that one first"
        return Wait(wrong(Reason.BREAKING_CHANGE, message))
    for change in planner.outstanding():
        if _must_precede(change, shift, (edit.cleared_at or now) + tuning.lift_window) and not (
            change.tenant and change.key in planner.snapshot.failures
        ):
            message = f"waiting for {owners[change.owner].resource} to be ready for the model"
            return Wait(waiting(Reason.PROGRESSING, message))
    if shift.unblocked and now < (until := edit.since + tuning.lift_window):
        message = "waiting a moment for tuples, as the model drops or renames a block"
        return Wait(waiting(Reason.PROGRESSING, message), until)
    if shift.concerns_tuples and now < (until := edit.since + tuning.move_window):
        return Wait(waiting(Reason.PROGRESSING, "waiting for the rest of the apply"), until)
    return None


def _must_precede(change: Change, shift: Shift, seen_by: float) -> bool:
    if change.cause is Cause.RENAMED:
        return True
    is_concerned = change.is_write or change.form in shift.widened
    return change.narrows and is_concerned and change.since <= seen_by and shift.concerns_tuples


def _owners_of_stranded_blocks(shift: Shift, planner: Planner) -> Iterator[str]:
    """A resource that may lift no block must not have them lifted by a model either."""
    if not shift.unblocked:
        return
    for uid, verdict in planner.verdicts.items():
        owner = planner.snapshot.owners[uid]
        if owner.tenant or not verdict.problem or verdict.is_cured_by_edit:
            continue
        for key in owner.inventory:
            if key not in owner.declared and Form.of(key) in shift.unblocked:
                rename = planner.renames.of(key)
                if not (rename and key in rename.old):
                    yield uid
