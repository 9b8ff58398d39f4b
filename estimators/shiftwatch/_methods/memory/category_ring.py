"""The latest events of a mix: the state holds their categories, each cell its `total` of them."""

from typing import Any

import numpy as np

from shiftwatch._compile import Record, kernel


def ring_state(size: int) -> np.dtype[Any]:
    """Event number i lies at `ring[i % size]`; the latest `width` events are in the window."""
    return np.dtype([("width", "<i8"), ("ring", "u1", (size,))])


@kernel(allocates=False, forceinline=True)
def add(window: Record, categories: Record, category: int, index: int) -> None:
    slot = index % len(window.ring)
    if window.width == len(window.ring):
        categories[window.ring[slot]].total -= 1
    else:
        window.width += 1
    window.ring[slot] = category
    categories[category].total += 1
