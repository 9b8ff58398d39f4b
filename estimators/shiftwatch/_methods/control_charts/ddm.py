"""The drift detection method.

`mean` is the paper's p, the rate of the `count` events since the last change, and its standard
error is s. Each side remembers the best p + s so far. The falling side watches the rate of noes.
"""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from shiftwatch._compile import Record, kernel
from shiftwatch._errors import InvalidInput
from shiftwatch._method import CHANGE, QUIET, WARNING, Method
from shiftwatch._methods.readers import read_mean
from shiftwatch._options import Number, direction_option, watched_sides

# `warned` is how many events the side has spent in its warning zone, and `hits` their yeses.
_SIDE = np.dtype([("best_rate", "<f8"), ("best_error", "<f8"), ("warned", "<i8"), ("hits", "<i8")])


@kernel(allocates=False)
def _judge(side: Record, settings: Record, rate: float, error: float, is_first: bool) -> int:
    """The zone that a side is in: QUIET, WARNING or CHANGE."""
    if is_first or rate + error <= side.best_rate + side.best_error:
        side.best_rate, side.best_error = rate, error
    if rate + error > side.best_rate + settings.change_limit * side.best_error:
        return CHANGE
    if rate + error > side.best_rate + settings.warning_limit * side.best_error:
        return WARNING
    return QUIET


@kernel(allocates=False)
def _step(
    state: Record, sides: Record, settings: Record, value: float, index: int, report: Record
) -> int:
    state.count += 1
    state.mean = state.mean + (value - state.mean) * (1 / state.count) if state.count > 1 else value
    if state.count <= settings.warm_up:
        return QUIET
    error = math.sqrt(state.mean * (1 - state.mean) / state.count)
    verdict = QUIET
    for falling in range(2):
        if not settings.sides[falling]:
            continue
        side, rate = sides[falling], 1 - state.mean if falling else state.mean
        zone = _judge(side, settings, rate, error, state.count == settings.warm_up + 1)
        if zone == QUIET:
            side.warned = side.hits = 0
            continue
        side.warned += 1
        side.hits += int(value)
        if zone == CHANGE or side.warned == 1:
            earlier_hits = round(state.mean * state.count) - side.hits
            report.before[0] = earlier_hits / (state.count - side.warned)
            # A warning has seen one event in its zone, so it shows the move of the whole mean.
            report.after[0] = side.hits / side.warned if zone == CHANGE else state.mean
            report.start = index + 1 - side.warned
            report.evidence = (rate + error - side.best_rate) / (side.best_error or error)
            verdict = zone
        if zone == CHANGE:
            state.count, state.mean = 0, report.after[0]
            sides[0].warned = sides[0].hits = sides[1].warned = sides[1].hits = 0
            break
    return verdict


class Ddm(Method):
    """Warns, then reports a change, as a rate climbs above the lowest that it has been.

    It was made for a classifier's error rate, and is tiny. It is quick early on and ever slower
    in a long steady run. If the first `warm_up` events are all noes, the first yes is a change:
    on a rare rate, raise `warm_up` until it holds some tens of yeses.

    Options:
        warning_limit, change_limit: How many standard errors above its best the rate must be.
            Higher reports fewer false changes, and real ones later.
        warm_up: The events without a test, at the start and after each change. More avoids the
            false changes of a lucky start.
        direction: "up" as in the paper, "down" or "both".

    >>> import numpy as np, shiftwatch
    >>> errors = np.random.default_rng(1).random(1000) < np.repeat([0.2, 0.5], 500)
    >>> trace = shiftwatch.tracker("rate", "ddm").run(errors)
    >>> [(change.index, change.direction) for change in trace.changes]  # the first is false
    [(279, 'up'), (530, 'up')]

    Gama, Medas, Castillo and Rodrigues (2004), "Learning with Drift Detection".
    """

    name = "ddm"
    options = {
        "warning_limit": Number(2, 1),
        "change_limit": Number(3, 1),
        "warm_up": Number(30, 1, 1e9, whole=True),
        "direction": direction_option("up"),
    }
    reporting_options = frozenset({"warning_limit", "change_limit"})
    state = np.dtype([("count", "<i8"), ("mean", "<f8")])
    cell = _SIDE
    step, read = _step, read_mean

    def settings(self) -> Mapping[str, Any]:
        warning, change = self.chosen["warning_limit"], self.chosen["change_limit"]
        if warning > change:
            raise InvalidInput(
                f"Option 'warning_limit' ({warning:g}) must be at most 'change_limit' ({change:g})."
            )
        return {
            "warning_limit": warning,
            "change_limit": change,
            "warm_up": self.chosen["warm_up"],
            "sides": watched_sides(self.chosen["direction"]),
        }

    def cell_count(self) -> int:
        return 2

    def warm_up(self) -> int:
        return int(self.chosen["warm_up"])
