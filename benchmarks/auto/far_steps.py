"""Large steps on keys of many shapes and ages, and what finding them costs young keys."""

from collections.abc import Iterator

import numpy as np
from numpy.random import Generator

from benchmarks.auto import streams
from benchmarks.auto.rivals import own_alarms
from benchmarks.papers.table import print_table

AGES, RUNS = (20, 50, 500, 5000), 400
YOUNG_KEYS, YOUNG_EVENTS = 2000, 2000
_YOUNG = (
    "rate 0.01",
    "normal",
    "log-normal, σ = 1.5",
    "rate 0.01, repeats 0.3",
    "normal, AR 0.4",
    "normal, AR 0.8",
    "log-normal, AR 0.8",
    "rate 0.01, repeats 0.8",
    "rate 0.5, repeats 0.8",
    "log-normal, repeats 0.8",
)


def delay(values: np.ndarray, onset: int, **options: float) -> int:
    """Values from the onset up to and including the alarm; all that are left if there is none."""
    alarms = own_alarms("level", values, "auto", **options)
    return next((index + 1 for index in alarms if index >= onset), len(values)) - onset


def _share_found(rng: Generator, shape: str, age: int) -> str:
    step = np.repeat([0, 10], [age, 11])
    runs = (streams.SHAPES[shape](rng, age + 11) + step * (-1) ** run for run in range(RUNS))
    return f"{np.mean([delay(values, age) <= 10 for values in runs]):.1%}"


def _cycle_rows(rng: Generator) -> Iterator[list[object]]:
    for name, factor in ("Stop", 0), ("Halve", 0.5), ("Double", 2):
        hours = []
        for run in range(RUNS):
            orders, onset = streams.hourly_orders(rng, 1344), 672 + run % 24
            orders[onset:] *= factor
            hours.append(delay(orders, onset))
        yield [name, f"{np.median(hours):.0f}", max(hours)]


def _young_rows(rng: Generator) -> Iterator[list[object]]:
    for name in _YOUNG:
        kind, make = (streams.INDEPENDENT | streams.CORRELATED)[name]
        counts = [
            len(list(own_alarms(kind, make(rng, YOUNG_EVENTS), "auto"))) for _ in range(YOUNG_KEYS)
        ]
        yield [name, sum(counts), f"{np.mean(np.array(counts) > 0):.1%}"]


def print_far_steps(rng: Generator) -> None:
    rows = ([shape, *(_share_found(rng, shape, age) for age in AGES)] for shape in streams.SHAPES)
    print_table("Steps of 10 found within 10 values", ["Shape", *map(str, AGES)], rows)
    print_table("Hours to report", ["Hourly orders", "Median", "Most"], _cycle_rows(rng))
    allowed = YOUNG_KEYS * YOUNG_EVENTS // 1_000_000
    columns = ["Stream", f"False alarms, allowed {allowed}", "Keys with one"]
    print_table("Young keys", columns, _young_rows(rng))
