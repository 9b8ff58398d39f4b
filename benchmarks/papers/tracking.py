"""Hammer and Yazidi, Tables 1 and 2: the error of the tracked probability, at the best tuning.

Each method is tuned on one stream and judged on another, five times as long.
"""

import itertools
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

import shiftwatch
from benchmarks.papers.table import print_table

SEGMENT = 600
Options = dict[str, Any]
# Gives the probabilities of each segment: a row for each, and for a mix a column for each category.
Truth = Callable[[np.random.Generator, int], np.ndarray]


def grid(**choices: Sequence[Any]) -> list[Options]:
    return [dict(zip(choices, row, strict=True)) for row in itertools.product(*choices.values())]


class Entry(NamedTuple):
    method: str
    paper: tuple[float, float]
    tunings: list[Options]
    segments: int = 200  # to tune on


JUMP = grid(
    retention=(0.8, 0.85, 0.9, 0.93, 0.96, 0.98), alpha=(0.03, 0.01, 0.003, 1e-3, 1e-4, 1e-5, 1e-6),
    memory=(None, 1, 7, 25),
)  # fmt: skip
SLWE = grid(retention=(0.93, 0.95, 0.96, 0.97, 0.98, 0.985, 0.99, 0.993))
BUDGETS = grid(false_alarm_every=(100, 300, 1000, 3000, 10_000, 100_000))
RATES = [
    Entry("jump", (0.033, 0.044), JUMP),
    Entry("slwe", (0.062, 0.050), SLWE),
    Entry("adwin", (0.143, 0.093), grid(delta=(0.002, 0.03, 0.1, 0.3, 0.6, 0.9), test_every=[1])),
    Entry(
        "ecdd",
        (0.061, 0.049),
        grid(false_alarm_every=(100, 400, 1000, 10_000), retention=(0.8, 0.9, 0.95, 0.98)),
    ),
    Entry("fisher", (0.076, 0.080), BUDGETS),
    Entry("student", (0.037, 0.054), BUDGETS),
    Entry("mann_whitney", (0.035, 0.053), BUDGETS[:4], 40),
    Entry("lepage", (0.133, 0.160), BUDGETS[:4], 40),
    Entry("kolmogorov_smirnov", (0.166, 0.140), BUDGETS[:4], 40),
    Entry("cramer_von_mises", (0.181, 0.117), BUDGETS[:4], 40),
]
MIXES = [
    Entry("jump", (0.023, 0.031), JUMP),
    Entry(
        "jump",
        (0.023, 0.031),
        grid(retention=[0.95], alpha=(1e-3, 1e-4, 1e-5, 1e-7, 1e-10), statistic=["printed"]),
    ),
    Entry("slwe", (0.040, 0.041), SLWE),
    Entry("hotelling", (0.039, 0.038), BUDGETS),
]


def alternating(low: float, high: float) -> Truth:
    return lambda rng, segments: np.resize([low, high], segments)


def spike(rng: np.random.Generator, segments: int) -> np.ndarray:
    return np.where(np.eye(4)[rng.integers(4, size=segments)], 0.8, 0.2 / 3)


def flat_dirichlet(rng: np.random.Generator, segments: int) -> np.ndarray:
    return rng.dirichlet(np.ones(4), segments)


def stream(truth: Truth, segments: int, seed: int) -> tuple[np.ndarray, np.ndarray]:
    """The events, and the true probabilities at each."""
    rng = np.random.default_rng(seed)
    chances = np.repeat(truth(rng, segments), SEGMENT, axis=0)
    draws = rng.random(len(chances))
    if chances.ndim == 1:
        return draws < chances, chances
    return (draws[:, None] > chances.cumsum(axis=1)[:, :-1]).sum(axis=1), chances


def mean_error(method: str, options: Options, events: np.ndarray, chances: np.ndarray) -> float:
    is_mix = chances.ndim == 2
    trace = shiftwatch.tracker("mix" if is_mix else "rate", method, **options).run(events)
    true = chances[:, np.array(trace.categories)] if is_mix else chances
    return float(np.abs(trace.estimates - true).mean())


def best_error(entry: Entry, truth: Truth) -> tuple[float, Options]:
    tuning = stream(truth, entry.segments, seed=0)
    best = min(entry.tunings, key=lambda options: mean_error(entry.method, options, *tuning))
    return mean_error(entry.method, best, *stream(truth, 5 * entry.segments, seed=1)), best


def rows(entries: list[Entry], truths: dict[str, Truth]) -> Iterator[list[str]]:
    for entry in entries:
        for (name, truth), paper in zip(truths.items(), entry.paper, strict=True):
            ours, options = best_error(entry, truth)
            tuning = ", ".join(f"{key}={value}" for key, value in options.items() if value)
            numbers = f"{paper:.3f}", f"{ours:.3f}", f"{ours / paper - 1:+.0%}"
            yield [f"`{entry.method}`", name, *numbers, tuning]


def main() -> None:
    columns = ["Method", "Stream", "Paper", "Ours", "Difference", "Best tuning"]
    rates = {"0.2 ↔ 0.8": alternating(0.2, 0.8), "0.4 ↔ 0.6": alternating(0.4, 0.6)}
    print_table("Hammer and Yazidi, Table 1: mean absolute error", columns, rows(RATES, rates))
    mixes: dict[str, Truth] = {"one at 0.8": spike, "flat Dirichlet": flat_dirichlet}
    print_table("Hammer and Yazidi, Table 2: four categories", columns, rows(MIXES, mixes))
