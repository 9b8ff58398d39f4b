"""The pictures of docs/how-it-works/incidents.md."""

from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.dates import DateFormatter, date2num
from matplotlib.figure import Figure

from benchmarks.incidents.traffic import DAY, HOUR, MINUTE, MONDAY, Traffic, histories, monitor_of
from shiftwatch_agents.engine.incidents.tracker import IncidentTracker

_BLUE, _RED = "#0072b2", "#cc3311"


def save_pictures(folder: Path) -> None:
    for name, draw in (("life", _draw_life), ("cycles", _draw_cycles)):
        figure = Figure(figsize=(9, 3), layout="constrained")
        axes = figure.subplots()
        draw(axes, np.random.default_rng(0))
        axes.spines[["top", "right"]].set_visible(False)
        axes.margins(x=0)
        figure.legend(loc="outside upper center", ncols=4, frameon=False)
        figure.savefig(path := folder / f"incident-{name}.png", dpi=100)
        print(f"Wrote {path}")


def _draw_life(axes: Axes, rng: np.random.Generator) -> None:
    """A bank's failures rise, pause, and rise again."""
    minutes = np.sort(rng.uniform(0, 2 * DAY / MINUTE, 1_000_000))
    banks, into = rng.integers(5, size=len(minutes)), minutes - 36 * 60
    is_faulty = (banks == 0) & (into >= 0) & (into < 40) & (abs(into - 22) > 3)
    fails = rng.random(len(minutes)) < np.where(is_faulty, 0.25, 0.03)
    monitor = monitor_of("rate", {"by": ["bank"]})
    tracker = IncidentTracker(monitor)
    Traffic(MONDAY + MINUTE * minutes, fails, {"bank": banks}).run(monitor, tracker)
    detail = tracker.details()[-1]
    chart, record = detail.chart, detail.incident
    times = np.array(chart.times, "datetime64[ms]")
    observed, expected, low, high = (
        100 * np.array(each, float)
        for each in (chart.observed, chart.expected, chart.low, chart.high)
    )
    axes.fill_between(times, low, high, color=_BLUE, alpha=0.2, linewidth=0, label="usual band")
    axes.plot(times, expected, color=_BLUE, linewidth=1, label="expected")
    axes.plot(times, observed, color="black", linewidth=1, label="observed")
    marks = [
        ("started ", record.started_at, "right"),
        (" opened", record.opened_at, "left"),
        ("ended ", record.ended_at, "right"),
        ("resolved ", record.at, "right"),
    ]
    for label, time, side in marks:
        axes.axvline(_moment(time), color=_RED, linewidth=0.8, linestyle=":")
        where = axes.get_xaxis_transform()
        axes.text(_moment(time), 1, label, ha=side, va="top", color=_RED, transform=where)
    axes.set(ylabel="failed, %", ylim=(0, 1.2 * np.nanmax(observed)))
    axes.xaxis.set_major_formatter(DateFormatter("%H:%M"))


def _draw_cycles(axes: Axes, rng: np.random.Generator) -> None:
    """Orders with nights and weekends. On the third Wednesday they halve for five hours."""
    step = 15 * MINUTE
    seconds = np.arange(0, 21 * DAY, step)
    usual = 600 - 450 * np.cos(2 * np.pi * (seconds / DAY - 0.1))
    usual *= np.where(seconds // DAY % 7 >= 5, 0.55, 1)
    is_faulty = abs(seconds - 16 * DAY - 13 * HOUR) < 2.5 * HOUR
    orders = rng.poisson(usual * np.where(is_faulty, 0.5, 1) * rng.lognormal(0, 0.04, len(usual)))
    records = Traffic(MONDAY + seconds, orders).run(monitor_of("volume", {"bucket": "15m"}))
    times = (MONDAY + seconds).astype("datetime64[s]")
    axes.plot(times, orders, color="black", linewidth=0.6, label="orders in 15 minutes")
    for number, (*_, last) in enumerate(histories(records)):
        span = _moment(last.started_at), _moment(last.ended_at or last.at)
        axes.axvspan(
            *span, color=_RED, alpha=0.3, linewidth=0, label=None if number else "incident"
        )
    axes.set_ylim(0)
    axes.xaxis.set_major_formatter(DateFormatter("%a %d"))


def _moment(time: str | None) -> float:
    return float(date2num(np.datetime64((time or "").removesuffix("Z"))))
