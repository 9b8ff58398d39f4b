"""The sums of buckets that are not judged yet, in bounded memory.

Each limit depends only on all that a bucket holds, so the order of arrival cannot matter.
"""

import math
from dataclasses import replace

import numpy as np

from shiftwatch_agents.engine.columns.strings import StringColumn
from shiftwatch_agents.engine.incidents.sums.cells import BOTH, KEY_ONLY, LEAF_ONLY, Cells
from shiftwatch_agents.engine.incidents.sums.names import Names, group, hashes_of, mixed

CROWDED = 50_000  # cells in a bucket, above which leaves and keys are summed apart
ENDLESS = 16_384  # values of a field in a crowded bucket, above which it is left out
LEFT_OUT = b"\xff(left out)"
_MERGE_EVERY = 60_000
_MOST_WAITING = 5_000_000
_BUSY = 4000  # cells of one bucket in one part
_MOST_AT_ONCE = 50_000  # cells that are judged together, roughly


class _Pile:
    """Cells that are added up now and then."""

    def __init__(self, can_merge: bool) -> None:
        self._can_merge = can_merge
        self._parts: list[Cells] = []
        self.merged = self.unmerged = 0

    def add(self, cells: Cells) -> None:
        if len(cells):
            self._parts.append(cells)
            self.unmerged += len(cells) + 100  # many small parts cost too
            if self.unmerged > max(self.merged, _MERGE_EVERY):
                self.whole()

    def whole(self) -> Cells | None:
        if self.unmerged:
            cells = Cells.concatenate(self._parts)
            self.hold(_bounded(cells) if self._can_merge else cells)
        return self._parts[0] if self._parts else None

    def hold(self, cells: Cells) -> None:
        self._parts = [cells.compacted()] if len(cells) else []
        self.merged, self.unmerged = len(cells), 0


class OpenBuckets:
    """Holds cells until their buckets close.

    Each busy bucket has a pile of its own, so that closing one does not add up the others again.
    """

    def __init__(self, can_merge: bool) -> None:
        self._can_merge = can_merge
        self._thin, self._busy = _Pile(can_merge), dict[int, _Pile]()
        self._first_thin = math.inf

    def add(self, cells: Cells) -> None:
        """Takes more cells."""
        if len(cells) >= _BUSY or (self._busy and len(cells)):
            buckets, sizes = np.unique(cells.bucket, return_counts=True)
            busy = buckets[(sizes >= _BUSY) | np.isin(buckets, list(self._busy))]
            for bucket in busy.tolist():
                pile = self._busy.setdefault(bucket, _Pile(self._can_merge))
                pile.add(cells if len(buckets) == 1 else cells.take(cells.bucket == bucket))
            if len(busy) == len(buckets):
                return
            if len(busy):
                cells = cells.take(~np.isin(cells.bucket, busy))
        if len(cells):
            self._first_thin = min(self._first_thin, int(cells.bucket.min()))
            self._thin.add(cells)

    def all(self) -> Cells | None:
        """Everything held."""
        return _joined([pile.whole() for pile in (self._thin, *self._busy.values())])

    def stops(self, end: int) -> list[int]:
        """Buckets up to `end`, in order, with a modest number of cells from one to the next."""
        found, cells = [], 0
        for bucket in sorted(each for each in self._busy if each + 1 < end):
            pile = self._busy[bucket]
            cells += min(pile.merged + pile.unmerged, CROWDED)
            if cells >= _MOST_AT_ONCE:
                found.append(bucket + 1)
                cells = 0
        return [*found, end]

    def take_before(self, end: int) -> Cells | None:
        """Gives up the cells of all earlier buckets."""
        piles = {bucket: self._busy.pop(bucket) for bucket in sorted(self._busy) if bucket < end}
        due = None
        if self._first_thin < end and (thin := self._thin.whole()) is not None:
            due, later = thin.take(thin.bucket < end), thin.take(thin.bucket >= end)
            self._thin.hold(later)
            self._first_thin = int(later.bucket.min()) if len(later) else math.inf
            for bucket, pile in piles.items():  # cells that came before it was known to be busy
                pile.add(due.take(due.bucket == bucket))
            if piles:
                due = due.take(~np.isin(due.bucket, list(piles)))
        return _joined([due, *(pile.whole() for pile in piles.values())])

    def drop_excess(self) -> int:
        """If too many cells wait, drops the latest buckets. Returns how many events those had."""
        held = self._thin.merged + sum(pile.merged + pile.unmerged for pile in self._busy.values())
        if held <= _MOST_WAITING or (cells := self.all()) is None or len(cells) <= _MOST_WAITING:
            return 0
        is_kept = cells.bucket <= np.partition(cells.bucket, _MOST_WAITING // 2)[_MOST_WAITING // 2]
        if is_kept.all():
            return 0
        self._thin, self._busy, self._first_thin = _Pile(self._can_merge), {}, math.inf
        self.add(cells.take(is_kept).compacted())
        return int(cells.events[~is_kept & (cells.role != KEY_ONLY)].sum())


def _joined(parts: list[Cells | None]) -> Cells | None:
    given = [each for each in parts if each is not None and len(each)]
    return Cells.concatenate(given) if len(given) > 1 else given[0] if given else None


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
