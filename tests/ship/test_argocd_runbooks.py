"""The runbooks under a real Argo CD, whose self-heal undoes what is set by hand."""

import pytest

from tests.ship import runbooks


@pytest.mark.parametrize("reverts_first", [False, True])
def test_the_way_back_from_a_prune(app, space, reverts_first):
    runbooks.take_back_a_prune(app, space, "Argo CD", reverts_first=reverts_first)


def test_moving_to_another_cluster(app, space, stack, tmp_path):
    runbooks.move_to_another_cluster(app, space, "Argo CD", stack, tmp_path)
