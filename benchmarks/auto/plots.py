"""The pictures of docs/how-it-works/auto.md."""

from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.random import Generator

import shiftwatch
from benchmarks.auto import streams
from benchmarks.auto.rivals import every_slwe
from benchmarks.auto.streams import Stream


def _draw(axes: Axes, title: str, stream: Stream) -> None:
    trace = shiftwatch.tracker(stream.kind).run(stream.values)
    slwe = min(every_slwe(stream), key=lambda found: np.abs(found - stream.truth).mean())
    events = np.arange(len(stream.values))
    axes.plot(events, slwe, color="#e69f00", linewidth=0.6, label="best SLWE in hindsight")
    axes.fill_between(events, trace.low, trace.high, color="#0072b2", alpha=0.2, linewidth=0)
    axes.plot(events, trace.estimates, color="#0072b2", linewidth=1, label="auto, 95% interval")
    axes.plot(events, stream.truth, color="black", linewidth=0.8, linestyle="--", label="truth")
    found = [change.index for change in trace.changes]
    top = axes.get_xaxis_transform()
    axes.plot(found, [0.96] * len(found), "v", color="#cc3311", transform=top, label="change")
    low, high = stream.truth.min(), stream.truth.max()
    axes.set(xlim=(0, len(events)), ylim=(low - 0.35 * (high - low), high + 0.45 * (high - low)))
    axes.set_title(title, loc="left", fontsize=10)
    axes.spines[["top", "right"]].set_visible(False)


def _save(path: Path, panels: dict[str, Stream]) -> None:
    figure = Figure(figsize=(9, 2 * len(panels) + 0.6), layout="constrained")
    for axes, panel in zip(figure.subplots(len(panels)), panels.items(), strict=True):
        _draw(axes, *panel)
    axes.set_xlabel("event")
    figure.legend(*axes.get_legend_handles_labels(), loc="outside upper center", ncols=4)
    figure.savefig(path, dpi=100)
    print(f"Wrote {path}")


def save_plots(rng: Generator, folder: Path) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    steps = np.repeat([0.2, 0.7, 0.5, 0.1, 0.9, 0.1], [1500, 800, 1500, 1200, 60, 940])
    good = {
        "A rate with steps and a short outage": streams.rate(rng, steps),
        "A level with steps of 1 to 3 sd": streams.level(rng, np.repeat([0, 1, 4, 2], 1500)),
    }
    hard = {
        "A smooth wave: no closer than the SLWE, and reported as a series of steps": streams.rate(
            rng, streams.wave(0.5, 0.3, 3000, 6000)
        ),
        "A step every 100 events: followed, but only the largest are reported": streams.rate(
            rng, rng.random(60).repeat(100)
        ),
    }
    _save(folder / "auto-steps.png", good)
    _save(folder / "auto-limits.png", hard)
