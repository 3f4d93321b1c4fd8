"""One write or deletion of one tuple, and what must be done before it."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field
from enum import StrEnum

from fgaops.language.rules import Rules
from fgaops.language.terms import Effect, Form
from fgaops.language.tuples import Condition, Key


class Cause(StrEnum):
    DECLARED = "declared"
    RENAMED = "renamed"
    DRIFT = "drift"
    DROPPED = "dropped"
    UNDELEGATED = "undelegated"
    EXCLUSIVE = "exclusive"
    EXPIRED = "expired"


_UNASKED = frozenset((Cause.DRIFT, Cause.EXCLUSIVE, Cause.EXPIRED))
UNSTOPPABLE = (Cause.UNDELEGATED, Cause.EXPIRED)


@dataclass(slots=True, eq=False)
class Change:
    key: Key
    form: Form
    effect: Effect
    is_shared: bool
    owner: str
    """The UID of the FGATuple that asks for it."""
    tenant: str
    """The owner's namespace if it is a delegate's, else empty."""
    cause: Cause
    narrows: bool
    widens: bool
    model_id: str | None = None
    """The model to write it under; None for a deletion."""
    condition: Condition | None = None
    replaces: bool = False
    """The store holds the tuple with another condition."""
    is_half: bool = False
    """The deletion that comes before the write of a replacement."""
    since: float = 0
    due: float = 0

    @property
    def is_write(self) -> bool:
        return self.model_id is not None

    @property
    def is_lift(self) -> bool:
        """It removes a block, and does nothing else."""
        return self.model_id is None and not self.narrows

    @property
    def is_unasked(self) -> bool:
        """No edit has brought it about. Git tells of every other change."""
        return self.cause in _UNASKED and not self.is_half

    @property
    def cuts_both_ways(self) -> bool:
        """No moment before or after the other changes is sure to be safe for it."""
        return self.narrows and self.widens and self.effect is not Effect.GRANT


@dataclass
class _Narrowing:
    users: set[str] = field(default_factory=set)
    own: frozenset[Form] = frozenset()
    shared: frozenset[Form] = frozenset()


class Unfinished:
    """Changes that narrow access and have not been made. What could combine with them waits.

    A delegate's never hold up another namespace.
    """

    def __init__(self, rules: Rules, changes: Iterable[Change] = ()) -> None:
        self._rules = rules
        self._by_tenant: dict[str, _Narrowing] = defaultdict(_Narrowing)
        self.add(changes)

    def __bool__(self) -> bool:
        return bool(self._by_tenant)

    def add(self, changes: Iterable[Change]) -> None:
        for change in changes:
            if not change.narrows:
                continue
            known = self._by_tenant[change.tenant]
            if change.is_shared:
                if change.form not in known.shared:
                    known.shared |= {change.form}
            else:
                known.users.add(change.key.user)
                if change.form not in known.own:
                    known.own |= {change.form}

    def holds_up(self, change: Change) -> bool:
        if not (change.widens and self._by_tenant):
            return False
        meeting = self._rules.meeting
        for known in filter(None, map(self._by_tenant.get, {"", change.tenant})):
            is_concerned = change.is_shared or change.key.user in known.users
            if change.form in meeting(known.shared) or (
                is_concerned and change.form in meeting(known.own)
            ):
                return True
        return False
