"""What the alarms of all kinds share: the threshold, and whether a change is worth reporting.

Each alarm is a Shiryaev-Roberts sum against the baseline, the events since the latest change. Every
event adds 1 to it, and multiplies it by a likelihood ratio. If that ratio's mean is at most 1 while
nothing changes, a steady key takes at least B events, on average, to lift the sum to B.
"""

import math

from shiftwatch._compile import Record
from shiftwatch._method import CHANGE, QUIET
from shiftwatch._methods.auto.compiling import inlined, part
from shiftwatch._methods.auto.constants import BUDGET_MARGIN, MIN_CHANGE_ERRORS, MOST_EVIDENCE


@inlined
def threshold(settings: Record, inflation: float) -> float:
    """What the logarithm of the sum must reach."""
    return min(math.log(settings.false_alarm_every * BUDGET_MARGIN) * inflation, MOST_EVIDENCE)


@part
def release(
    state: Record, settings: Record, before: float, after: float, error: float, report: Record
) -> int:
    """Report the held change, drop it, or hold it on. `error` is the standard error of `after`."""
    move = after - before
    if move * settings.direction < 0 or move == 0:
        state.held_evidence = 0.0
        return QUIET
    least = settings.min_change + settings.min_fraction * abs(before)
    if least and abs(move) - MIN_CHANGE_ERRORS * error < least:
        return QUIET
    report.start, report.evidence = state.onset, state.held_evidence
    state.held_evidence = 0.0
    return CHANGE
