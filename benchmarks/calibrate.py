"""Finds the limits of `ecdd` and the change-point models by simulating steady streams.

python do bench calibrate           counts the false changes that the stored limits allow
python do bench calibrate --write   simulates the limits anew, and stores them
"""

import argparse
import json
import math
import sys
from collections.abc import Callable
from unittest.mock import patch

import numba
import numpy as np

import shiftwatch
from shiftwatch._methods.calibrated import BUDGETS, POWERS, TABLES
from shiftwatch._methods.changepoints import model
from shiftwatch._methods.control_charts.ecdd import HIGHEST_LOG_ODDS, LOWEST_LOG_ODDS, RETENTIONS

Stream = Callable[[np.random.Generator, int], np.ndarray]

CHUNK = 20_000
ENOUGH_CHANGES, FEWEST_CHANGES = 250, 20
ECDD_EVENTS = 100_000_000
RANK_MODELS = ("mann_whitney", "lepage", "kolmogorov_smirnov", "cramer_von_mises")


def normal(rng: np.random.Generator, length: int) -> np.ndarray:
    return rng.normal(size=length)


def lognormal(rng: np.random.Generator, length: int) -> np.ndarray:
    return rng.lognormal(sigma=1.5, size=length)


def rate(probability: float) -> Stream:
    return lambda rng, length: rng.random(length) < probability


def mix(weights: np.ndarray) -> Stream:
    return lambda rng, length: rng.choice(len(weights), length, p=weights / weights.sum())


# Method, kind, the streams of which the worst sets the limits, and the most events for a limit.
MODELS: list[tuple[str, str, list[Stream], int]] = [
    ("student", "level", [normal], 20_000_000),
    ("student", "rate", [rate(0.5), rate(0.1)], 15_000_000),
    ("fisher", "rate", [rate(0.5)], 15_000_000),
    ("hotelling", "mix", [mix(np.ones(2)), mix(np.ones(8))], 6_000_000),
]
MODELS.extend((name, "level", [normal], 3_000_000) for name in RANK_MODELS)


def false_changes(
    tracker: shiftwatch.Tracker, stream: Stream, most_events: int, seed: int
) -> tuple[int, int]:
    """The changes reported on a steady stream, and the events that it took."""
    rng, changes = np.random.default_rng(seed), 0
    while changes < ENOUGH_CHANGES and tracker.events < most_events:
        changes += len(tracker.run(stream(rng, CHUNK)).changes)
    return changes, tracker.events


def model_limits(name: str, kind: str, stream: Stream, most_events: int) -> np.ndarray:
    """Runs the real tracker at ever higher limits, until false changes are too few to count."""
    limits, gaps, counts = list[float](), list[float](), list[int]()
    for limit in range(3, 100, 2):
        with patch.object(model, "table", return_value=np.full(POWERS, float(limit))):
            tracker = shiftwatch.tracker(kind, name)
        changes, events = false_changes(tracker, stream, most_events, seed=limit)
        if changes >= FEWEST_CHANGES:
            limits.append(limit)
            gaps.append(math.log(events / changes))
            counts.append(changes)
        if changes < 2 * FEWEST_CHANGES:
            break
    # Far out, the logarithm of the gap between false changes is linear in the limit.
    slope, intercept = np.polyfit(limits[-4:], gaps[-4:], 1, w=np.sqrt(counts[-4:]))
    curve = [*gaps[:-3], *(intercept + slope * limit for limit in (limits[-2], 100))]
    return np.interp(np.log(BUDGETS), curve, [*limits[:-3], limits[-2], 100])


@numba.njit
def _excursion_peaks(
    rng: np.random.Generator, probability: float, retention: float, peaks: np.ndarray
) -> int:
    """Notes the highest odds of the weighted mean in each of its stays above `probability`."""
    yes, no, odds = probability, 1 - probability, probability / (1 - probability)
    peak, count = 0.0, 0
    for _ in range(ECDD_EVENTS):
        value = 1.0 * (rng.random() < probability)
        yes = max(retention * yes + (1 - retention) * value, 1e-300)
        no = max(retention * no + (1 - retention) * (1 - value), 1e-300)
        if yes > odds * no:
            peak = max(peak, yes / no)
        elif peak:
            peaks[count] = peak
            peak, count = 0.0, count + 1
    return count


def ecdd_rises() -> np.ndarray:
    """By retention, log-odds and budget: the rise that as few excursions pass as are allowed."""
    rng, peaks = np.random.default_rng(0), np.empty(ECDD_EVENTS // 2)
    all_log_odds = range(LOWEST_LOG_ODDS, HIGHEST_LOG_ODDS + 1)
    rises = np.empty((len(RETENTIONS), len(all_log_odds), POWERS))
    for layer, retention in zip(rises, RETENTIONS, strict=True):
        for row, log_odds in zip(layer, all_log_odds, strict=True):
            count = _excursion_peaks(rng, 1 / (1 + math.exp(-log_odds)), retention, peaks)
            ranks = np.maximum(0, count - 1 - ECDD_EVENTS / BUDGETS).astype(int)
            row[:] = np.log(np.partition(peaks[:count], ranks)[ranks]) - log_odds
    return rises


def write() -> None:
    tables = {"ecdd": ecdd_rises()}
    for name, kind, streams, most_events in MODELS:
        print(f"Simulating {name} for a {kind}", file=sys.stderr)
        each = [model_limits(name, kind, stream, most_events) for stream in streams]
        tables[f"{name} {kind}"] = np.max(each, axis=0)
    # Rounded up: a limit just below a value that single events reach would pass them all.
    lines = (
        f' "{name}": {json.dumps((np.ceil(limits * 1000) / 1000).tolist())}'
        for name, limits in tables.items()
    )
    text = ",\n".join(lines).replace("], [", "],\n  [")
    TABLES.write_text(f"{{\n{text}\n}}\n", encoding="utf-8")


def check() -> None:
    rates = {f"rate {p}": rate(p) for p in (0.5, 0.05, 0.002)}
    mixes = {"4 even": mix(np.ones(4)), "20 uneven": mix(1 / np.arange(1, 21) ** 2)}
    cases: list[tuple[str, str, dict[str, Stream]]] = [
        *((name, "rate", rates) for name in ("ecdd", "fisher", "student")),
        ("student", "level", {"normal": normal, "log-normal": lognormal}),
        ("hotelling", "mix", mixes),
    ]
    for name in RANK_MODELS:
        cases.append((name, "level", {"log-normal": lognormal}))
    budgets = (1_000, 100_000)
    print("Steady events per false change, and how many were counted, by `false_alarm_every`\n")
    print("| Method | Stream |", " | ".join(f"{budget:,}" for budget in budgets), "|")
    print("|---|---|" + "--:|" * len(budgets))
    for name, kind, streams in cases:
        for label, stream in streams.items():
            cells = []
            for budget in budgets:
                tracker = shiftwatch.tracker(kind, name, false_alarm_every=budget)
                changes, events = false_changes(tracker, stream, 2_000_000, seed=1000)
                cells.append(f"{events // changes:,} ({changes})" if changes else "none")
            print(f"| `{name}` | {label} |", " | ".join(cells), "|", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--write", action="store_true", help="replace the stored limits")
    (write if parser.parse_args().write else check)()
