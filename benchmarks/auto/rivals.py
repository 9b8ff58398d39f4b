"""The trackers and detectors that `auto` is compared with."""

from collections.abc import Callable, Iterator
from itertools import product
from typing import Any

import numpy as np
from river.drift import ADWIN, PageHinkley
from scipy.signal import lfilter

import shiftwatch
from benchmarks.auto.streams import Stream

SLWE_MEMORIES = 2 ** np.arange(1, 14, 0.5)
JUMP_OPTIONS = [
    {"retention": 1 - 1 / memory, "alpha": alpha}
    for memory, alpha in product((6, 12, 25, 50, 150, 500, 2000), (0.03, 3e-3, 1e-4, 1e-6))
]


def by_category(stream: Stream, trace: shiftwatch.Trace, columns: np.ndarray) -> np.ndarray:
    """Columns of `trace`, in the order of the stream's truth."""
    if stream.kind != "mix":
        return columns
    ordered = np.zeros(stream.truth.shape)
    ordered[:, np.array(trace.categories)] = columns
    return ordered


def estimates(stream: Stream, method: str = "auto", **options: Any) -> np.ndarray:
    trace = shiftwatch.tracker(stream.kind, method, **options).run(stream.values)
    return by_category(stream, trace, trace.estimates)


def slwe(values: np.ndarray, memory: float) -> np.ndarray:
    """The weak estimator, with the fairest start: the first value counts like any other."""
    retention = 1 - 1 / memory
    totals = lfilter([1 - retention], [1, -retention], values, axis=0)
    return (totals.T / (1 - retention ** np.arange(1, len(values) + 1))).T


def every_slwe(stream: Stream) -> Iterator[np.ndarray]:
    is_mix = stream.kind == "mix"
    values = np.eye(stream.truth.shape[1])[stream.values] if is_mix else stream.values
    return (slwe(values, memory) for memory in SLWE_MEMORIES)


def every_jump(stream: Stream) -> Iterator[np.ndarray]:
    return (estimates(stream, "jump", **options) for options in JUMP_OPTIONS)


def adwin_estimates(values: np.ndarray) -> np.ndarray:
    detector, means = ADWIN(), []
    for value in values.tolist():
        detector.update(value)
        means.append(detector.estimation)
    return np.array(means)


def river_alarms(detector: Any, values: np.ndarray) -> Iterator[int]:
    for index, value in enumerate(values.astype(float).tolist()):
        detector.update(value)
        if detector.drift_detected:
            yield index


def own_alarms(kind: str, values: np.ndarray, method: str, **options: Any) -> Iterator[int]:
    return (c.index for c in shiftwatch.tracker(kind, method, **options).run(values).changes)


# From a kind and its values to the events at which it fires; None for a kind that it cannot take.
Detector = Callable[[str, np.ndarray], Iterator[int] | None]

DETECTORS: dict[str, Detector] = {
    "auto": lambda kind, values: own_alarms(kind, values, "auto"),
    "ADWIN": lambda kind, values: None if kind == "mix" else river_alarms(ADWIN(), values),
    "Page-Hinkley": lambda kind, values: (
        None if kind == "mix" else river_alarms(PageHinkley(), values)
    ),
    # Its best tuning for tracking the papers' small steps.
    "jump": lambda kind, values: (
        None if kind == "level" else own_alarms(kind, values, "jump", retention=0.98, alpha=0.012)
    ),
    "Never": lambda kind, values: iter(()),
}
