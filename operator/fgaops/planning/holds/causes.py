"""Each operation's own hold, if it has one. What comes after it is `waits`' business."""

import math
from collections.abc import Iterator, Mapping, Set
from dataclasses import dataclass
from enum import Enum, auto
from typing import NamedTuple

from fgaops.language.moments import as_text
from fgaops.language.terms import Form
from fgaops.planning.desired.migration import wait_of
from fgaops.planning.desired.tuples import Desired
from fgaops.planning.holds.brake import is_braked, is_counted
from fgaops.planning.holds.windows import Windows
from fgaops.planning.observed.owners import Owner
from fgaops.planning.operations.effects import Subject
from fgaops.planning.operations.kinds import (
    UNASKED,
    UNSTOPPABLE,
    Action,
    Cause,
    ModelOperation,
    Operation,
    TupleOperation,
)
from fgaops.planning.operations.tuples import Diff
from fgaops.resources.conditions import State

_READING_SECONDS = 1
_NOT_AN_EDIT = (*UNSTOPPABLE, Cause.DRIFT, Cause.RENAMED, Cause.DRAINED)


class Delay(Enum):
    WINDOW = auto()
    READ = auto()
    FAULT = auto()
    BRAKE = auto()
    BACKOFF = auto()
    GATE = auto()
    DRAIN = auto()
    MIGRATION = auto()


class Hold(NamedTuple):
    delay: Delay
    words: str
    """To follow the operation's name."""
    until: float = math.inf
    state: State | None = None
    """What the resource reports, if that is not the wait itself."""


_READING = Hold(Delay.READ, "waits for a read of the store")
_BRAKED = Hold(Delay.BRAKE, "is held back by the FGAStore's revocationLimit")


@dataclass
class Holds:
    desired: Desired
    windows: Windows
    unclassed: Set[Subject]
    now: float
    withdrawn_at: float = -math.inf

    def of_tuples(self, diffs: Mapping[str, Diff]) -> Iterator[tuple[Operation, Hold]]:
        observed = self.desired.observed
        is_smooth = not (
            observed.failures or observed.contests or observed.unread or self.unclassed
        )
        for uid, diff in diffs.items():
            owner = observed.owners[uid]
            general, fault = self._of_owner(owner), self.desired.fits[uid].fault
            is_calm = is_smooth and uid not in observed.brake.held and not owner.is_paused
            if diff.only_writes and is_calm and not (general or fault or self._is_reading(owner)):
                continue  # a large load has no holds, and is not gone through
            is_unwritable = observed.is_unwritable(uid, self.now)
            for operation in diff.operations:
                own = None if is_unwritable and operation.cause in UNSTOPPABLE else general
                if hold := own or self._of_tuple(operation, owner, fault):
                    yield operation, hold

    def _of_owner(self, owner: Owner) -> Hold | None:
        observed = self.desired.observed
        if (backoff := observed.backoffs.get(owner.uid)) and backoff.until > self.now:
            words = f"waits for another try ({backoff.state.reason})"
            return Hold(Delay.BACKOFF, words, backoff.until, backoff.state)
        if observed.is_elsewhere(owner):
            return Hold(Delay.FAULT, "waits until its FGATuple has left a former store")
        return None

    def _of_tuple(
        self, operation: TupleOperation, owner: Owner, fault: State | None
    ) -> Hold | None:
        observed, cause = self.desired.observed, operation.cause
        only_revokes = observed.closed or owner.source.too_new
        is_stopped = owner.is_paused or (only_revokes and operation.is_write)
        is_kept = operation.widens and cause not in _NOT_AN_EDIT
        if fault and (is_kept or (is_stopped and cause not in UNSTOPPABLE)):
            return Hold(Delay.FAULT, f"waits until its FGATuple is cured ({fault.reason})")
        if is_braked(operation, observed.brake):
            return _BRAKED
        # What Git asks for never waits for a contest.
        contest = observed.contests.get(operation.key) if cause in UNASKED else None
        for backoff in filter(None, (contest, observed.failures.get(operation.key))):
            if backoff.until > self.now:
                words = f"waits for another try ({backoff.state.reason})"
                return Hold(Delay.BACKOFF, words, backoff.until, backoff.state)
        return self._of_reads(operation, owner) or self._of_windows(operation)

    def _of_reads(self, operation: TupleOperation, owner: Owner) -> Hold | None:
        is_unread = (
            owner.tenant in self.desired.observed.unread and operation.cause not in UNSTOPPABLE
        )
        is_early = operation.is_write and operation.widens and self._is_reading(owner)
        if operation.cause is Cause.UNREAD or is_unread or is_early:
            return _READING
        until = operation.since + _READING_SECONDS
        if (operation.key.object, operation.form) in self.unclassed and self.now < until:
            return _READING._replace(until=until)
        return None

    def _is_reading(self, owner: Owner) -> bool:
        observed = self.desired.observed
        inspection = observed.inspections.get(owner.uid)
        return not (observed.is_inspected(owner) or (inspection and inspection.failure))

    def _of_windows(self, operation: TupleOperation) -> Hold | None:
        if (until := self.windows.end(operation)) > self.now:
            return Hold(Delay.WINDOW, "waits for the rest of the apply", until)
        brake = self.desired.observed.brake
        is_judged = operation.key in brake.passed.get(operation.owner, ())
        if brake.limit is not None and is_counted(operation, brake) and not is_judged:
            return Hold(Delay.WINDOW, "has yet to be counted against revocationLimit")
        return None

    def of_model(self, model: ModelOperation, faulty: list[Owner]) -> Hold | None:
        if model.former:
            if (until := model.former.until) is None:
                return Hold(Delay.FAULT, "has not happened yet; its status says why")
            words = f"ends at {as_text(int(until))}, or sooner with a shorter drainPeriod"
            return Hold(Delay.DRAIN, words)
        if model.target and model.target.edit.cleared_at is None:
            if model.target.edit.is_held:
                return Hold(Delay.FAULT, "is held back; its status says why")
            return Hold(Delay.GATE, "waits for its gates")
        if owner := next((o for o in faulty if self._would_lose_blocks(o, model)), None):
            words = f"would lift blocks of {owner.resource}; cure that one first"
            return Hold(Delay.FAULT, words)
        if (until := self.windows.end_of_model(model, self.withdrawn_at)) > self.now:
            return Hold(Delay.WINDOW, "waits for the rest of the apply", until)
        return self._of_migration(model)

    def _of_migration(self, model: ModelOperation) -> Hold | None:
        observed, target = self.desired.observed, model.action is Action.SWITCH and model.target
        words = target and wait_of(target.state, observed.models, observed.migrating)
        return Hold(Delay.MIGRATION, words) if words else None

    def _would_lose_blocks(self, owner: Owner, model: ModelOperation) -> bool:
        """A resource that may lift no block must not have them lifted by a model either."""
        if owner.tenant or model.action is not Action.SWITCH or not model.unblocked:
            return False
        is_renamed, observed = self.desired.renames.spellings, self.desired.observed
        return any(
            Form.of(key) in model.unblocked
            and key not in owner.declared
            and not any(map(observed.owners.is_declared, is_renamed(key)))
            for key in observed.inventory_of(owner)
        )
