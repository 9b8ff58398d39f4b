"""The stochastic learning weak estimator."""

import numpy as np

from shiftwatch._compile import Record, kernel
from shiftwatch._method import QUIET, Method
from shiftwatch._options import Number

RETENTION = Number(0.96, 0, 1, exclusive=True)


@kernel(allocates=False)
def weak_update(estimate: float, value: float, retention: float) -> float:
    updated = estimate + (1 - retention) * (value - estimate)
    # Left alone, a decay towards zero sticks at a subnormal number, where arithmetic is slow.
    return updated if abs(updated) > 1e-300 else 0.0


def effective_memory(retention: float) -> int:
    """The size of a sample mean that gives its latest event the same weight."""
    return round(1 / (1 - retention))


@kernel(allocates=False)
def _step(
    state: Record, cells: Record, settings: Record, value: float, index: int, report: Record
) -> int:
    state.weak = weak_update(state.weak, value, settings.retention if index else 0.0)
    return QUIET


@kernel(allocates=False)
def _read(state: Record, cells: Record, settings: Record, events: int, estimate: Record) -> None:
    estimate[0] = state.weak


class Slwe(Method):
    """An exponentially weighted mean: it follows any movement, and reports none.

    Options:
        retention: The papers' λ, the weight that the past keeps at each event. Nearer 1 is
            steadier, and slower to follow: it averages about 1 / (1 - λ) events.

    >>> import numpy as np, shiftwatch
    >>> events = np.random.default_rng(1).random(1200) < np.repeat([0.2, 0.8], 600)
    >>> trace = shiftwatch.tracker("rate", "slwe", retention=0.98).run(events)
    >>> trace.estimates[[599, 1199]].round(2).tolist()
    [0.14, 0.76]

    Oommen and Rueda (2006), as given in Hammer and Yazidi, "Parameter estimation in abruptly
    changing dynamic environments using stochastic learning weak estimator", Equation 3.
    """

    name = "slwe"
    options = {"retention": RETENTION}
    state = np.dtype([("weak", "<f8")])
    step, read = _step, _read

    def warm_up(self) -> int:
        # By then the first event's weight has fallen to 5%.
        return 3 * effective_memory(self.chosen["retention"])


@kernel(allocates=False)
def _mix_step(
    state: Record, cells: Record, settings: Record, category: int, index: int, report: Record
) -> int:
    retention = settings.retention if index else 0.0
    for other in range(len(cells)):
        cells[other].weak = weak_update(cells[other].weak, 1.0 * (other == category), retention)
    return QUIET


@kernel(allocates=False)
def _mix_read(state: Record, cells: Record, settings: Record, events: int, shares: Record) -> None:
    for category in range(len(cells)):
        shares[category] = cells[category].weak


class MixSlwe(Slwe):
    """The weak estimator of each category's share (Equation 9).

    >>> import shiftwatch
    >>> colours = shiftwatch.tracker("mix", "slwe", retention=0.5)
    >>> _ = colours.run(["red", "blue", "blue"])
    >>> colours.estimate
    {'red': 0.25, 'blue': 0.75}
    """

    state = np.dtype([("unused", "u1")])  # numba has no empty records
    cell = np.dtype([("weak", "<f8")])
    step, read = _mix_step, _mix_read  # type: ignore[assignment]
