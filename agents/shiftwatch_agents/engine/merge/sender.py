"""The sending side of the merge: one source partition."""

from collections import defaultdict, deque
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import msgspec
import numpy as np

from shiftwatch_agents.engine.clock import Clock
from shiftwatch_agents.engine.columns.events import Events
from shiftwatch_agents.engine.columns.times import NO_TIME
from shiftwatch_agents.engine.extract import Extracted
from shiftwatch_agents.engine.merge.arrivals import Arrivals
from shiftwatch_agents.engine.merge.topic_silence import silence_deadline
from shiftwatch_agents.engine.merge.wire import EventTimes, Pack, Watermark, packs, time_field
from shiftwatch_agents.engine.monitor import Monitor
from shiftwatch_agents.engine.tracking.inter_arrival import (
    INTER_ARRIVAL,
    add_arrivals,
    longest_usual_gap,
)

_MOST_AHEAD = 200_000  # records sent that the mergers must still hold
_MOST_SUMMED_AHEAD = 500_000  # sums take less room
_TICKS_PER_WAIT = 4

Watermarks = Mapping[int, Watermark]  # the latest that each sender has committed


class SavedSender(msgspec.Struct, frozen=True, rename={"gaps": "rhythm"}):
    """What a sender stores with each commit."""

    times: dict[str, list[int]]
    gaps: bytes
    heard: int
    due: int
    ahead: int


class _Sent(NamedTuple):
    median: int
    due: int
    records: int


class RepartitionSender:
    """Sorts one source partition's events by their keys' partitions, and keeps its watermark.

    The watermark also keeps partitions in step for monitors of which only sums are sent.
    """

    def __init__(self, source: int, monitors: Sequence[Monitor], wait: int) -> None:
        self.monitors, self.arrivals = monitors, Arrivals()
        self.unsent = 0  # records
        self._source, self._wait = source, wait
        self._clocks = {time_field(monitor): Clock() for monitor in monitors}
        self._leading = leading_field(monitors)
        self._reports_silence = any(monitor.config.silence for monitor in monitors)
        self._merged = {each for each in monitors if each.has_changes and each.is_merged}
        self._gaps = np.zeros(1, INTER_ARRIVAL)
        self._heard = self._due = 0
        self._told_checked = 0
        self._events: dict[Monitor, list[Events]] = defaultdict(list)
        self._latest: dict[str, int] = {}
        self._ahead: deque[_Sent] = deque()

    def add(self, found: Mapping[Monitor, Extracted], records: int, last_offset: int) -> None:
        """Takes the events of the next `records` records."""
        self._heard = max(self._heard, self.arrivals.arrival(last_offset))
        self._due = self._heard + self._wait
        self.unsent += records
        for monitor, each in found.items():
            if len(each.events) and monitor in self._merged:
                self._events[monitor].append(each.events)
        for field, times in {time_field(m): each.clock for m, each in found.items()}.items():
            self._clocks[field].see(times)
            self._latest[field] = int(times.max(initial=self._latest.get(field, NO_TIME)))
            if self._reports_silence and field == self._leading:
                add_arrivals(self._gaps, times)
        self._ahead.append(_Sent(self._median, self._due, records))

    @property
    def heard(self) -> int:
        """A moment by which all records that it has taken had arrived."""
        return self._heard

    def is_held(self, watermarks: Watermarks, sources: int) -> bool:
        """Whether it is too far ahead. The sender with the earliest watermark never is."""
        if not self._ahead:
            return False
        others = [watermarks.get(source) for source in range(sources) if source != self._source]
        while self._ahead and all(self._has_passed(other, self._ahead[0]) for other in others):
            self._ahead.popleft()
        most = _MOST_AHEAD if self._merged else _MOST_SUMMED_AHEAD
        return sum(sent.records for sent in self._ahead) > most

    def owes_watermark(self, watermarks: Watermarks) -> bool:
        """Whether a merger waits to hear that this partition has nothing more."""
        checked, told = self.arrivals.checked, self._told_checked
        if self.is_awaited(watermarks, told):
            return True
        if not self._reports_silence or checked - told < self._wait // _TICKS_PER_WAIT:
            return False
        return told <= silence_deadline(watermarks.values()) < checked

    def is_awaited(self, watermarks: Watermarks, told: int) -> bool:
        """Whether some event is due later than `told`, when this partition was last checked."""
        if not told:
            return self.arrivals.checked > 0
        is_time = self.arrivals.checked - told >= self._wait // _TICKS_PER_WAIT
        return is_time and any(watermark.due > told for watermark in watermarks.values())

    def take_packs(self, destinations: int) -> Iterator[tuple[int, Pack]]:
        """The unsent events, each pack with the partition to send it to."""
        waiting, self._events, self.unsent = self._events, defaultdict(list), 0
        for monitor, parts in waiting.items():
            events = parts[0] if len(parts) == 1 else Events.concatenate(parts)
            targets = events.keys.partitions(destinations)
            for target in np.flatnonzero(np.bincount(targets)).tolist():
                theirs = events.take(np.flatnonzero(targets == target))
                yield from ((target, pack) for pack in packs(self._source, monitor, theirs))

    def take_watermark(self, sources: int) -> Watermark:
        """The watermark to send to every partition, after the packs."""
        event_times = {
            field: EventTimes(clock.watermark, max(clock.recent), self._latest.pop(field, NO_TIME))
            for field, clock in self._clocks.items()
        }
        checked = self._told_checked = self.arrivals.checked
        watermark = Watermark(self._source, sources, checked, self._due, self._heard, event_times)
        if not self._reports_silence:
            return watermark
        usual, longest = float(self._gaps["mean"][0]), longest_usual_gap(self._gaps[0])
        return msgspec.structs.replace(watermark, usual_gap=usual, longest_gap=longest)

    def save(self) -> SavedSender:
        """Its state, when nothing is unsent."""
        times = {field: clock.recent for field, clock in self._clocks.items()}
        ahead = sum(sent.records for sent in self._ahead)
        return SavedSender(times, self._gaps.tobytes(), self._heard, self._due, ahead)

    def restore(self, saved: SavedSender) -> None:
        """Takes back what `save` gave."""
        for field, clock in self._clocks.items():
            clock.recent = saved.times.get(field, clock.recent)
        self._gaps = np.frombuffer(saved.gaps, INTER_ARRIVAL).copy()
        self._heard, self._due = saved.heard, saved.due
        self._ahead.append(_Sent(self._median, saved.due, saved.ahead))

    @property
    def _median(self) -> int:
        return self._clocks[self._leading].watermark

    def _has_passed(self, other: Watermark | None, sent: _Sent) -> bool:
        event_times = other and other.event_times.get(self._leading)
        if not other or not event_times:
            return False
        return other.checked >= sent.due or event_times.median >= min(sent.median, self._median)


def leading_field(monitors: Sequence[Monitor]) -> str:
    """The time field by which senders keep in step. With two, each could wait for the other."""
    return max(time_field(monitor) for monitor in monitors)
