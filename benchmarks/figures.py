"""Collects repeated measurements, and prints them."""

import statistics
import sys
from collections import defaultdict
from collections.abc import Sequence


class Figures:
    def __init__(self, title: str) -> None:
        self._values: dict[tuple[str, str], list[float]] = defaultdict(list)
        print(f"\n{title}", flush=True)

    def add(self, name: str, value: float, unit: str = "") -> None:
        self._values[name, unit].append(value)
        print(".", end="", file=sys.stderr, flush=True)

    def show(self, *ratios: tuple[str, str]) -> None:
        print(file=sys.stderr, flush=True)
        medians = {}
        for (name, unit), values in self._values.items():
            medians[name] = statistics.median(values)
            spread = f"({_number(min(values))} to {_number(max(values))})"
            print(f"  {name:<52}{_number(medians[name]):>9} {unit:<4} {spread}")
        for first, second in ratios:
            print(f"  {f'{first} / {second}':<52}{medians[first] / medians[second]:>9.2f} x")
        sys.stdout.flush()


def p95(values: Sequence[float]) -> float:
    return statistics.quantiles(values, n=20)[-1]


def _number(value: float) -> str:
    return f"{value:,.0f}" if value >= 100 else f"{value:.3g}"
