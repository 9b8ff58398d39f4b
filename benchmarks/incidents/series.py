"""Real series, scored against the incidents that people labelled in them."""

import json
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from benchmarks.incidents.traffic import DAY, MINUTE, Traffic, monitor_of, seconds_of
from shiftwatch_agents.engine.incidents.records import IncidentRecord
from shiftwatch_agents.engine.monitor import Monitor

WEEK = 7 * DAY


class Series(NamedTuple):
    name: str
    seconds: np.ndarray
    values: np.ndarray
    windows: np.ndarray  # the first and the last second of each labelled incident
    step: int


class Pages(NamedTuple):
    """The times at which people were told of one series."""

    own: np.ndarray
    wide: np.ndarray = np.zeros(0)  # of incidents that name all of a monitor's keys


class Scores(NamedTuple):
    f1: float
    recall: float
    precision: float
    pages_a_week: float
    nab: float


def load(folder: Path, name: str, is_keyed: bool) -> list[list[Series]]:
    """The series of each monitor. Keys have one step, and move by weeks to start together."""
    labels = json.loads((folder / f"{name}.json").read_text())
    found: dict[object, list[Series]] = {}
    for label, rows in pd.read_parquet(folder / f"{name}.parquet").groupby("series"):
        seconds, windows = rows["time"].to_numpy(), np.array(labels[label]).reshape(-1, 2)
        step, values = int(np.median(np.diff(seconds))), rows["value"].to_numpy(float)
        group = found.setdefault(step if is_keyed else label, [])
        moved = round((group[0].seconds[0] - seconds[0]) / WEEK) * WEEK if group else 0
        group.append(Series(str(label), seconds + moved, values, windows + moved, step))
    return list(found.values())


def run(group: list[Series], is_keyed: bool) -> list[IncidentRecord]:
    traffic, monitor = traffic_of(group, is_keyed)
    return traffic.run(monitor)


def traffic_of(group: list[Series], is_keyed: bool) -> tuple[Traffic, Monitor]:
    keys = np.repeat(np.arange(len(group)), [len(each.seconds) for each in group])
    seconds = np.concatenate([each.seconds for each in group])
    values, order = np.concatenate([e.values for e in group]), np.argsort(seconds, kind="stable")
    monitor = monitor_of("level", {"bucket": f"{group[0].step}s"}, key="k" if is_keyed else [])
    return Traffic(seconds[order], values[order], keys=keys[order] if is_keyed else None), monitor


def paged(
    group: list[Series], records: list[IncidentRecord], is_keyed: bool, is_critical: bool
) -> list[tuple[Series, Pages]]:
    return [
        (each, pages_of(records, key if is_keyed else None, is_critical))
        for key, each in enumerate(group)
    ]


def pages_of(records: list[IncidentRecord], key: int | None, is_critical: bool = False) -> Pages:
    """A page is the first record of an incident that names the key, at the end of its bucket."""

    def times(scope: dict[str, str]) -> np.ndarray:
        firsts: dict[str, int] = {}
        for record in records:
            if scope in record.scopes and (record.severity == "critical" or not is_critical):
                firsts.setdefault(record.id, seconds_of(record.at))
        return np.array(sorted(firsts.values()), np.int64)

    return Pages(times({})) if key is None else Pages(times({"k": str(key)}), times({}))


def first_of_bursts(series: Series, is_odd: np.ndarray) -> Pages:
    odd = series.seconds[is_odd]
    return Pages(odd[np.diff(odd, prepend=-np.inf) > max(30 * MINUTE, 2 * series.step)])


def z_score(series: Series) -> Pages:
    """Four standard deviations from the last week's mean, once for each burst."""
    values = pd.Series(series.values, pd.to_datetime(series.seconds, unit="s"))
    past = values.rolling("7D", closed="left")
    return first_of_bursts(series, (abs(values - past.mean()) > 4 * past.std()).to_numpy())


def score(monitors: list[list[tuple[Series, Pages]]]) -> Scores:
    """A page for all of a monitor's keys counts once, and finds every window that it falls in."""
    hits = labelled = sent = windows = 0
    weeks = points = 0.0
    for monitor in monitors:
        wide_pages = 0
        for series, (own, wide) in monitor:
            points, windows = points + _nab_points(series, own), windows + len(series.windows)
            first, last = series.seconds[[0, -1]]
            judged_from = first + min(WEEK, (last - first) // 4)
            own, wide = own[own >= judged_from], wide[wide >= judged_from]
            judged = series.windows[series.windows[:, 0] >= judged_from]
            hits += found_windows(series, judged, np.sort(np.r_[own, wide]))
            wide = wide[wide <= last]
            wide_pages = max(wide_pages, len(wide), found_windows(series, judged, wide))
            labelled, sent = labelled + len(judged), sent + len(own)
            weeks += (last - judged_from) / WEEK
        sent += wide_pages
    f1, nab = 2 * hits / (labelled + sent), 50 + 50 * points / windows
    return Scores(f1, hits / labelled, hits / max(sent, 1), sent / weeks, nab)


def found_windows(series: Series, windows: np.ndarray, times: np.ndarray) -> int:
    slack = max(10 * MINUTE, series.step)
    until = times.searchsorted(windows[:, 1] + slack, "right")
    return int(np.count_nonzero(until - times.searchsorted(windows[:, 0] - slack)))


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
