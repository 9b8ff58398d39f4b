"""The sending side: one source partition.

Taking a batch is quick. The work on its sums comes in steps of one monitor each, so that a worker
can do other things between them, or beside them.
"""

import math
from collections import defaultdict
from collections.abc import Hashable, Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from shiftwatch_agents.engine.bucketing import counts
from shiftwatch_agents.engine.bucketing.closing import Position
from shiftwatch_agents.engine.bucketing.event_clock import EventClock, SavedClock
from shiftwatch_agents.engine.bucketing.watching import bucket_of
from shiftwatch_agents.engine.bucketing.wire import (
    Counts,
    Part,
    Progress,
    Record,
    Sums,
    partition_of,
)
from shiftwatch_agents.engine.columns.events import Events
from shiftwatch_agents.engine.columns.strings import StringColumn
from shiftwatch_agents.engine.columns.times import NO_TIME, SECOND
from shiftwatch_agents.engine.extract import Extracted
from shiftwatch_agents.engine.incidents.sums.open_buckets import Crowds
from shiftwatch_agents.engine.incidents.sums.summer import Summer, fingerprint_of, fingerprints_of
from shiftwatch_agents.engine.monitor import DEFAULT_MAX_WAIT, Monitor

Clocks = dict[str, tuple[bytes, SavedClock]]  # by monitor, with its fingerprint
Addressed = list[tuple[int, Record]]  # each with its partition of the sums topic

_QUIET_REPORTS_A_SECOND = 5  # of all an app's senders together; each is a transaction
_SUMS_A_SECOND = 100  # the same for one monitor's sums from one sender, which cost both ends
LONGEST_PAUSE = 60 * SECOND
_WORTH_JOINING = 2000  # events; for fewer, a call costs more than a copy


class Pauses(NamedTuple):
    """Between two reports of a sender. The more there is to report, the rarer each is."""

    busy: int
    quiet: int

    @classmethod
    def of(cls, partitions: Sequence[int], senders: int) -> "Pauses":
        """`partitions` has, for each of an app's monitors with incidents, those of its source."""
        busy = min(sum(partitions) * SECOND // _SUMS_A_SECOND, LONGEST_PAUSE)
        quiet = max(senders * SECOND // _QUIET_REPORTS_A_SECOND, busy, SECOND)
        return cls(busy, min(quiet, LONGEST_PAUSE))


class _Batch(NamedTuple):
    found: Extracted
    time_before: int  # dates the rejected records at its start that have no time
    arrived: int
    is_sound: bool  # whether the partition keeps to the wall clock


class _MonitorSums:
    def __init__(self, monitor: Monitor, crowds: Crowds | None) -> None:
        self.monitor, self.fingerprint = monitor, fingerprint_of(monitor)
        self._summer, self._rows = Summer(monitor, crowds), list[np.ndarray]()
        self._misdated: counts.Misdated | None = None

    def add(self, batches: list[_Batch]) -> None:
        for found, time_before, arrived, is_sound in _joined(batches):
            if misdated := counts.find_misdated(self.monitor, found, arrived):
                self._misdated = misdated + self._misdated
                found = counts.without_wrong_dates(found, arrived) if is_sound else found
            self._summer.add(found)
            self._rows.append(counts.count_records(found, time_before, bucket_of(self.monitor)))

    def take(self) -> Iterator[Record]:
        if not self._rows:
            return
        name, rows, self._rows = self.monitor.name, counts.added_up(self._rows), []
        for piece in list(counts.in_pieces(rows)) or [b""]:
            yield Counts(name, self.fingerprint, piece, self._misdated)
            self._misdated = None
        yield from (Sums(name, self.fingerprint, Part(False, each)) for each in self._summer.take())


class SumsSender:
    """Sums one partition's events. One call's steps must end before those of the next begin."""

    def __init__(
        self, source: int, monitors: Sequence[Monitor], wait: int, crowds: Mapping[str, Crowds] = {}
    ) -> None:
        """`crowds` are by monitor, and shared with the senders of other partitions."""
        self.told = 0  # the moment `checked` of its last report
        self._source, self._wait = source, wait
        self._sums = {m.name: _MonitorSums(m, crowds.get(m.name)) for m in monitors}
        self._step = math.gcd(*map(bucket_of, monitors))
        self._waiting: dict[str, list[_Batch]] = defaultdict(list)
        alike: dict[Hashable, list[Monitor]] = defaultdict(list)
        for each in monitors:
            times = each.config.time, each.config.time_format, each.config.timezone, each.unpacking
            alike[times, bucket_of(each), each.max_wait].append(each)
        self._clocks = [(EventClock(bucket_of(group[0])), group) for group in alike.values()]

    def add(self, found: Mapping[str, Extracted], arrived: int) -> None:
        """Takes what each monitor made of a batch that was there at the moment `arrived`."""
        for clock, monitors in self._clocks:
            time, times = clock.time, found[monitors[0].name].clock
            if not len(times) and time != NO_TIME:
                time += arrived - clock.heard  # the wall clock stands in, as in `Closing`
            clock.see(times, arrived)
            is_sound = clock.is_sound(arrived)
            for name in (monitor.name for monitor in monitors):
                if len(found[name].events) or found[name].rejections:
                    self._waiting[name].append(_Batch(found[name], time, arrived, is_sound))

    def owes_progress(self, checked: int, pause: int) -> bool:
        """A bucket must close even while nothing arrives.

        All senders report at the same moments, and one is just after a live bucket's wait ends.
        """
        if not (self._step and checked):
            return False
        step = max(self._step, SECOND)
        reports = max(step // pause, 1)  # in a step
        told, now = ((at - self._wait - SECOND) * reports // step for at in (self.told, checked))
        return now > told

    def add_up(self) -> Iterator[Addressed]:
        """Steps that let go of the batches taken so far. They send nothing."""
        waiting, self._waiting = self._waiting, defaultdict(list)

        def steps() -> Iterator[Addressed]:
            while waiting:
                name, batches = waiting.popitem()
                self._sums[name].add(batches)
                yield []

        return steps()

    def report(self, sources: int, checked: int, partitions: int = 1) -> Iterator[Addressed]:
        """Steps that give all to send so far: all that the partition held at moment `checked`."""
        adding, self.told = self.add_up(), checked
        progress: dict[int, Progress] = defaultdict(lambda: Progress(self._source, sources, {}))
        for clock, monitors in self._clocks:
            disorder = clock.disorder(monitors[0].max_wait or DEFAULT_MAX_WAIT)
            at = Position(clock.time, clock.heard, checked, self._wait, clock.events, disorder)
            for name in (monitor.name for monitor in monitors):
                positions = progress[partition_of(name, partitions)].positions
                positions[name] = self._sums[name].fingerprint, at

        def steps() -> Iterator[Addressed]:
            yield from adding
            for name, sums in self._sums.items():
                yield [(partition_of(name, partitions), record) for record in sums.take()]
            yield list(progress.items())

        return steps()

    def save(self) -> Clocks:
        """Monitors that read the same times share a clock, under the name of the first."""
        firsts = ((monitors[0].name, clock) for clock, monitors in self._clocks)
        return {name: (self._sums[name].fingerprint, clock.save()) for name, clock in firsts}

    def restore(self, saved: Clocks) -> None:
        """Takes back the clocks of the monitors that still mean the same."""
        for clock, monitors in self._clocks:
            for name in saved.keys() & {monitor.name for monitor in monitors}:
                if saved[name][0] in fingerprints_of(self._sums[name].monitor):
                    clock.restore(saved[name][1])


def _joined(batches: list[_Batch]) -> list[_Batch]:
    """With the small ones as one. Those with rejects stay apart, as positions date them."""
    small, others = list[_Batch](), list[_Batch]()
    for each in batches:
        is_small = len(each.found.events) < _WORTH_JOINING and not each.found.rejections
        (small if is_small else others).append(each)
    if len(small) < 2:
        return batches
    events = Events.concatenate([each.found.events for each in small])
    by, quoted = (
        [*map(StringColumn.concatenate, zip(*columns, strict=True))]
        for columns in zip(*((each.found.by, each.found.quoted) for each in small), strict=True)
    )
    found = small[-1].found._replace(events=events, by=by, quoted=quoted)
    return [*others, small[-1]._replace(found=found)]
