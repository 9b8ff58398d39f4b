"""The speed of `adwin` through `run`, beside River's ADWIN at the same settings."""

import argparse
import statistics
import time
from collections.abc import Callable
from functools import partial

import numpy as np
from river.drift import ADWIN

import shiftwatch

ROUNDS = 7


def ours(kind: str, values: np.ndarray, test_every: int) -> int:
    return len(shiftwatch.tracker(kind, "adwin", test_every=test_every).run(values).changes)


def rivers(values: list[float], test_every: int) -> int:
    """River gets its best case: a list of floats, and no estimates to note."""
    detector, changes = ADWIN(clock=test_every), 0
    for value in values:
        detector.update(value)
        changes += detector.drift_detected
    return changes


def cpu_seconds(run: Callable[[], int]) -> float:
    start = time.process_time()
    run()
    return time.process_time() - start


def main() -> None:
    parser = argparse.ArgumentParser(prog="bench adwin", description=__doc__)
    parser.add_argument("--events", type=int, default=500_000)
    length = parser.parse_args().events
    rng = np.random.default_rng(0)
    means = np.where(np.arange(length) // 10_000 % 2, 0.6, 0.3)
    streams = [
        ("Steady rate", "rate", 1.0 * (rng.random(length) < 0.3)),
        ("Rate, changing every 10,000", "rate", 1.0 * (rng.random(length) < means)),
        ("Level, changing every 10,000", "level", rng.normal(means, 0.1)),
    ]
    print(f"Million events a CPU second; medians of {ROUNDS} rounds, taken in turns\n")
    print("| Stream | `test_every` | Ours | River | Ratio | Changes, ours / River |")
    print("|---|--:|--:|--:|--:|--:|")
    for test_every in (32, 1):
        for name, kind, values in streams:
            runs = (
                partial(ours, kind, values, test_every),
                partial(rivers, values.tolist(), test_every),
            )
            changes = " / ".join(str(run()) for run in runs)  # also compiles
            rounds = [[cpu_seconds(run) for run in runs] for _ in range(ROUNDS)]
            speeds = " | ".join(f"{length / s / 1e6:.1f}" for s in np.median(rounds, axis=0))
            ratio = statistics.median(theirs / mine for mine, theirs in rounds)
            print(f"| {name} | {test_every} | {speeds} | {ratio:.1f} | {changes} |", flush=True)


if __name__ == "__main__":
    main()
