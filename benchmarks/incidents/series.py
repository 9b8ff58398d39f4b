"""Real series, scored against the incidents that people labelled in them."""

import json
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

import shiftwatch
from benchmarks.incidents.traffic import DAY, MINUTE, Traffic, monitor_of, openings, seconds_of

WEEK = 7 * DAY


class Series(NamedTuple):
    name: str
    seconds: np.ndarray
    values: np.ndarray
    windows: np.ndarray  # the first and the last second of each labelled incident
    step: int


class Scores(NamedTuple):
    f1: float
    recall: float
    pages_a_week: float
    nab: float


Detector = Callable[[Series], np.ndarray]  # gives the times of its pages


def load(folder: Path, name: str) -> list[Series]:
    labels = json.loads((folder / f"{name}.json").read_text())
    found = []
    for label, rows in pd.read_parquet(folder / f"{name}.parquet").groupby("series"):
        seconds, windows = rows["time"].to_numpy(), np.array(labels[label]).reshape(-1, 2)
        step = int(np.median(np.diff(seconds)))
        found.append(Series(str(label), seconds, rows["value"].to_numpy(float), windows, step))
    return found


def incidents(series: Series) -> np.ndarray:
    """A page counts at the end of its bucket, when a worker would send it."""
    monitor = monitor_of("level", {"bucket": f"{series.step}s"})
    opened = openings(Traffic(series.seconds, series.values).run(monitor))
    return np.array([seconds_of(record.opened_at) for record in opened], np.int64)


def changes(series: Series) -> np.ndarray:
    found = shiftwatch.tracker("level").run(series.values).changes
    return series.seconds[[change.index for change in found]]


def z_score(series: Series) -> np.ndarray:
    """Four standard deviations from the last week's mean, once for each burst."""
    values = pd.Series(series.values, pd.to_datetime(series.seconds, unit="s"))
    past = values.rolling("7D", closed="left")
    odd = series.seconds[(abs(values - past.mean()) > 4 * past.std()).to_numpy()]
    return odd[np.diff(odd, prepend=-np.inf) > max(30 * MINUTE, 2 * series.step)]


def score(collection: list[Series], pages: list[np.ndarray]) -> Scores:
    hits = labelled = sent = 0
    weeks = points = 0.0
    for series, times in zip(collection, pages, strict=True):
        points += _nab_points(series, times)
        first, last = series.seconds[[0, -1]]
        judged_from = first + min(WEEK, (last - first) // 4)
        times, slack = times[times >= judged_from], max(10 * MINUTE, series.step)
        starts, ends = series.windows[series.windows[:, 0] >= judged_from].T
        inside = times.searchsorted(ends + slack, "right") - times.searchsorted(starts - slack)
        hits, labelled = hits + int(np.count_nonzero(inside)), labelled + len(starts)
        sent, weeks = sent + len(times), weeks + (last - judged_from) / WEEK
    nab = 50 + 50 * points / sum(len(series.windows) for series in collection)
    return Scores(2 * hits / (labelled + sent), hits / labelled, sent / weeks, nab)


def _nab_points(series: Series, times: np.ndarray) -> float:
    """NAB's standard profile: up to 1 for an early hit, -1 for a miss, -0.11 for a false page."""

    def worth(position: float) -> float:
        return float(-np.tanh(2.5 * min(position, 3)))

    rows = series.seconds.searchsorted(times)
    rows = rows[rows >= min(750, int(0.15 * len(series.seconds)))]
    firsts = series.seconds.searchsorted(series.windows[:, 0])
    lasts = series.seconds.searchsorted(series.windows[:, 1], "right") - 1
    points, is_false = 0.0, np.ones(len(rows), np.bool_)
    for first, last in zip(firsts, lasts, strict=True):
        is_in = (first <= rows) & (rows <= last)
        is_false &= ~is_in
        lead = (last + 1 - rows[is_in][0]) / (last + 1 - first) if is_in.any() else None
        points += -1 if lead is None else worth(-lead) / worth(-1)
    for row in rows[is_false]:
        after = ((row - lasts) / np.maximum(lasts - firsts, 1))[lasts < row]
        points += 0.11 * worth(after.min(initial=3))
    return points
