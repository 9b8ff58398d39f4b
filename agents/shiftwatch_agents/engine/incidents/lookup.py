"""Cells as the kernels take them, and the way from a cell to its scopes."""

from typing import NamedTuple

import numpy as np

from shiftwatch.internal import Record, kernel
from shiftwatch_agents.engine.incidents.state import NONE
from shiftwatch_agents.engine.incidents.sums.cells import KEY_ONLY, LEAF_ONLY

CELL = np.dtype(
    [
        *((name, "<f8") for name in ("x", "n", "events")),
        ("bucket", "<i8"),
        *((name, "<i4") for name in ("leaf", "key", "category", "role")),
    ]
)
# A scope that a run of cells has. It has a `row` if it is watched.
CODE = np.dtype([("id", "<u8"), ("row", "<i4"), ("tier", "<i2"), ("is_nominee", "<i2")])


class Lookup(NamedTuple):
    """What leads from cells to scopes."""

    members: np.ndarray  # the codes of each leaf's scopes: everything, single fields, pairs...
    codes: np.ndarray
    channels: np.ndarray  # of each category
    leaf_cover: np.ndarray  # how many open incidents hold each leaf
    code_cover: np.ndarray  # and each key


@kernel(allocates=False, inline="always")
def row_of(cell: Record, lookup: Lookup, column: int) -> int:
    """Where a cell's scope is watched, if it is. The column after the members' is the key's."""
    if column < lookup.members.shape[1]:
        if cell.role == KEY_ONLY:
            return NONE
        return lookup.codes[lookup.members[cell.leaf, column]].row
    if cell.role == LEAF_ONLY or cell.key == NONE:
        return NONE
    return lookup.codes[cell.key].row


@kernel(allocates=False)
def cover_of(cell: Record, lookup: Lookup) -> int:
    """How many open incidents hold a cell."""
    by_key = 0 if cell.role == LEAF_ONLY or cell.key == NONE else lookup.code_cover[cell.key]
    return lookup.leaf_cover[cell.leaf] + by_key
