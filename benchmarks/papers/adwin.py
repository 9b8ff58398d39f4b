"""Bifet and Gavaldà, Tables 1 and 2: ADWIN2's false positives, and its detections beside DDM's."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

import shiftwatch
from benchmarks.papers.table import print_table
from shiftwatch._compile import Record, kernel
from shiftwatch._methods.windows.adwin import Adwin
from shiftwatch._store import StateStore

DELTAS = (0.05, 0.1, 0.3)
FALSE_POSITIVES = {
    0.01: (0.0000, 0.0000, 0.0000),
    0.1: (0.0001, 0.0002, 0.0018),
    0.3: (0.0008, 0.0017, 0.0100),
    0.5: (0.0012, 0.0030, 0.0128),
}
SLOPES = (0, 1e-4, 2e-4, 3e-4, 4e-4)
RAMP = 1000
# By length and trials, then by method: the percentage of runs with a detection, and its mean time.
DETECTIONS: dict[tuple[int, int], dict[str, tuple[tuple[float, int], ...]]] = {
    (2000, 1000): {
        "ddm": ((10.6, 854), (58.6, 532), (97.2, 368), (100, 275), (100, 232)),
        "adwin": ((10.6, 975), (39.1, 629), (94.6, 444), (93, 306), (95, 251)),
    },
    (100_000, 100): {
        "ddm": ((12, 12_164), (4, 127), (7, 206), (11, 440), (8, 658)),
        "adwin": ((12, 47_439), (28, 878), (89, 640), (84, 501), (89, 398)),
    },
}


@kernel(allocates=False)
def _read_width(state: Record, cells: Record, settings: Record, events: int, out: Record) -> None:
    out[0] = state.width


class AdwinWidth(Adwin):
    """Table 1 counts every shrinking of the window, of which a tracker reports only the first."""

    read = _read_width


def shrink_rate(rate: float, delta: float) -> float:
    shrinks, length, runs = 0, 100_000, 5
    for seed in range(runs):
        method = AdwinWidth("rate", {"delta": delta, "test_every": 1})
        events = np.random.default_rng(seed).random(length) < rate
        widths = shiftwatch.Tracker(StateStore(method, rows=1)).run(events).estimates
        shrinks += int((np.diff(widths) < 1).sum())
    return shrinks / (length * runs)


def detection_times(
    make: Callable[[], shiftwatch.Tracker], length: int, trials: int, slopes: tuple[float, ...]
) -> list[list[int]]:
    """For each slope, the first detection on the ramp; with no slope, anywhere in the stream."""
    times: list[list[int]] = [[] for _ in slopes]
    for trial in range(trials):
        draws, tracker = np.random.default_rng(trial).random(length), make()
        early = tracker.run(draws[:-RAMP] < 0.2).changes
        for found, slope in zip(times, slopes, strict=True):
            ramp = draws[-RAMP:] < 0.2 + slope * np.arange(1, RAMP + 1)
            late = shiftwatch.load(tracker.to_bytes()).run(ramp).changes
            if changes := late if slope else early + late:
                found.append(changes[0].index - (length - RAMP if slope else 0))
    return times


def adwin(delta: float) -> Callable[[], shiftwatch.Tracker]:
    return partial(shiftwatch.tracker, "rate", "adwin", delta=delta, test_every=1)


def matching_delta(false_runs: float, length: int, trials: int) -> float:
    """The δ at which ADWIN2 has a false positive in so many runs."""
    low, high = 1e-3, 0.9
    for _ in range(6):
        delta = (low * high) ** 0.5
        [times] = detection_times(adwin(delta), length, trials, (0,))
        low, high = (delta, high) if len(times) < false_runs else (low, delta)
    return float((low * high) ** 0.5)


def detection_rows() -> Iterator[list[str]]:
    for (length, trials), published in DETECTIONS.items():
        delta = matching_delta(published["ddm"][0][0] / 100 * trials, length, trials)
        ours: dict[str, tuple[str, Callable[[], shiftwatch.Tracker]]] = {
            "ddm": ("`ddm`", partial(shiftwatch.tracker, "rate", "ddm")),
            "adwin": (f"`adwin`, δ = {delta:.2g}", adwin(delta)),
        }
        for name, (label, make) in ours.items():
            paper = (f"{share:.0f}%, {time:,}" for share, time in published[name])
            yield [f"{length:,}", f"`{name}`, paper", *paper]
            cells = (
                f"{len(times) / trials:.0%}, {np.mean(times):,.0f}" if times else "0%"
                for times in detection_times(make, length, trials, SLOPES)
            )
            yield [f"{length:,}", label, *cells]


def false_positive_rows() -> Iterator[list[str]]:
    for rate, published in FALSE_POSITIVES.items():
        pairs = zip(DELTAS, published, strict=True)
        yield [str(rate), *(f"{paper:.4f} / {shrink_rate(rate, d):.5f}" for d, paper in pairs)]


def main() -> None:
    print_table(
        "Bifet and Gavaldà, Table 1: false positives per event, paper / ours",
        ["Rate", *(f"δ = {delta}" for delta in DELTAS)],
        false_positive_rows(),
    )
    print_table(
        "Bifet and Gavaldà, Table 2: runs with a detection, and its mean time",
        ["Events", "Method", *(f"Slope {slope:g}" for slope in SLOPES)],
        detection_rows(),
    )
