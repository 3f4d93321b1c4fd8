"""The waits that give the rest of an apply time to arrive."""

import math
from bisect import bisect_right
from functools import cached_property

from fgaops.planning.observed.state import Observed
from fgaops.planning.operations.kinds import TIMELESS, Action, Cause, ModelOperation, TupleOperation
from fgaops.planning.tuning import LONGEST_WINDOWS, Tuning


class Windows:
    def __init__(
        self, observed: Observed, tuning: Tuning, operations: list[TupleOperation]
    ) -> None:
        self._observed, self._operations = observed, operations
        self._move, self._lift = tuning.move_window, max(tuning.lift_window, tuning.move_window)

    @cached_property
    def _revocations(self) -> list[TupleOperation]:
        narrowing = (one for one in self._operations if one.narrows)
        return [one for one in narrowing if one.is_revocation and one.cause not in TIMELESS]

    @cached_property
    def _revoking(self) -> set[str]:
        return {one.owner for one in self._revocations}

    def end(self, operation: TupleOperation) -> float:
        since = operation.since
        if operation.cause in TIMELESS:
            return -math.inf
        if not operation.is_revocation:  # with any revocation, so that they share a transaction
            is_beside = operation.owner in self._revoking and operation.cause is not Cause.UNREAD
            return self._last_of_apply(since) + self._move if is_beside else -math.inf
        if self._is_half_a_move(operation):
            since = self._last_of_apply(since)
        synced = min(self._last_of_sync(operation), operation.since + LONGEST_WINDOWS * self._move)
        return max(since, synced) + (self._lift if operation.widens else self._move)

    def _last_of_sync(self, removal: TupleOperation) -> float:
        """Argo CD prunes first, and then takes seconds to apply a large commit. A deletion in the
        middle of other work is no such prune, and does not wait for that work."""
        sync = self._observed.syncs.get(self._observed.owners[removal.owner].resource.ref.namespace)
        if sync is None or removal.owner not in sync.deleted:
            return -math.inf
        if sync.is_bulk or removal.widens:
            return sync.changed_at
        return sync.applied_at if sync.deleted[removal.owner] else -math.inf

    def end_of_model(self, model: ModelOperation, withdrawn_at: float) -> float:
        if model.target is None or model.action is Action.BRIDGE:
            return -math.inf
        # An FGAModel that is renamed is deleted before it is created.
        waits = model.concerns_tuples or model.action is Action.RESTORE
        end = model.target.edit.edited_at + (self._lift if model.unblocked else self._move * waits)
        # A revert may reach the tuples that it was waiting for before it reaches the model.
        return max(end, withdrawn_at + self._move) if model.retired else end

    def _is_half_a_move(self, deletion: TupleOperation) -> bool:
        users, is_shared = self._granted
        return bool(users) and (is_shared or deletion.is_shared or deletion.key.user in users)

    @cached_property
    def _granted(self) -> tuple[set[str], bool]:
        grants = [one for one in self._operations if one.is_write and one.widens]
        return {one.key.user for one in grants}, any(one.is_shared for one in grants)

    def _last_of_apply(self, since: float) -> float:
        """A move's new half may wait for a later revocation, and its old half must not go alone."""
        count = bisect_right(self._seen, since + self._move)
        return max(since, self._seen[count - 1]) if count else since

    @cached_property
    def _seen(self) -> list[float]:
        return sorted({one.since for one in self._revocations})
