"""A few hundred of the histories that `make simulate` plays by the thousand."""

import pytest

from tests.simulation.search import for_histories
from tests.simulation.world import play


@pytest.mark.parametrize("seed", range(4))
def test_the_promises_hold(seed):
    played = []
    for_histories(75, seed, lambda history: played.append(play(history).written_at))
    assert len(played) == 75
