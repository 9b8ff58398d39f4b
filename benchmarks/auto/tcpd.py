"""The Turing Change Point Dataset, scored as van den Burg and Williams (2020) score it."""

import json
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np

import shiftwatch
from benchmarks.papers.table import print_table

MARGIN = 5
BUDGETS = (100, 300, 1000, 10_000)


class Series(NamedTuple):
    name: str
    values: np.ndarray
    marked: list[list[int]]  # each annotator's change points


def read_series(folder: Path) -> list[Series]:
    annotations = json.loads((folder / "annotations.json").read_text())
    found = []
    for path in sorted(folder.glob("*.json")):
        if path.stem in annotations:
            values = np.array(json.loads(path.read_text())["series"][0]["raw"], float)
            found.append(Series(path.stem, values, list(annotations[path.stem].values())))
    return found


def f1(series: Series, starts: list[int]) -> float:
    """Precision against all annotators together, recall against each. Index 0 always counts."""
    found, marked = {0, *starts}, [{0, *points} for points in series.marked]
    precision = _matches(set().union(*marked), found) / len(found)
    recall = float(np.mean([_matches(points, found) / len(points) for points in marked]))
    return 2 * precision * recall / (precision + recall)


def _matches(marked: set[int], found: set[int]) -> int:
    unused = set(found)
    for point in sorted(marked):
        if near := [(abs(point - at), at) for at in unused if abs(point - at) <= MARGIN]:
            unused.remove(min(near)[1])
    return len(found) - len(unused)


def covering(series: Series, starts: list[int]) -> float:
    """How well each marked segment overlaps its best match among those found."""
    length = len(series.values)
    found = _segments(starts, length)
    total = sum(
        (b - a) * max((min(b, d) - max(a, c)) / (max(b, d) - min(a, c)) for c, d in found)
        for points in series.marked
        for a, b in _segments(points, length)
    )
    return total / length / len(series.marked)


def _segments(starts: list[int], length: int) -> list[tuple[int, int]]:
    return list(pairwise(sorted({0, *starts, length})))


def _row(name: str, everything: list[Series], starts: list[list[int]]) -> list[str]:
    pairs = list(zip(everything, starts, strict=True))
    return [name, *(f"{np.mean([score(*pair) for pair in pairs]):.3f}" for score in (f1, covering))]


def _starts(series: Series, budget: int) -> list[int]:
    trace = shiftwatch.tracker("level", false_alarm_every=budget).run(series.values)
    return [change.start for change in trace.changes]


def print_tcpd(folder: Path) -> None:
    everything = read_series(folder)
    rows = [
        _row(f"auto, budget {budget:,}", everything, [_starts(s, budget) for s in everything])
        for budget in BUDGETS
    ]
    rows.append(_row("Never", everything, [[] for _ in everything]))
    print_table(f"{len(everything)} annotated series", ["Detector", "F1", "Covering"], rows)
