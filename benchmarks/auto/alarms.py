"""False alarms, delay and onset."""

from collections.abc import Iterator
from statistics import geometric_mean

import numpy as np
from numpy.random import Generator

import shiftwatch
from benchmarks.auto import streams
from benchmarks.auto.rivals import DETECTORS, Detector, own_alarms
from benchmarks.papers.table import print_table

KEYS, EVENTS = 10, 500_000
TIGHT_BUDGET = 10_000  # gives enough false alarms to measure their rate
RUNS = 100
# Kind, before, after, and the events allowed: a step not found by then counts as found then.
STEPS = [
    ("rate", 0.2, 0.8, 1000),
    ("rate", 0.02, 0.9, 1000),
    ("rate", 0, 1, 1000),
    ("rate", 0.4, 0.6, 2000),
    ("rate", 0.1, 0.2, 2000),
    ("rate", 0.5, 0.55, 10_000),
    ("rate", 0.99, 0.9, 2000),
    ("rate", 0.01, 0.05, 5000),
    ("rate", 0.05, 0.01, 5000),
    ("rate", 0.001, 0.02, 5000),
    ("level", 0, 0.3, 5000),
    ("level", 0, 1, 1000),
    ("level", 0, 3, 1000),
]


def _per_million(detector: Detector, kind: str, keys: list[np.ndarray]) -> str:
    found = [detector(kind, values) for values in keys]
    if found[0] is None:
        return ""
    return f"{sum(len(list(alarms or ())) for alarms in found) * 1e6 / sum(map(len, keys)):.1f}"


def _false_alarm_rows(rng: Generator) -> Iterator[list[str]]:
    def tight(kind: str, values: np.ndarray) -> Iterator[int]:
        return own_alarms(kind, values, "auto", false_alarm_every=TIGHT_BUDGET)

    for name, (kind, make) in (streams.INDEPENDENT | streams.CORRELATED).items():
        keys = [make(rng, EVENTS) for _ in range(KEYS)]
        # River's detectors are slow, so the rivals see one key.
        others = [
            _per_million(d, kind, keys if n == "auto" else keys[:1]) for n, d in DETECTORS.items()
        ]
        yield [name, _per_million(tight, kind, keys[:2]), *others]


def print_false_alarms(rng: Generator) -> None:
    columns = ["Stream", f"auto, allowed {1_000_000 // TIGHT_BUDGET}", *DETECTORS]
    print_table("False alarms per million events", columns, _false_alarm_rows(rng))


def _mean_delay(detector: Detector, kind: str, runs: list[tuple[int, np.ndarray]]) -> float | None:
    delays = []
    for onset, values in runs:
        if (alarms := detector(kind, values)) is None:
            return None
        delays.append(next((index for index in alarms if index >= onset), len(values)) - onset)
    return float(np.mean(delays))


def _onset_error(kind: str, runs: list[tuple[int, np.ndarray]]) -> float:
    errors = []
    for onset, values in runs:
        starts = (c.start for c in shiftwatch.tracker(kind).run(values).changes if c.index >= onset)
        errors.append(abs(next(starts, len(values)) - onset))
    return float(np.median(errors))


def _delay_rows(rng: Generator) -> Iterator[list[str]]:
    rate_ratios = []
    for kind, before, after, allowed in STEPS:
        make = streams.rate if kind == "rate" else streams.level
        onsets = rng.integers(2000, 4000, RUNS).tolist()
        runs = [(at, make(rng, np.repeat([before, after], [at, allowed])).values) for at in onsets]
        delays = {name: _mean_delay(detector, kind, runs) for name, detector in DETECTORS.items()}
        ratio = (delays["auto"] or 0) / (delays["ADWIN"] or 1)
        if kind == "rate":
            rate_ratios.append(ratio)
        shown = ["" if delay is None else f"{delay:.0f}" for delay in delays.values()]
        yield [
            f"{kind} {before} → {after}",
            *shown,
            f"{ratio:.2f}",
            f"{_onset_error(kind, runs):g}",
        ]
    yield [
        "Rates, geometric mean",
        *[""] * len(DETECTORS),
        f"{geometric_mean(rate_ratios):.2f}",
        "",
    ]


def print_delays(rng: Generator) -> None:
    columns = ["Step", *DETECTORS, "auto ÷ ADWIN", "Median onset error"]
    print_table("Mean delay in events", columns, _delay_rows(rng))
