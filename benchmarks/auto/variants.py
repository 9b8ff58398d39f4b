"""Counts, and the option `quantile`."""

from collections.abc import Iterator

import numpy as np
from numpy.random import Generator

import shiftwatch
from benchmarks.auto import streams
from benchmarks.auto.alarms import EVENTS, TIGHT_BUDGET
from benchmarks.auto.far_steps import delay
from benchmarks.papers.table import print_table

KEYS, RUNS = 4, 200


def _count_rows(rng: Generator) -> Iterator[list[object]]:
    for name, make in streams.COUNTS.items():
        keys, rates = [make(rng, EVENTS) for _ in range(KEYS)], []
        for budget in TIGHT_BUDGET, 1_000_000:
            trackers = (shiftwatch.tracker("rate", false_alarm_every=budget) for _ in keys)
            traces = [tracker.run(*key) for tracker, key in zip(trackers, keys, strict=True)]
            rates.append(sum(len(trace.changes) for trace in traces) * 1e6 / (KEYS * EVENTS))
        hits, totals = keys[0]
        ratio = traces[0].estimates.mean() / (hits.sum() / totals.sum())
        yield [name, *(f"{rate:.1f}" for rate in rates), f"{ratio:.2f}"]


def _quantile_rows(rng: Generator) -> Iterator[list[object]]:
    for calm in 1000, 2000, 5000, 20_000:
        runs = (streams.some_slow(rng, calm, 5000) for _ in range(RUNS))
        delays = np.array([delay(values, calm, quantile=0.99) for values in runs])
        shares = (f"{np.mean(delays < most):.0%}" for most in (1000, 5000))
        yield [f"{calm:,}", f"{np.median(delays):,.0f}", *shares]


def print_variants(rng: Generator) -> None:
    columns = ["Counts", f"Allowed {1_000_000 // TIGHT_BUDGET}", "Allowed 1", "Estimate ÷ share"]
    print_table("False alarms per million counts", columns, _count_rows(rng))
    columns = ["Requests before", "Median delay", "Within 1,000", "Within 5,000"]
    print_table("2% of requests turn slow", columns, _quantile_rows(rng))
