"""Scores each key's estimate against that key's next event, before the tracker has seen it."""

import time
from typing import Any

import numpy as np

from shiftwatch.internal import Detection, StateStore
from shiftwatch_agents.engine.monitor import Monitor

# Events at a time. A mix's estimates take up to 2 kB for each.
_PIECE = 8192
_NO_BUDGETS = np.zeros(0)


class ScoringStore(StateStore):
    """A state store that keeps score.

    Attributes:
        scored: The events that had an estimate to meet: all but each key's first.
        seconds: Processor time in the method itself.
    """

    def __init__(self, monitor: Monitor) -> None:
        super().__init__(monitor.method)
        self._kind = monitor.kind
        self.total_loss = self.seconds = self.scored = 0.0

    def advance(
        self, rows: np.ndarray, values: np.ndarray, *, budgets: np.ndarray = _NO_BUDGETS, **_: Any
    ) -> list[Detection]:
        detections = []
        for start in range(0, len(rows), _PIECE):
            piece = slice(start, start + _PIECE)
            found = self._score(rows[piece], values[piece], budgets[piece])
            detections += [each._replace(position=start + each.position) for each in found]
        return detections

    def _score(self, rows: np.ndarray, values: np.ndarray, budgets: np.ndarray) -> list[Detection]:
        order = np.argsort(rows, kind="stable")
        opens = np.diff(rows[order], prepend=-1) != 0  # a key's first event in this piece
        earlier = self.read_columns(rows[order[opens]])[0]
        width = max(earlier.shape[1], int(values.max()) + 1) if self.is_mix else 1
        estimates = np.zeros((1, len(rows), width))
        # With no events, to keep compiling out of the time.
        super().advance(rows[:0], values[:0], budgets=budgets[:0], estimates=estimates)
        began = time.process_time()
        detections = super().advance(rows, values, budgets=budgets, estimates=estimates)
        self.seconds += time.process_time() - began

        forecasts = estimates[0, np.roll(order, 1)]
        forecasts[opens] = 0
        forecasts[opens, : earlier.shape[1]] = earlier
        known = ~np.isnan(forecasts[:, 0])
        self._add_losses(np.nan_to_num(forecasts[known]), values[order][known])
        return detections

    def _add_losses(self, forecasts: np.ndarray, values: np.ndarray) -> None:
        losses = self._kind.losses
        if self.method.takes_counts:  # as if each yes and each no had come by itself
            yeses, noes = values["hits"], values["trials"] - values["hits"]
            for outcome, counts in ((1, yeses), (0, noes)):
                self.total_loss += float(counts @ losses(forecasts, np.full(len(counts), outcome)))
                self.scored += float(counts.sum())
        else:
            self.total_loss += float(losses(forecasts, values).sum())
            self.scored += len(values)
