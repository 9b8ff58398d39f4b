"""Time per event and saved size."""

import time
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from numpy.random import Generator
from river.drift import ADWIN

import shiftwatch
from benchmarks.papers.table import print_table

EVENTS, REPEATS = 500_000, 7


def _seconds(work: Callable[[], object]) -> float:
    start = time.process_time()
    work()
    return time.process_time() - start


def _adwin_loop(values: list[float]) -> int:
    detector, alarms = ADWIN(), 0
    for value in values:
        detector.update(value)
        alarms += detector.drift_detected
    return alarms


def _row(
    name: str, kind: str, values: np.ndarray, out_of: int | None = None, **options: Any
) -> list[object]:
    tracker, listed = shiftwatch.tracker(kind, **options), values.astype(float).tolist()
    tracker.run(values[:1000], out_of)
    pairs = [
        (_seconds(lambda: tracker.run(values, out_of)), _seconds(lambda: _adwin_loop(listed)))
        for _ in range(REPEATS)
    ]
    auto, adwin = np.min(pairs, axis=0) * 1e9 / EVENTS
    return [name, f"{auto:.0f}", f"{adwin:.0f}", f"{adwin / auto:.1f}", len(tracker.to_bytes())]


def _rows(rng: Generator) -> Iterator[list[object]]:
    yield _row("rate", "rate", rng.random(EVENTS) < 0.2)
    yield _row("mix of 4", "mix", rng.integers(0, 4, EVENTS))
    yield _row("level", "level", rng.normal(size=EVENTS))
    yield _row("quantile", "level", rng.normal(size=EVENTS), quantile=0.99)
    yield _row("counts of 10", "rate", rng.binomial(10, 0.2, EVENTS), 10)
    yield _row("counts of a billion", "rate", rng.binomial(10**9, 0.2, EVENTS), 10**9)


def print_cost(rng: Generator) -> None:
    columns = ["Kind", "`run`, ns an event", "ADWIN loop, ns", "Times as fast", "Saved bytes"]
    print_table("Cost", columns, _rows(rng))
