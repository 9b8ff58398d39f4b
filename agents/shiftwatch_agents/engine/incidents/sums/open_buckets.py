"""The sums of buckets that are not judged yet, in bounded memory.

Each limit depends only on all that a bucket holds, so the order of arrival cannot matter.
"""

import math
from dataclasses import replace

import numpy as np

from shiftwatch_agents.engine.columns.strings import StringColumn
from shiftwatch_agents.engine.incidents.sums.adding import Adder
from shiftwatch_agents.engine.incidents.sums.cells import BOTH, KEY_ONLY, LEAF_ONLY, Cells
from shiftwatch_agents.engine.incidents.sums.names import Names, NameTable, group, hashes_of

CROWDED = 50_000  # cells in a bucket, above which leaves and keys are summed apart
ENDLESS = 16_384  # values of a field in a crowded bucket, above which it is left out
LEFT_OUT = b"\xff(left out)"
_SPARE = 100_000  # sums and names that any pile may gather before it is made anew
_MOST_WAITING = 5_000_000
_BUSY = 4000  # cells of one bucket in one part
_MOST_AT_ONCE = 50_000  # cells that are judged together, roughly
_COUNTED_BUCKETS, _COUNTING_BITS = 16, 18


class Crowds:
    """Counts the cells of a monitor's senders together, to spare each the sums by leaf and key.

    It counts from below, so what it misses or forgets changes no result.
    """

    def __init__(self) -> None:
        self._seen: dict[int, np.ndarray] = {}  # by bucket: a flag for each start of a cell's hash

    def is_crowded(self, bucket: int, more: Cells) -> bool:
        """Whether it surely is, with these cells."""
        if bucket not in self._seen:
            kept = list(self._seen.items())[1 - _COUNTED_BUCKETS :]
            self._seen = dict([*kept, (bucket, np.zeros(2**_COUNTING_BITS, np.bool_))])
        if np.count_nonzero(seen := self._seen[bucket]) <= CROWDED:
            seen[more.ids() >> np.uint64(64 - _COUNTING_BITS)] = True
        return bool(np.count_nonzero(seen) > CROWDED)


class _Pile:
    """Sums, with a copy of their names. Only the pile of a single bucket may become crowded."""

    def __init__(self, can_merge: bool) -> None:
        self.is_overgrown, self._most, self._is_crowded = False, 0, False
        self._tables, self._adder = [NameTable() for _ in range(3)], Adder(can_merge)

    def __len__(self) -> int:
        return self._adder.count

    def add(self, cells: Cells) -> None:
        names = list(map(NameTable.add, self._tables, cells.names))
        self._adder.add(cells.numbers, names, self._is_crowded)
        size = len(self) + sum(len(each.ids) for each in names)
        self._most = self._most or 2 * size + _SPARE
        self.is_overgrown = size > self._most

    def crowd(self) -> None:
        if not self._is_crowded and len(self):
            held, self._adder = Cells(*self._adder.columns()), Adder()
            self._adder.add(held.numbers, held.names, True)
        self._is_crowded = True

    def cells(self) -> Cells:
        cells = Cells(*self._adder.columns())
        for place, values in enumerate(cells.leaf.parts if self._is_crowded else ()):
            if len(values) > ENDLESS or (values.lengths == len(LEFT_OUT)).any():
                cells = _unless_endless(cells, place)
        return cells


class OpenBuckets:
    """Holds cells until their buckets close.

    Each busy bucket has a pile of its own, so that closing one does not add up the others again.
    """

    def __init__(self, can_merge: bool, crowds: Crowds | None = None) -> None:
        self._can_merge, self._crowds = can_merge, crowds if can_merge else None
        self._thin, self._busy = _Pile(can_merge), dict[int, _Pile]()
        self._first_thin = math.inf

    def add(self, cells: Cells) -> None:
        """Takes more cells."""
        if len(cells := self._without_busy(cells)):
            self._first_thin = min(self._first_thin, int(cells.bucket.min()))
            self._thin.add(cells)
            if self._thin.is_overgrown:
                self.add(self._take_thin())

    def all(self) -> Cells | None:
        """Everything held."""
        if len(self._thin):
            self.add(self._take_thin())
        return _joined([pile.cells() for pile in (self._thin, *self._busy.values()) if len(pile)])

    def stops(self, end: int) -> list[int]:
        """Buckets up to `end`, in order, with a modest number of cells from one to the next."""
        found, cells = [], 0
        for bucket in sorted(each for each in self._busy if each + 1 < end):
            cells += min(len(self._busy[bucket]), CROWDED)
            if cells >= _MOST_AT_ONCE:
                found.append(bucket + 1)
                cells = 0
        return [*found, end]

    def take_before(self, end: int) -> Cells | None:
        """Gives up the cells of all earlier buckets."""
        return _joined(self.take_piles(end))

    def take_piles(self, end: float) -> list[Cells]:
        """The same, in pieces that share no bucket."""
        found = []
        if self._first_thin < end:
            thin = self._without_busy(self._take_thin())
            self.add(thin.take(thin.bucket >= end))
            found.append(thin.take(thin.bucket < end))
        found += [self._busy.pop(bucket).cells() for bucket in sorted(self._busy) if bucket < end]
        return [each for each in found if len(each)]

    def drop_excess(self) -> int:
        """If too many cells wait, drops the latest buckets. Returns how many events those had."""
        held = len(self._thin) + sum(map(len, self._busy.values()))
        if held <= _MOST_WAITING or (cells := self.all()) is None or len(cells) <= _MOST_WAITING:
            return 0
        is_kept = cells.bucket <= np.partition(cells.bucket, _MOST_WAITING // 2)[_MOST_WAITING // 2]
        if is_kept.all():
            return 0
        self.take_piles(math.inf)
        self.add(cells.take(is_kept))
        return int(cells.events[~is_kept & (cells.role != KEY_ONLY)].sum())

    def _take_thin(self) -> Cells:
        thin, self._thin, self._first_thin = self._thin, _Pile(self._can_merge), math.inf
        return thin.cells()

    def _without_busy(self, cells: Cells) -> Cells:
        """Those go to their own piles. So do all that are crowded, or may be."""
        least, is_apart = min(_BUSY, CROWDED), cells.role != BOTH
        if not len(cells) or (len(cells) < least and not self._busy and not is_apart.any()):
            return cells
        # Cells mostly come in time order, as long runs of one bucket that need no copy.
        bounds = np.flatnonzero(np.r_[True, cells.bucket[1:] != cells.bucket[:-1], True])
        buckets, runs = np.unique(cells.bucket[bounds[:-1]], return_inverse=True)
        lengths, has_pile = np.diff(bounds), [each in self._busy for each in buckets.tolist()]
        is_busy = (np.bincount(runs, lengths) >= least) | has_pile
        is_busy[runs[np.logical_or.reduceat(is_apart, bounds[:-1])]] = True
        for at in np.flatnonzero(is_busy):
            own = np.flatnonzero(runs == at)
            rows = slice(*bounds[own[0] :][:2]) if len(own) == 1 else np.repeat(runs == at, lengths)
            self._add_busy(int(buckets[at]), cells.take(rows))
        return cells.take(slice(0) if is_busy.all() else np.repeat(~is_busy[runs], lengths))

    def _add_busy(self, bucket: int, cells: Cells) -> None:
        pile = self._busy[bucket] = self._busy.get(bucket) or _Pile(self._can_merge)
        if cells.role.any() or (self._crowds and self._crowds.is_crowded(bucket, cells)):
            pile.crowd()
        pile.add(cells)
        if self._can_merge and len(pile) > CROWDED:
            pile.crowd()
        if pile.is_overgrown:
            self._add_busy(bucket, self._busy.pop(bucket).cells())


def _joined(parts: list[Cells]) -> Cells | None:
    return Cells.concatenate(parts) if parts else None


def _unless_endless(cells: Cells, place: int) -> Cells:
    """One crowded bucket, with that field left out if it has too many values, or was before."""
    parts, marker = list(cells.leaf.parts), StringColumn.of([LEFT_OUT])
    values = hashes_of(parts[place].take(cells.leaf.codes[cells.role == LEAF_ONLY]), place)
    if len(group(values)[1]) <= ENDLESS and hashes_of(marker, place)[0] not in values:
        return cells
    parts[place] = marker.take(np.zeros(len(cells.leaf.ids), np.int64))
    return replace(cells, leaf=Names.of(parts, cells.leaf.codes)).merged()
