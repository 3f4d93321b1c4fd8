"""What can happen to an operator."""

from typing import NamedTuple

from tests.simulation.designs import Design


class Commit(NamedTuple):
    edits: tuple
    gap: float = 0
    """Seconds between its objects."""
    order: int = 0
    """Which order its objects arrive in; 0 is deletions, store, models, tuples."""


class Revert(NamedTuple):
    commits: int = 1
    gap: float = 0
    order: int = 0


class Wait(NamedTuple):
    seconds: float


class Until(NamedTuple):
    """Waits, up to 12 s, for such a call to take effect. Its reply is still on the way."""

    call: str


class Fail(NamedTuple):
    call: str
    how: str
    """Refused or failed, with no effect; lost, after its effect; slow; or hung, then failed."""
    times: int = 1


class Flaky(NamedTuple):
    """Of the next calls that write tuples or their status, about one in three fails."""

    seed: int


class Kill(NamedTuple):
    down_for: float = 0


class Meddle(NamedTuple):
    """The application writes a tuple, or deletes the stored one that a number falls on."""

    which: int | str


class Pod(NamedTuple):
    """A pod of the application writes one of its own tuples, or deletes it."""

    row: int
    writes: bool = True
    on: str = "live"
    """Its model: live, draining, or the latest as the repository names things."""
    limit: int | None = None


class Approve(NamedTuple):
    pass


class TakeBack(NamedTuple):
    """The way back from a prune: `Retain` on all that is being deleted."""


class History(NamedTuple):
    design: Design
    start: tuple
    """Edits that are in place before anything else happens."""
    steps: tuple
    write_limit: int = 100
    rows: tuple = ()
    """Pod steps that come before the others."""


CALLS = (
    "tuple write",
    "model write",
    "read",
    "tuple status",
    "model status",
    "store status",
    "ids",
    "revision",
    "finalizer",
)
