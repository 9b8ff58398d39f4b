"""The sending side: one source partition."""

import math
from collections.abc import Iterator, Mapping, Sequence

from shiftwatch_agents.engine.bucketing.closing import Position
from shiftwatch_agents.engine.bucketing.event_clock import EventClock
from shiftwatch_agents.engine.bucketing.watching import MonitorSums, bucket_of
from shiftwatch_agents.engine.bucketing.wire import Progress, Sums
from shiftwatch_agents.engine.columns.times import NO_TIME, SECOND
from shiftwatch_agents.engine.extract import Extracted
from shiftwatch_agents.engine.incidents.sums.open_buckets import Crowds
from shiftwatch_agents.engine.incidents.sums.summer import fingerprint_of
from shiftwatch_agents.engine.monitor import Monitor

Clocks = dict[str, tuple[bytes, EventClock]]  # by monitor, with its fingerprint

_QUIET_REPORTS_A_SECOND = 5  # of all an app's senders together; each is a transaction


class SumsSender:
    """Sums one partition's events. Between two calls of `take`, its only state is `clocks`."""

    def __init__(
        self, source: int, monitors: Sequence[Monitor], wait: int, crowds: Mapping[str, Crowds] = {}
    ) -> None:
        """`crowds` are by monitor, and shared with the senders of other partitions."""
        self._source, self._wait = source, wait
        self._sums = {m.name: MonitorSums(m, crowds.get(m.name)) for m in monitors}
        self._step, self._told = math.gcd(*map(bucket_of, monitors)), 0
        self.clocks: Clocks = {m.name: (fingerprint_of(m), EventClock()) for m in monitors}

    def add(self, found: Mapping[str, Extracted], arrived: int) -> None:
        """Takes what each monitor made of a batch that was there at the moment `arrived`."""
        for name, (_, clock) in self.clocks.items():
            # While no record has a readable time, the wall clock stands in, as in `Closing`.
            time, is_stopped = clock.time, not len(found[name].clock)
            if is_stopped and time != NO_TIME:
                time += arrived - clock.heard
            self._sums[name].add(found[name], time)
            clock.see(found[name].clock, arrived)

    def owes_progress(self, checked: int, senders: int) -> bool:
        """A bucket must close even while nothing arrives. The more senders, the rarer each says so.

        All report at the same moments, and one of those is just after a live bucket's wait ends.
        """
        if not (self._step and checked):
            return False
        step, pause = max(self._step, SECOND), senders * SECOND // _QUIET_REPORTS_A_SECOND
        reports = max(step // max(pause, SECOND), 1)  # in a step
        told, now = ((at - self._wait - SECOND) * reports // step for at in (self._told, checked))
        return now > told

    def take(self, sources: int, checked: int) -> Iterator[Sums | Progress]:
        """The records to send. All that the partition held at the moment `checked` is in them."""
        positions, self._told = {}, checked
        for name, (fingerprint, clock) in self.clocks.items():
            yield from (Sums(name, fingerprint, part) for part in self._sums[name].take())
            positions[name] = fingerprint, Position(clock.time, clock.heard, checked, self._wait)
        yield Progress(self._source, sources, positions)

    def restore(self, saved: Clocks) -> None:
        """Takes back the clocks of the monitors that still mean the same."""
        for name, (fingerprint, _) in self.clocks.items():
            if name in saved and saved[name][0] == fingerprint:
                self.clocks[name] = saved[name]
