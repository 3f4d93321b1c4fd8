"""The operator's waits and limits. Each is a flag of `fgaops run`."""

from dataclasses import dataclass

LONGEST_WINDOWS = 30
"""How many move windows a sync can keep a deletion waiting."""


@dataclass(frozen=True)
class Tuning:
    check_interval: float = 30
    drift_interval: float = 3
    poll_budget: int = 75
    verify_interval: float = 600
    move_window: float = 1
    lift_window: float = 10
    stall_after: float = 15
    scan_limit: int = 100_000
    namespace_tuple_limit: int = 500_000
