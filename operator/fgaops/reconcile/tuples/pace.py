"""How many of the delegates' FGATuples a pass takes, so that their slow webhook stalls nobody."""

import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager

from fgaops.planning.observed.owners import Owner
from fgaops.reconcile.tuples.records import PARALLEL_RECORDS

_GROWTH = 4


class Pace:
    def __init__(self) -> None:
        self.most = PARALLEL_RECORDS
        """About a second's worth."""

    @contextmanager
    def recording(self, owners: Iterable[Owner]) -> Iterator[None]:
        count, started = sum(bool(owner.tenant) for owner in owners), time.monotonic()
        yield
        if count:
            per_second = count / max(time.monotonic() - started, 1 / _GROWTH)
            self.most = max(PARALLEL_RECORDS, int(per_second))
