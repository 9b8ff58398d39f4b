"""The sums of buckets that are not judged yet, in bounded memory.

Each limit depends only on all that a bucket holds, so the order of arrival cannot matter.
"""

from dataclasses import replace

import numpy as np

from shiftwatch_agents.engine.columns.strings import StringColumn
from shiftwatch_agents.engine.incidents.cells import BOTH, KEY_ONLY, LEAF_ONLY, Cells
from shiftwatch_agents.engine.incidents.names import Names, group, hashes_of, mixed

CROWDED = 50_000  # cells in a bucket, above which leaves and keys are summed apart
ENDLESS = 16_384  # values of a field in a crowded bucket, above which it is left out
LEFT_OUT = b"\xff(left out)"
_MERGE_EVERY = 100_000
_MOST_WAITING = 5_000_000


class OpenBuckets:
    """Holds cells until their buckets close."""

    def __init__(self, can_merge: bool) -> None:
        self._can_merge = can_merge
        self._parts: list[Cells] = []
        self._merged = self._unmerged = 0
        self.first: int | None = None  # the earliest bucket held

    def add(self, cells: Cells) -> None:
        """Takes more cells."""
        if not len(cells):
            return
        first = int(cells.bucket.min())
        self.first = first if self.first is None else min(first, self.first)
        self._parts.append(cells)
        self._unmerged += len(cells) + 100  # many small parts cost too
        if self._unmerged > max(self._merged, _MERGE_EVERY):
            self.all()

    def all(self) -> Cells | None:
        """Everything held."""
        if self._unmerged:
            cells = Cells.concatenate(self._parts)
            self._hold(_bounded(cells) if self._can_merge else cells)
        return self._parts[0] if self._parts else None

    def take_before(self, bucket: int) -> Cells | None:
        """Gives up the cells of all earlier buckets."""
        if self.first is None or self.first >= bucket or (cells := self.all()) is None:
            return None
        is_due = cells.bucket < bucket
        self._hold(cells.take(~is_due))
        return cells.take(is_due)

    def drop_excess(self) -> int:
        """If too many cells wait, drops the latest buckets. Returns how many events those had."""
        if self._merged <= _MOST_WAITING or (cells := self.all()) is None:
            return 0
        is_kept = cells.bucket <= np.partition(cells.bucket, _MOST_WAITING // 2)[_MOST_WAITING // 2]
        if is_kept.all():
            return 0
        self._hold(cells.take(is_kept))
        return int(cells.events[~is_kept & (cells.role != KEY_ONLY)].sum())

    def _hold(self, cells: Cells) -> None:
        self._parts = [cells.compacted()] if len(cells) else []
        self._merged, self._unmerged = len(cells), 0
        self.first = int(cells.bucket.min()) if len(cells) else None


def summed(cells: Cells, crowded: np.ndarray) -> tuple[Cells, np.ndarray]:
    """Adds up some of the buckets' cells. Takes and returns the buckets known to be crowded."""
    cells = cells.merged(crowded)
    whole = cells.bucket[cells.role == BOTH] if len(crowded) else cells.bucket
    if len(whole) > CROWDED:
        buckets, sizes = np.unique(whole, return_counts=True)
        if sizes.max() > CROWDED:
            crowded = np.union1d(crowded, buckets[sizes > CROWDED])
            cells = cells.merged(crowded)
    return cells, crowded


def _bounded(cells: Cells) -> Cells:
    cells, crowded = summed(cells, np.unique(cells.bucket[cells.role != BOTH]))
    for place, values in enumerate(cells.leaf.parts if len(crowded) else ()):
        if len(values) > ENDLESS or (values.lengths == len(LEFT_OUT)).any():
            cells = _without_endless(cells, place)
    return cells


def _without_endless(cells: Cells, place: int) -> Cells:
    leaf, rows = cells.leaf, np.flatnonzero(cells.role == LEAF_ONLY)
    marker = StringColumn.of([LEFT_OUT])
    values = hashes_of(leaf.parts[place].take(leaf.codes[rows]), place)
    distinct = rows[group(mixed(cells.bucket[rows], values))[1]]
    buckets, sizes = np.unique(cells.bucket[distinct], return_counts=True)
    marked = cells.bucket[rows[values == hashes_of(marker, place)[0]]]
    endless = np.union1d(buckets[sizes > ENDLESS], marked)
    if not len(endless):
        return cells
    parts = list(leaf.parts)
    parts[place] = marker.take(np.zeros(len(leaf.ids), np.int64))
    both = Names.concatenate([leaf, Names.of(parts, leaf.codes)])
    chosen = np.arange(len(cells)) + len(cells) * np.isin(cells.bucket, endless)
    return replace(cells, leaf=both.take(chosen)).merged()
