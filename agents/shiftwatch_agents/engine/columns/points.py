"""What a data point of a metric says besides its fields: its series, and how much it counts."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from shiftwatch_agents.engine.columns.strings import TEXT, StringColumn

TYPES = ("gauge", "sum", "histogram", "exponential_histogram", "summary")
GAUGE, SUM, HISTOGRAM, EXPONENTIAL, SUMMARY = range(5)
# What a point's count covers. The last two are running totals, and the last may also fall.
INSTANT, DELTA, CUMULATIVE, UP_AND_DOWN = range(4)

# The columns that hold a HEAD, and some BINs, for each point.
HEADS, BINS = "\0point", "\0bins"
# `series` is a hash of name, attributes, scope and resource. `lineage` is one of the first two, so
# a process shares it with the one that replaces it. A gauge or a sum has its value as `count`.
HEAD = np.dtype(
    [
        *(("series", "<u8"), ("lineage", "<u8"), ("start", "<i8")),
        *(("count", "<f8"), ("sum", "<f8"), ("type", "<i4"), ("flow", "<i4")),
    ]
)
BIN = np.dtype([("low", "<f8"), ("high", "<f8"), ("count", "<f8")])
BINS_TO_AN_OCTAVE = 8  # a finer histogram is no use to incidents
MOST_BINS = 8192
LARGEST = 1e100  # of a count or a bound, so that no sum overflows


class Points(NamedTuple):
    """A HEAD for each event; and for a quantile, its BINs."""

    heads: np.ndarray
    bins: StringColumn

    def take(self, which: np.ndarray | slice) -> "Points":
        """Those that `which` selects."""
        return Points(self.heads[which], self.bins.take(which))

    @staticmethod
    def concatenate(parts: Sequence["Points"]) -> "Points":
        """All of `parts`, in order."""
        heads = joined([part.heads for part in parts])
        return Points(heads, StringColumn.concatenate([part.bins for part in parts]))

    @staticmethod
    def single(values: np.ndarray, counts: np.ndarray) -> "Points":
        """Points that each say: this value, so many times."""
        heads, bins = np.zeros(len(values), HEAD), np.empty(len(values), BIN)
        bins["low"], bins["high"], bins["count"], heads["count"] = values, values, counts, counts
        return Points(heads, as_column(bins))


def as_column(array: np.ndarray) -> StringColumn:
    """The bytes of each element."""
    data = np.ascontiguousarray(array).view(np.uint8)
    starts = np.arange(len(array)) * array.itemsize
    return StringColumn(data, starts, starts + array.itemsize, np.full(len(array), TEXT, np.uint8))


def as_array(column: StringColumn, dtype: np.dtype) -> np.ndarray:
    """Undoes `as_column`, also where an element holds several. It is a copy."""
    return column.compacted().data.copy().view(dtype)


def heads_at(column: StringColumn, rows: np.ndarray) -> np.ndarray:
    """A copy of the HEADs in some rows of HEADS, each of which has one."""
    return column.data.view(HEAD).take(column.starts[rows] // HEAD.itemsize)


def joined(arrays: Sequence[np.ndarray]) -> np.ndarray:
    """NumPy copies records field by field, which takes ten times as long as their bytes do."""
    raw = [np.ascontiguousarray(each).view(np.uint8) for each in arrays]
    return np.concatenate(raw).view(arrays[0].dtype)
