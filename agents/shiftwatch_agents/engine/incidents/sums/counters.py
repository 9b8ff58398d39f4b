"""Turns readings of running totals into growth by bucket."""

from dataclasses import replace
from typing import Any

import numpy as np

from shiftwatch_agents.engine.incidents.sums.cells import Cells
from shiftwatch_agents.engine.incidents.sums.measure import Measure
from shiftwatch_agents.engine.incidents.sums.names import mixed

_FORGOTTEN_AFTER = 64  # buckets without a reading


class Counters:
    """Remembers the last readings of each key in each leaf.

    In a reading, `bin` is the time, and `total` and `out_of` are the bits of floats.
    """

    def __init__(self, measure: Measure) -> None:
        self._measure = measure
        self._kept: Cells | None = None

    def growth(self, readings: Cells | None, first: int, end: int) -> Cells | None:
        """The cells of the buckets from `first` to before `end`, which `readings` are of."""
        parts = [each for each in (self._kept, readings) if each is not None and len(each)]
        if not parts:
            return None
        cells = Cells.concatenate(parts)
        ids = mixed(cells.key.row_ids, cells.leaf.row_ids)
        order = np.lexsort((cells.out_of, cells.total, cells.bin, ids))
        cells, ids = cells.take(order), ids[order]
        self._keep(cells, ids, end)
        # Steps from one reading to the next. One across a restart has an unknown size.
        amounts, trials = np.diff(cells.total.view(float)), np.diff(cells.out_of.view(float))
        is_step = (ids[1:] == ids[:-1]) & (np.diff(cells.bucket) <= _FORGOTTEN_AFTER)
        steps = np.flatnonzero(is_step & (amounts >= 0) & (trials >= 0))
        if not len(steps):
            return None
        owners, buckets = ids[steps + 1], cells.bucket[steps + 1]
        starts = np.flatnonzero(np.r_[True, (owners[1:] != owners[:-1]) | (np.diff(buckets) != 0)])
        amounts, trials, spans = (
            np.add.reduceat(each[steps], starts) for each in (amounts, trials, np.diff(cells.bin))
        )
        rows, owners, buckets = steps[starts] + 1, owners[starts], buckets[starts]
        if self._measure.is_volume:
            # As a pace, so that uneven readings do not matter. It also stands for the next bucket,
            # if that has none: one missed reading, or a restart, is no loss of traffic.
            amounts = amounts * self._measure.settings.bucket / np.maximum(spans, 1)
            is_followed = np.r_[(owners[1:] == owners[:-1]) & (np.diff(buckets) == 1), False]
            again = np.r_[np.flatnonzero(spans > 0), np.flatnonzero(~is_followed & (spans > 0))]
            buckets = buckets[again] + (np.arange(len(again)) >= np.count_nonzero(spans))
            rows, numbers = rows[again], self._measure.integers(amounts[again], None)
            is_due = (buckets >= first) & (buckets < end)
        else:
            numbers = self._measure.integers(np.minimum(amounts, trials), trials)
            is_due = (buckets >= first) & (trials > 0)
        grown = replace(
            cells.take(rows), bucket=buckets, bin=numbers[0], total=numbers[1], out_of=numbers[2]
        )
        return grown.take(is_due) if is_due.any() else None

    def _keep(self, cells: Cells, ids: np.ndarray, end: int) -> None:
        """The readings of the last closed bucket, and the one before those."""
        is_recent = cells.bucket >= end - 1
        is_last_before = np.r_[(ids[1:] != ids[:-1]) | is_recent[1:], True]
        is_kept = (is_recent | is_last_before) & (cells.bucket >= end - 1 - _FORGOTTEN_AFTER)
        self._kept = cells.take(is_kept).compacted()

    def saved(self) -> Any:
        """As values for MessagePack."""
        return None if self._kept is None else self._kept.packed()

    def restore(self, saved: Any) -> None:
        """Undoes `saved`."""
        self._kept = None if saved is None else Cells.unpacked(saved)
