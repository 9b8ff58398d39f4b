"""The exponentially weighted moving average chart for concept drift.

The paper's Z is kept as `weights`, of the yeses and of the noes, so that it stays exact near both
0 and 1. Its p̂ is `mean`, the rate of the `count` events since the last change. Its control limit
p̂ + Lσ comes from a table of how far the log-odds of Z may rise above those of p̂. A fall of the
yeses is a rise of the noes.
"""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from shiftwatch._compile import Record, kernel
from shiftwatch._method import CHANGE, QUIET, WARNING, Method
from shiftwatch._methods.averaging.slwe import effective_memory, weak_update
from shiftwatch._methods.calibrated import FALSE_ALARM_EVERY, between, budget_position, table
from shiftwatch._methods.readers import read_mean
from shiftwatch._options import Number, direction_option, watched_sides

# The table's other two axes.
RETENTIONS = np.array([0.8, 0.9, 0.95, 0.975, 0.99])
LOWEST_LOG_ODDS, HIGHEST_LOG_ODDS = -8, 5
_WARM_UP = 30


@kernel(allocates=False)
def _limit(rises: np.ndarray, log_odds: float, false_alarm_every: float) -> float:
    """The log-odds of the control limit."""
    if log_odds > HIGHEST_LOG_ODDS:
        return math.inf
    log_odds = max(log_odds, LOWEST_LOG_ODDS)
    row = min(int(log_odds - LOWEST_LOG_ODDS), len(rises) - 2)
    entry, further = budget_position(false_alarm_every)
    lower, upper = between(rises[row], entry, further), between(rises[row + 1], entry, further)
    return float(log_odds + lower + (upper - lower) * (log_odds - LOWEST_LOG_ODDS - row))


@kernel(allocates=False)
def _lead(state: Record) -> float:
    """Has the sign of Z - p̂."""
    return float(state.weights[0] * (1 - state.mean) - state.weights[1] * state.mean)


@kernel(allocates=False)
def _step(
    state: Record, cells: Record, settings: Record, value: float, index: int, report: Record
) -> int:
    if not state.count:
        state.mean = state.weights[0] = state.weights[1] = 0.0
    earlier_lead = _lead(state)
    state.count += 1
    state.mean += (value - state.mean) / state.count
    state.weights[0] = weak_update(state.weights[0], value, settings.retention)
    state.weights[1] = weak_update(state.weights[1], 1 - value, settings.retention)
    weight, falling = state.weights[0] + state.weights[1], int(_lead(state) < 0)
    if earlier_lead * _lead(state) <= 0:
        # A change seems to start where Z last crossed p̂.
        state.since = state.hits = 0
        state.warned = False
    state.since += 1
    state.hits += int(value)
    rate = 1 - state.mean if falling else state.mean
    if state.count <= _WARM_UP or not settings.sides[falling] or not 0 < rate < 1:
        return QUIET

    budget = settings.false_alarm_every * (settings.sides[0] + settings.sides[1])
    limit = _limit(settings.rises, math.log(rate / (1 - rate)), budget)
    evidence = (state.weights[falling] / weight - rate) / (1 / (1 + math.exp(-limit)) - rate)
    is_change = state.weights[falling] > math.exp(limit) * state.weights[1 - falling]
    if not is_change and (state.warned or evidence <= 0.5 or limit == math.inf):
        return QUIET
    earlier = state.count - state.since
    report.before[0] = (round(state.mean * state.count) - state.hits) / earlier
    report.after[0] = state.hits / state.since
    report.start, report.evidence = index + 1 - state.since, evidence
    if is_change:
        state.count, state.mean = 0, report.after[0]
        return CHANGE
    state.warned = True
    return WARNING


class Ecdd(Method):
    """Reports when a weighted mean of the latest events strays too far from the long-run rate.

    It warns half-way to that limit, once for each excursion. The limits were simulated for each
    rate, since the published ones miss their labels. It sees no fall of a rate below 0.7%, and no
    rise of one above 99.3%.

    Options:
        false_alarm_every: The paper's ARL₀, steady events per false change. More reports later.
        retention: The weight that the past keeps at each event, 1 - λ in the paper, which has
            0.8. Lower finds large changes sooner; higher finds smaller ones.
        direction: "up" as in the paper, "down" or "both", which share the budget.

    >>> import numpy as np, shiftwatch
    >>> errors = np.random.default_rng(1).random(1000) < np.repeat([0.2, 0.6], 500)
    >>> trace = shiftwatch.tracker("rate", "ecdd").run(errors)
    >>> [(change.index, change.direction) for change in trace.changes]
    [(526, 'up')]

    Ross, Adams, Tasoulis and Hand (2012), "Exponentially weighted moving average charts for
    detecting concept drift", a rival in Hammer and Yazidi.
    """

    name = "ecdd"
    options = {
        "false_alarm_every": FALSE_ALARM_EVERY,
        "retention": Number(0.95, RETENTIONS[0], RETENTIONS[-1]),
        "direction": direction_option("both"),
    }
    reporting_options = frozenset({"false_alarm_every", "direction"})
    state = np.dtype(
        [
            *((name, "<i8") for name in ("count", "since", "hits")),
            ("mean", "<f8"),
            ("weights", "<f8", 2),
            ("warned", "?"),
        ]
    )
    step, read = _step, read_mean

    def settings(self) -> Mapping[str, Any]:
        retention = self.chosen["retention"]
        # Between the table's retentions, go by the logarithm of the memory, 1 / (1 - retention).
        memories, memory = -np.log1p(-RETENTIONS), -math.log1p(-retention)
        shares = [np.interp(memory, memories, row) for row in np.eye(len(RETENTIONS))]
        return {
            "false_alarm_every": self.chosen["false_alarm_every"],
            "retention": retention,
            "sides": watched_sides(self.chosen["direction"]),
            "rises": np.tensordot(shares, table("ecdd"), 1),
        }

    def warm_up(self) -> int:
        return max(_WARM_UP, effective_memory(self.chosen["retention"]))
