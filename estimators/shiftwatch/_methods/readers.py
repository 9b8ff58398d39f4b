"""The `read` kernels that several methods share.

They are inlined, since numba warns when one compiled function meets two records of which one
begins like the other.
"""

from shiftwatch._compile import Record, kernel


@kernel(allocates=False, forceinline=True)
def read_mean(state: Record, cells: Record, settings: Record, events: int, out: Record) -> None:
    out[0] = state.mean


@kernel(allocates=False, forceinline=True)
def read_shares(state: Record, cells: Record, settings: Record, events: int, out: Record) -> None:
    """Each category's `total` among the `width` events of a window."""
    for category in range(len(cells)):
        out[category] = cells[category].total / state.width
