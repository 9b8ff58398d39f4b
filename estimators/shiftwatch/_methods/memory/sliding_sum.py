"""The sum of the latest values, without ever subtracting one, so no outlier leaves a trace.

Values fill a ring lap by lap, and `lap_sum` is the sum of those of the current lap. When a lap
ends, each slot is turned into the sum of itself and all later slots: what will still be in the
window when that slot is the oldest.
"""

import numpy as np

from shiftwatch._compile import kernel


@kernel(allocates=False)
def slide(ring: np.ndarray, count: int, lap_sum: float, value: float) -> tuple[float, float]:
    """Add a value to `count` earlier ones. Returns the new `lap_sum`, and the window's sum."""
    slot = count % len(ring)
    ring[slot] = value
    lap_sum = lap_sum + value if slot else value
    if slot == len(ring) - 1:
        for earlier in range(slot - 1, -1, -1):
            ring[earlier] += ring[earlier + 1]
    elif count >= len(ring):
        return lap_sum, lap_sum + ring[slot + 1]
    return lap_sum, lap_sum
