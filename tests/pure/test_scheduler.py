"""When lost stores make the operator check all the others at once."""

from unittest import mock

import pytest

from fgaops.planning.tuning import Tuning
from fgaops.runtime.scheduler import Scheduler


@pytest.mark.parametrize(
    ("budget", "seconds_apart", "checks"), [(75, 29, 1), (75, 31, 0), (1, 46, 1), (1, 91, 0)]
)
def test_two_lost_in_a_row_count_however_far_apart_the_turns_are(budget, seconds_apart, checks):
    scheduler = Scheduler(Tuning(check_interval=30, poll_budget=budget), mock.Mock())
    scheduler.stir(worker := mock.Mock())
    for now in (0, seconds_apart):
        with mock.patch("time.monotonic", return_value=now):
            scheduler.note_lost_store()
    assert worker.check.call_count == checks
