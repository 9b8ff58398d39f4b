"""The cells of consecutive buckets, laid out for compiled code, with the way to their scopes."""

from itertools import combinations
from typing import NamedTuple

import numpy as np

from shiftwatch.internal import Record, kernel
from shiftwatch_agents.engine.columns.strings import StringColumn, readable
from shiftwatch_agents.engine.incidents.records import Scope
from shiftwatch_agents.engine.incidents.rules import NONE, Scale, layout
from shiftwatch_agents.engine.incidents.sums.cells import KEY_ONLY, LEAF_ONLY, Cells
from shiftwatch_agents.engine.incidents.sums.measure import Measure
from shiftwatch_agents.engine.incidents.sums.names import group, hashes_of, mixed
from shiftwatch_agents.engine.incidents.sums.open_buckets import LEFT_OUT

MOST_FIELDS = 3  # in one scope
_MOST_SUBSETS = 64  # each costs a look-up for every leaf; seven fields have so many
CELL = layout("x n events", "bucket", leaf="<i4", key="<i4", category="<i4", role="<i4")
# A scope that the cells have. It has a `row` if it is watched; `cover` counts its open incidents.
CODE = layout(id="<u8", row="<i4", tier="<i2", cover="<i2", is_barred="?")


class Lookup(NamedTuple):
    """What leads from cells to scopes."""

    members: np.ndarray  # the codes of each leaf's scopes: everything, single fields, pairs...
    codes: np.ndarray
    channels: np.ndarray  # of each category


@kernel(allocates=False, forceinline=True)
def code_of(cell: Record, members: np.ndarray, column: int) -> int:
    """A cell's scope in a column, or NONE. The column after the members' is the key's."""
    if column < members.shape[1]:
        return NONE if cell.role == KEY_ONLY else members[cell.leaf, column]
    return NONE if cell.role == LEAF_ONLY else cell.key


def subsets_of(count: int) -> list[tuple[int, ...]]:
    """Of so many fields, those that make scopes: smaller ones first, and of the earliest fields."""
    every = [s for size in range(MOST_FIELDS + 1) for s in combinations(range(count), size)]
    kept = sorted(every, key=lambda each: (len(each), each[::-1]))[: max(_MOST_SUBSETS, count + 1)]
    return sorted(kept, key=lambda each: (len(each), each))


class Frame:
    """A *column* is a combination of fields, and the last one the key. Cells come `in_order`.

    A *tier* is one sort of scope: everything, each field's values, pairs, triples, and keys.
    """

    def __init__(self, measure: Measure, cells: Cells, scale: Scale) -> None:
        self.subsets = subsets_of(len(measure.fields))
        self.measure, cells = measure, cells.compacted()
        x, n = measure.floats(cells)
        if measure.settings.quantile:
            order = np.lexsort((x / n, cells.bucket))
            cells, x, n = cells.take(order), x[order], n[order]
        if measure.is_level:
            x = n * np.arcsinh(np.clip(x / n, -1e150, 1e150) / scale.unit)
        self.source, self.buckets = cells, np.ascontiguousarray(cells.bucket)
        self.cells = table = np.empty(len(cells), CELL)
        table["x"], table["n"], table["events"] = x, n, cells.events
        table["bucket"], table["role"] = cells.bucket, cells.role
        table["leaf"], table["category"] = cells.leaf.codes, cells.category.codes
        members, codes = self._scopes()
        self._first_key = len(codes) - len(cells.key.ids)
        is_blank = cells.key.parts[0].lengths[cells.key.codes] == 0
        table["key"] = np.where(is_blank, NONE, cells.key.codes + self._first_key)
        self.lookup = Lookup(members, codes, np.zeros(len(cells.category.ids), np.int32))

    def _scopes(self) -> tuple[np.ndarray, np.ndarray]:
        leaves, count = self.source.leaf, len(self.measure.fields)
        values = [hashes_of(part, place) for place, part in enumerate(leaves.parts)]
        left_out = [hashes_of(StringColumn.of([LEFT_OUT]), place)[0] for place in range(count)]
        ids = np.zeros((len(self.subsets), len(leaves.ids)), np.uint64)
        is_nameless = np.zeros(ids.shape, np.bool_)
        for column, subset in enumerate(self.subsets):
            for place in subset:
                ids[column] += values[place]
                is_nameless[column] |= values[place] == left_out[place]
        members, firsts = group(ids.ravel())
        tiers = [each[0] + 1 if len(each) == 1 else count + len(each) - 1 for each in self.subsets]
        codes = np.zeros(len(firsts) + len(self.source.key.ids), CODE)
        codes["id"] = np.r_[ids.ravel()[firsts], mixed(self.source.key.ids)]
        codes["row"], codes["tier"] = NONE, count + MOST_FIELDS
        codes["tier"][: len(firsts)] = np.array([0, *tiers[1:]])[firsts // max(ids.shape[1], 1)]
        codes["is_barred"][: len(firsts)] = is_nameless.ravel()[firsts]
        return np.ascontiguousarray(members.reshape(ids.shape).T), codes

    def codes_of(self, cells: np.ndarray) -> np.ndarray:
        """For each of `cells` and each column, the code of its scope, or NONE."""
        codes = np.column_stack([self.lookup.members[cells["leaf"]], cells["key"]])
        codes[cells["role"] == KEY_ONLY, :-1] = NONE
        codes[cells["role"] == LEAF_ONLY, -1] = NONE
        return codes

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
