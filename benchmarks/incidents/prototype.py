"""A small detector from outside the project, to compare with. Its folder has `one_model.py`."""

import importlib
import sys
from pathlib import Path

import numpy as np

from benchmarks.incidents.series import Pages, Series, first_of_bursts


class Prototype:
    def __init__(self, folder: Path) -> None:
        sys.path.append(str(folder))
        self._model = importlib.import_module("one_model")

    def pages(self, group: list[Series]) -> list[Pages]:
        """Keys of one monitor share its caution."""
        step, start = group[0].step, min(each.seconds[0] for each in group)
        places = [(each.seconds - start) // step for each in group]
        scores = np.zeros((len(group), max(each[-1] for each in places) + 1))
        for row, series, at in zip(scores, group, places, strict=True):
            row[at] = self._model.gauge(series.seconds, series.values, step)
        if len(group) > 1:
            scores /= self._model.caution(scores)
        rows = zip(group, scores, places, strict=True)
        return [first_of_bursts(series, np.abs(row[at]) > 1) for series, row, at in rows]
