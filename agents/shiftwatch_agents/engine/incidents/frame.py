"""The cells of consecutive buckets, laid out for compiled code, with their scopes."""

from itertools import combinations
from typing import NamedTuple

import numpy as np

from shiftwatch_agents.engine.columns.strings import StringColumn, readable
from shiftwatch_agents.engine.incidents.lookup import CELL, CODE, Lookup
from shiftwatch_agents.engine.incidents.records import Scope
from shiftwatch_agents.engine.incidents.state import HISTORY, NONE
from shiftwatch_agents.engine.incidents.sums.cells import BOTH, KEY_ONLY, LEAF_ONLY, Cells
from shiftwatch_agents.engine.incidents.sums.measure import Measure
from shiftwatch_agents.engine.incidents.sums.names import group, hashes_of, mixed
from shiftwatch_agents.engine.incidents.sums.open_buckets import LEFT_OUT

MOST_FIELDS = 3  # in one scope
_HISTORY_CELLS = 50_000
_LEAST_HISTORY = 3  # buckets


class Scale(NamedTuple):
    """How values are changed before they are judged."""

    unit: float = 0.0  # if set, a level is judged as asinh(value / unit): like its logarithm
    is_flipped: bool = False  # a rate is judged by its rarer outcome


def subsets_of(count: int) -> list[tuple[int, ...]]:
    """The combinations of fields that scopes have, the widest first."""
    return [each for size in range(MOST_FIELDS + 1) for each in combinations(range(count), size)]


class Frame:
    """A *column* is a combination of fields, and the last one the key. Cells come `in_order`."""

    def __init__(self, measure: Measure, cells: Cells, scale: Scale) -> None:
        self.measure, self.subsets = measure, subsets_of(len(measure.fields))
        cells = cells.compacted()
        x, n = measure.floats(cells)
        if measure.settings.quantile:
            order = np.lexsort((x / n, cells.bucket))
            cells, x, n = cells.take(order), x[order], n[order]
        if scale.unit:
            x = n * np.arcsinh(np.clip(x / n, -1e150, 1e150) / scale.unit)
        self.source, self.buckets = cells, np.ascontiguousarray(cells.bucket)
        self.cells = table = np.empty(len(cells), CELL)
        table["x"], table["n"], table["events"] = n - x if scale.is_flipped else x, n, cells.events
        table["bucket"], table["role"] = cells.bucket, cells.role
        table["leaf"], table["category"] = cells.leaf.codes, cells.category.codes
        members, codes = self._scopes()
        self._first_key = len(codes) - len(cells.key.ids)
        is_blank = cells.key.parts[0].lengths[cells.key.codes] == 0
        table["key"] = np.where(is_blank, NONE, cells.key.codes + self._first_key)
        channels = np.zeros(len(cells.category.ids), np.int32)
        covers = np.zeros(len(members), np.int32), np.zeros(len(codes), np.int32)
        self.lookup = Lookup(members, codes, channels, *covers)

    def _scopes(self) -> tuple[np.ndarray, np.ndarray]:
        leaves, count = self.source.leaf, len(self.measure.fields)
        values = [hashes_of(part, place) for place, part in enumerate(leaves.parts)]
        left_out = [hashes_of(StringColumn.of([LEFT_OUT]), place)[0] for place in range(count)]
        ids = np.zeros((len(leaves.ids), len(self.subsets)), np.uint64)
        is_nameless = np.zeros(ids.shape, np.bool_)
        for column, subset in enumerate(self.subsets):
            for place in subset:
                ids[:, column] += values[place]
                is_nameless[:, column] |= values[place] == left_out[place]
        members, firsts = group(ids.ravel())
        tiers = [each[0] + 1 if len(each) == 1 else count + len(each) - 1 for each in self.subsets]
        codes = np.zeros(len(firsts) + len(self.source.key.ids), CODE)
        codes["id"] = np.r_[ids.ravel()[firsts], mixed(self.source.key.ids)]
        codes["row"], codes["tier"] = NONE, count + MOST_FIELDS
        codes["tier"][: len(firsts)] = np.array([0, *tiers[1:]])[firsts % len(self.subsets)]
        codes["is_nominee"][: len(firsts)] = is_nameless.ravel()[firsts]  # so it never becomes one
        return members.reshape(ids.shape), codes

    def span(self, first: int, last: int) -> slice:
        """The cells of these buckets and all between."""
        start, stop = self.buckets.searchsorted([first, last + 1])
        return slice(int(start), int(stop))

    def history_start(self, bucket: int) -> int:
        """The earliest bucket that is still known once `bucket` is judged."""
        stop = int(self.buckets.searchsorted(bucket + 1))
        start = bucket - HISTORY + 1
        if stop > _HISTORY_CELLS:
            start = max(start, int(self.buckets[stop - _HISTORY_CELLS - 1]) + 1)
        return min(start, bucket - _LEAST_HISTORY + 1)

    def codes_of(self, cells: np.ndarray) -> np.ndarray:
        """For each of `cells` and each column, the code of its scope, or NONE."""
        codes = np.column_stack([self.lookup.members[cells["leaf"]], cells["key"]])
        if (cells["role"] != BOTH).any():
            codes[cells["role"] == KEY_ONLY, :-1] = NONE
            codes[cells["role"] == LEAF_ONLY, -1] = NONE
        return codes

    def rows_of(self, cells: np.ndarray) -> np.ndarray:
        """The same, as rows of watched scopes."""
        codes = self.codes_of(cells)
        return np.where(codes == NONE, NONE, self.lookup.codes["row"][codes])

    def key_of(self, code: int) -> bytes:
        """The key that has this code."""
        return self.source.key.parts[0].item(code - self._first_key) or b""

    def name(self, cell: np.void, column: int) -> Scope:
        """The scope that `cell` is in, among those of `column`."""
        if column == len(self.subsets):
            return self.measure.scope_of_key(self.key_of(int(cell["key"])))
        parts, leaf = self.source.leaf.parts, int(cell["leaf"])
        fields = self.measure.fields
        return {fields[i]: readable(parts[i].item(leaf) or b"") for i in self.subsets[column]}

    def categories(self) -> list[str]:
        """The name of each category code."""
        parts = self.source.category.parts
        return parts[0].to_strings() if parts else []
