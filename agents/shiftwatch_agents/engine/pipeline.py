"""The engine for a stream of batches that is already in order: a file, or one partition."""

from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from shiftwatch_agents.engine.clock import WRONG_DATE, Clock
from shiftwatch_agents.engine.columns.events import Batch, Events, Rejection
from shiftwatch_agents.engine.columns.times import NEVER, NO_TIME
from shiftwatch_agents.engine.extract import Extracted, extract
from shiftwatch_agents.engine.monitor import Monitor
from shiftwatch_agents.engine.tracking.observer import Observer
from shiftwatch_agents.engine.tracking.outputs import Output
from shiftwatch_agents.engine.tracking.trackers import Trackers

MakeObserver = Callable[[Monitor], Observer]


class Outcome(NamedTuple):
    """Positions are those of records in the batch. A record may be rejected by several monitors."""

    outputs: list[Output]
    rejections: list[Rejection]


class Pipeline:
    """Runs batches through some monitors' trackers. Both `replay` and the worker use it.

    Given the `wall` clock, it knows a date in the future for a wrong one, as the merge does.
    """

    def __init__(
        self, monitors: Sequence[Monitor], observe: MakeObserver | None = None, wall: int = NEVER
    ) -> None:
        self.trackers = {m.name: Trackers(m, observe(m) if observe else None) for m in monitors}
        self._clocks = {monitor.name: Clock() for monitor in monitors}
        self._event_clocks = {monitor.name: Clock() for monitor in monitors}
        self._wall = wall

    def process(self, batch: Batch) -> Outcome:
        """Tracks the batch. Changes come in the order of their records, then overdue silences."""
        return self.track({name: extract(t.monitor, batch) for name, t in self.trackers.items()})

    def track(self, extracted: Mapping[str, Extracted]) -> Outcome:
        """The same, from what each monitor has made of the batch."""
        revealed, overdue, rejections = list[Output](), list[Output](), list[Rejection]()
        for name, trackers in self.trackers.items():
            found = extracted[name]
            rejections += found.rejections
            revealed += [
                Output(int(found.positions[position]), started, detected, record)
                for position, started, detected, record in self._apply(name, found.events)
            ]
            self._clocks[name].see(found.clock)
            overdue += trackers.sweep(self._clocks[name].watermark)
        revealed.sort(key=lambda output: output.position)
        return Outcome(revealed + overdue, sorted(rejections))

    def _apply(self, name: str, events: Events) -> list[Output]:
        trackers, clock = self.trackers[name], self._event_clocks[name]
        if not trackers.monitor.needs_time:
            return trackers.apply(events)
        outputs, start, horizon = list[Output](), 0, self._wall + WRONG_DATE
        nows = clock.watermarks_before(events.times)
        is_leap = events.times > np.maximum(nows + WRONG_DATE, horizon)
        for at in np.flatnonzero(is_leap & (nows != NO_TIME) & (nows <= horizon)).tolist():
            outputs += _moved(trackers.apply(events.take(slice(start, at))), start)
            wrong, start = events.take(slice(at, at + 1)), at + 1
            before = [*clock.recent, *events.times[max(at - 3, 0) : at].tolist()][-3:]
            now = max(time for time in before if time <= horizon)
            outputs += _moved(trackers.apply(wrong, horizon, now), at)
        clock.see(events.times)
        return outputs + _moved(trackers.apply(events.take(slice(start, None))), start)


def _moved(outputs: list[Output], start: int) -> list[Output]:
    return [output._replace(position=output.position + start) for output in outputs]


def fields_of(monitors: Sequence[Monitor]) -> list[str]:
    """The fields that a batch must have for `monitors`."""
    hidden = [name for m in monitors if m.point_reading for name in m.point_reading.columns]
    return list(dict.fromkeys([*(field for each in monitors for field in each.fields), *hidden]))
