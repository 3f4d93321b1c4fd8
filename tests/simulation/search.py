"""Looks for a history that breaks a promise."""

import gc
from collections import Counter
from unittest import mock

from hypothesis import HealthCheck, Phase, given, seed, settings
from hypothesis.internal.conjecture import providers
from hypothesis.internal.conjecture.engine import ConjectureRunner

from tests.simulation.histories import HISTORIES, Coverage
from tests.simulation.record import BrokenPromiseError
from tests.simulation.world import play


def for_histories(count, number, action, *, shrinks=True):
    """Calls `action` with `count` histories, which the seed `number` decides."""
    phases = [Phase.generate, Phase.shrink] if shrinks else [Phase.generate]
    options = {"database": None, "deadline": None, "suppress_health_check": list(HealthCheck)}

    @seed(number)
    @settings(max_examples=count, phases=phases, report_multiple_bugs=False, **options)
    @given(HISTORIES)
    def run(history):
        action(history)

    # Hypothesis would follow each history with five that are nearly the same. And it would draw
    # numbers that it finds in the source, so that any edit would change what a seed gives.
    with (
        mock.patch.object(ConjectureRunner, "generate_mutations_from"),
        mock.patch.object(providers, "_get_local_constants", providers.Constants),
    ):
        run()


def search(count, number, *, keeps_going=False):
    """Returns the features drawn, the outcomes, and the shortest failure of each promise."""
    coverage, outcomes, failures = Coverage(), Counter(), {}
    gc.set_threshold(100_000)

    def judge(history):
        coverage.note(history)
        try:
            world = play(history)
        except BrokenPromiseError as error:
            if not keeps_going:
                raise
            outcomes[f"broke: {error.promise}"] += 1
            report = "\n".join([repr(history), str(error), *error.__notes__])
            known = failures.setdefault(error.promise, (history, report))
            if len(repr(history)) < len(repr(known[0])):
                failures[error.promise] = history, report
        else:
            is_excused = world.judge.has_met_unsafe
            outcomes["passed, with an UnsafeOrder Event" if is_excused else "passed"] += 1

    for_histories(count, number, judge)
    return coverage, outcomes, failures
