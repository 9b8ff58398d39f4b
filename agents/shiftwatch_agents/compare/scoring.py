"""Scores each key's estimate against that key's next event, before the tracker has seen it."""

import time

import numpy as np

from shiftwatch._bank import Bank, Finding
from shiftwatch_agents.engine.trackers import Trackers

# Events at a time. A mix's estimates take up to 2 kB for each.
_PIECE = 8192


class Scorer:
    """An observer of `Trackers`.

    Attributes:
        scored: The events that had an estimate to meet: all but each key's first.
        seconds: Processor time in the method itself.
    """

    def __init__(self) -> None:
        self.total_loss = self.seconds = 0.0
        self.scored = 0

    def advance(
        self,
        trackers: Trackers,
        rows: np.ndarray,
        values: np.ndarray,
        times: np.ndarray,
        budgets: np.ndarray,
    ) -> list[Finding]:
        findings = []
        for start in range(0, len(rows), _PIECE):
            piece = slice(start, start + _PIECE)
            found = self._advance(trackers.bank, rows[piece], values[piece], budgets[piece])
            findings += [each._replace(position=start + each.position) for each in found]
        return findings

    def forget(self, rows: np.ndarray) -> None:
        """All that it needs of a key is in the bank."""

    def _advance(
        self, bank: Bank, rows: np.ndarray, values: np.ndarray, budgets: np.ndarray
    ) -> list[Finding]:
        order = np.argsort(rows, kind="stable")
        opens = np.diff(rows[order], prepend=-1) != 0  # a key's first event in this piece
        earlier = bank.read_columns(rows[order[opens]])[0]
        width = max(earlier.shape[1], int(values.max()) + 1) if bank.is_mix else 1
        estimates = np.zeros((1, len(rows), width))
        # With no events, to keep compiling out of the time.
        bank.advance(rows[:0], values[:0], budgets=budgets[:0], estimates=estimates)
        began = time.process_time()
        findings = bank.advance(rows, values, budgets=budgets, estimates=estimates)
        self.seconds += time.process_time() - began

        forecasts = estimates[0, np.roll(order, 1)]
        forecasts[opens] = 0
        forecasts[opens, : earlier.shape[1]] = earlier
        known = ~np.isnan(forecasts[:, 0])
        losses = _losses(bank.method.kind, np.nan_to_num(forecasts[known]), values[order][known])
        self.total_loss += float(losses.sum())
        self.scored += len(losses)
        return findings


def _losses(kind: str, forecasts: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Not the log loss: many methods estimate exactly 0, and one surprise would cost infinity."""
    if kind == "level":
        return np.abs(forecasts[:, 0] - values)
    if kind == "rate":
        return (forecasts[:, 0] - values) ** 2
    # Halved, so that a mix of two categories scores as the same events do as a rate.
    return ((forecasts**2).sum(axis=1) - 2 * forecasts[np.arange(len(values)), values] + 1) / 2
