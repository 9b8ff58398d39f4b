"""Opens a level that was saved in layout 1. A rate and a mix still have that layout."""

import numpy as np

from shiftwatch._method import FormerLayout, Method, Rows
from shiftwatch._methods.auto.constants import FIRST_VALUES, RECENT

_KEPT_VALUES = 24
_STATE = np.dtype(
    [
        ("baseline_size", "<f8"), ("onset", "<i8"),
        ("weight", "<f8", (2, 8)), ("size", "<f8", (2, 8)), ("hazard", "<f4", 8),
        ("average_weight", "<f4", 6), ("trend_weight", "<f4", 6), ("step_weight", "<f4"),
        ("spread", "<f4"), ("near", "<f4"), ("far", "<f4"), ("correlation", "<f4"),
        ("dispersion", "<f4"), ("blocks", "<f4"), ("held_evidence", "<f4"),
        ("recent", "<f8", _KEPT_VALUES), ("estimate", "<f8"), ("limit", "<f8"), ("gaps", "<f4"),
        ("score", "<f4"), ("variance", "<f4"), ("long_variance", "<f4"),
        ("latest_variance", "<f4"), ("noisiest", "<f4"),
    ]
)  # fmt: skip
_CELL = np.dtype(
    [
        ("baseline_total", "<f8"), ("reported", "<f8"), ("usual", "<f8"),
        ("average", "<f8", 6), ("lag", "<f8", 6), ("total", "<f8", (2, 8)),
        ("block_sum", "<f4", 2), ("block_square", "<f4", 2),
    ]
)  # fmt: skip


def _migrate(method: Method, old: Rows, new: Rows) -> None:
    """All is kept but the alarm's evidence, which starts from nothing."""
    for before, after in ((old.states, new.states), (old.cells, new.cells)):
        for name in set(before.dtype.names or ()) & set(after.dtype.names or ()) - {"recent"}:
            is_rows = name in ("weight", "size", "total")  # the second row was the alarm's
            after[name] = before[name][..., :1, :] if is_rows else before[name]
    states, keys = new.states, np.arange(len(old.events))[:, np.newaxis]
    indices = old.events[:, np.newaxis] - 1 - np.arange(RECENT)
    states["recent"][keys, indices % RECENT] = old.states["recent"][keys, indices % _KEPT_VALUES]
    states["seen"], states["usual_weight"] = old.events, 1
    states["reached"] = new.cells["reported"][:, 0]
    # The key's largest move was not kept. No move between its latest values is larger than this.
    spans = np.ptp(old.states["recent"], axis=1)
    typical = np.minimum(spans, 2 * states["limit"])
    states["largest_move"] = np.where(old.events > FIRST_VALUES, typical, 0)


LEVEL_1 = FormerLayout(_STATE, _CELL, _migrate)
