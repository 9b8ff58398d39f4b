"""Remembers roughly when each of a key's events happened, in constant space.

Trackers count events; people ask "since when". A key keeps a few landmarks, each an event and its
time, and interpolates between them. When they are full, it drops the one whose loss would bend
the line least for its age. Steady traffic is thus exact, and pauses such as nights are kept.
"""

import numpy as np

from shiftwatch.internal import AHEAD, Record, kernel, prefetch
from shiftwatch_agents.engine.columns.times import SECOND

_LANDMARKS = 12
_MOST_STEPS = 2**32 - 1
TIMELINE = np.dtype(
    [
        ("times", "<i8", _LANDMARKS),  # oldest first; the last in use is the latest event
        ("steps", "<u4", _LANDMARKS),  # events since the landmark before
        ("size", "<i8"),
    ]
)


def latest_times(timelines: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """The time of each row's latest event."""
    return timelines["times"][rows, timelines["size"][rows] - 1]


@kernel(allocates=False, nogil=True)
def note_times(
    timelines: Record,
    rows: np.ndarray,
    times: np.ndarray,
    asked_at: np.ndarray,
    events_ago: np.ndarray,
    answers: np.ndarray,
) -> None:
    """Notes each event. After event `asked_at[q]`, finds the time `events_ago[q]` before it."""
    question = 0
    for i in range(len(rows)):
        prefetch(timelines, rows[min(i + AHEAD, len(rows) - 1)])
        line = timelines[rows[i]]
        if line.size == _LANDMARKS:
            _thin(line, times[i])
        line.times[line.size], line.steps[line.size] = times[i], 1
        line.size += 1
        if question < len(asked_at) and asked_at[question] == i:
            answers[question] = min(_time_before(line, events_ago[question]), times[i])
            question += 1


@kernel(allocates=False)
def _thin(line: Record, now: int) -> None:
    least, dropped = np.inf, 1
    for k in range(1, _LANDMARKS - 1):
        before, after = float(line.steps[k]), float(line.steps[k + 1])
        bend = (line.times[k] - line.times[k - 1]) * after
        bend -= (line.times[k + 1] - line.times[k]) * before
        cost = abs(bend) / ((before + after) * (abs(now - line.times[k]) + 1))
        if cost < least:
            least, dropped = cost, k
    merged = min(np.int64(line.steps[dropped]) + line.steps[dropped + 1], _MOST_STEPS)
    for k in range(1, _LANDMARKS - 1):  # from `dropped`, the loop's end could not be predicted
        source = k + (k >= dropped)
        line.times[k], line.steps[k] = line.times[source], line.steps[source]
    line.steps[dropped] = merged
    line.size -= 1


@kernel(allocates=False)
def _time_before(line: Record, events_ago: int) -> int:
    k = line.size - 1
    while k > 0 and events_ago >= line.steps[k]:
        events_ago -= line.steps[k]
        k -= 1
    if k == 0:
        return line.times[0]
    earlier, later = line.times[k - 1], line.times[k]
    grain = SECOND  # claim no more precision than the events have
    while earlier % grain or later % grain:
        grain //= 1000
    return later - round((later - earlier) / grain * events_ago / line.steps[k]) * grain
