"""How close the estimate is, and how often its interval holds the truth."""

from collections.abc import Callable, Iterable, Iterator
from statistics import geometric_mean

import numpy as np
from numpy.random import Generator

import shiftwatch
from benchmarks.auto import rivals
from benchmarks.auto.streams import DRIFTING, STEADY, STEPPED, Maker, Stream
from benchmarks.papers.table import print_table

RUNS = 5
STEADY_RUNS = 100  # a steady stream's errors are alike from start to end, so it takes many


def least_error(streams: list[Stream], tunings: Callable[[Stream], Iterable[np.ndarray]]) -> float:
    """The mean absolute error of the tuning that turns out best on these very streams."""
    errors = [[np.abs(found - s.truth).mean() for found in tunings(s)] for s in streams]
    return float(np.mean(errors, axis=0).min())


def coverage(streams: Iterable[Stream]) -> float:
    covered = []
    for stream in streams:
        trace = shiftwatch.tracker(stream.kind).run(stream.values)
        low, high = (rivals.by_category(stream, trace, end) for end in (trace.low, trace.high))
        covered.append(((low <= stream.truth) & (stream.truth <= high)).mean())
    return float(np.mean(covered))


def _rows(rng: Generator, makers: dict[str, Maker]) -> Iterator[list[str]]:
    ratios = []
    for name, make in makers.items():
        streams = [make(rng) for _ in range(RUNS)]
        kind = streams[0].kind
        auto = least_error(streams, lambda stream: [rivals.estimates(stream)])
        slwe = least_error(streams, rivals.every_slwe)
        jump = adwin = ""
        if kind != "level":
            jump = f"{least_error(streams, rivals.every_jump):.4f}"
        if kind != "mix":
            adwin = f"{least_error(streams, lambda s: [rivals.adwin_estimates(s.values)]):.4f}"
        ratios.append(auto / slwe)
        figures = [f"{auto:.4f}", f"{slwe:.4f}", jump, adwin, f"{ratios[-1]:.2f}"]
        yield [name, *figures, f"{coverage(streams):.1%}"]
    yield ["Geometric mean", "", "", "", "", f"{geometric_mean(ratios):.2f}", ""]


def print_accuracy(rng: Generator) -> None:
    columns = ["Stream", "auto", "Best SLWE", "Best jump", "ADWIN", "auto ÷ SLWE", "Covered"]
    print_table("Mean absolute error", columns, _rows(rng, STEPPED | DRIFTING))
    rows = (
        [name, f"{coverage(make(rng) for _ in range(STEADY_RUNS)):.1%}"]
        for name, make in STEADY.items()
    )
    print_table("The interval on steady streams", ["Stream", "Covered"], rows)
