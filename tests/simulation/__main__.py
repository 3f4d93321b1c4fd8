"""Plays many histories. The first broken promise is shrunk to a few steps, and printed."""

import argparse
import os
import sys
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from functools import partial

from tests.simulation.histories import Coverage
from tests.simulation.search import search

_HISTORIES_PER_SEED = 250


def main():
    parser = argparse.ArgumentParser(prog="make simulate ARGS=", description=__doc__)
    parser.add_argument("--histories", type=int, default=10_000)
    parser.add_argument("--seed", type=int, default=1000)
    parser.add_argument("--keep-going", action="store_true", help="count failures, and shrink none")
    arguments = parser.parse_args()
    starts = range(0, arguments.histories, _HISTORIES_PER_SEED)
    counts = [min(_HISTORIES_PER_SEED, arguments.histories - start) for start in starts]
    seeds = range(arguments.seed, arguments.seed + len(counts))
    coverage, outcomes = Coverage(), Counter()
    with ProcessPoolExecutor(os.cpu_count()) as pool:
        work = partial(search, keeps_going=arguments.keep_going)
        for drawn, ended, failed in pool.map(work, counts, seeds):
            coverage.update(drawn)
            outcomes.update(ended)
            for _, report in failed.values():
                print(report, end="\n\n", flush=True)
            print(f"{outcomes.total():,} histories", file=sys.stderr)
    print(coverage.table())
    print(*(f"{count:>7,} {outcome}" for outcome, count in outcomes.most_common()), sep="\n")
    return int(any(outcome.startswith("broke") for outcome in outcomes))


if __name__ == "__main__":
    sys.exit(main())
