"""The sending side of the merge: one source partition."""

from collections import defaultdict, deque
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import msgspec
import numpy as np

from shiftwatch_agents.engine.clock import Clock
from shiftwatch_agents.engine.events import Events
from shiftwatch_agents.engine.extract import Extracted
from shiftwatch_agents.engine.monitor import Monitor
from shiftwatch_agents.engine.rhythm import RHYTHM, beat_all, longest_usual_gap
from shiftwatch_agents.engine.times import NO_TIME
from shiftwatch_agents.merge.arrivals import Arrivals
from shiftwatch_agents.merge.topic_silence import silence_deadline
from shiftwatch_agents.merge.wire import Pack, Progress, Reach, packs, time_field

_MOST_AHEAD = 200_000  # records sent that the mergers must still hold
_TICKS_PER_WAIT = 4

Board = Mapping[int, Progress]  # the latest that each lane has committed


class SavedLane(msgspec.Struct, frozen=True):
    times: dict[str, list[int]]
    rhythm: bytes
    heard: int
    due: int
    ahead: int


class _Sent(NamedTuple):
    mark: int
    due: int
    records: int


class Lane:
    def __init__(self, source: int, monitors: Sequence[Monitor], wait: int) -> None:
        self.monitors, self.arrivals = monitors, Arrivals()
        self.unsent = 0  # records
        self._source, self._wait = source, wait
        self._clocks = {time_field(monitor): Clock() for monitor in monitors}
        self._leading = leading_field(monitors)
        self._reports_silence = any(monitor.config.silence for monitor in monitors)
        self._rhythm = np.zeros(1, RHYTHM)
        self._heard = self._due = 0
        self._told_checked: int | None = None
        self._events: dict[Monitor, list[Events]] = defaultdict(list)
        self._latest: dict[str, int] = {}
        self._ahead: deque[_Sent] = deque()

    def add(self, found: Mapping[Monitor, Extracted], records: int, last_offset: int) -> None:
        self._heard = max(self._heard, self.arrivals.arrival(last_offset))
        self._due = self._heard + self._wait
        self.unsent += records
        for monitor, each in found.items():
            if len(each.events):
                self._events[monitor].append(each.events)
        for field, times in {time_field(m): each.clock for m, each in found.items()}.items():
            self._clocks[field].see(times)
            self._latest[field] = int(times.max(initial=self._latest.get(field, NO_TIME)))
            if self._reports_silence and field == self._leading:
                beat_all(self._rhythm, times)
        self._ahead.append(_Sent(self._mark, self._due, records))

    def is_held(self, board: Board, sources: int) -> bool:
        """Whether it is too far ahead. The lane with the earliest mark never is."""
        others = [board.get(source) for source in range(sources) if source != self._source]
        while self._ahead and all(self._has_passed(other, self._ahead[0]) for other in others):
            self._ahead.popleft()
        return sum(sent.records for sent in self._ahead) > _MOST_AHEAD

    def owes_progress(self, board: Board) -> bool:
        """Whether a merger waits to hear that this partition has nothing more."""
        checked, told = self.arrivals.checked, self._told_checked
        if told is None:
            return checked > 0
        if checked - told < self._wait // _TICKS_PER_WAIT:
            return False
        if any(progress.due > told for progress in board.values()):
            return True
        return self._reports_silence and told <= silence_deadline(board.values()) < checked

    def take_packs(self, destinations: int) -> Iterator[tuple[int, Pack]]:
        waiting, self._events, self.unsent = self._events, defaultdict(list), 0
        for monitor, parts in waiting.items():
            events = parts[0] if len(parts) == 1 else Events.concatenate(parts)
            owners = events.keys.owners(destinations)
            for owner in np.flatnonzero(np.bincount(owners)).tolist():
                theirs = events.take(np.flatnonzero(owners == owner))
                yield from ((owner, pack) for pack in packs(self._source, monitor, theirs))

    def take_progress(self, sources: int) -> Progress:
        reach = {
            field: Reach(clock.watermark, max(clock.recent), self._latest.pop(field, NO_TIME))
            for field, clock in self._clocks.items()
        }
        checked = self.arrivals.checked
        self._told_checked = checked or None
        progress = Progress(self._source, sources, checked, self._due, self._heard, reach)
        if not self._reports_silence:
            return progress
        usual, longest = float(self._rhythm["mean"][0]), longest_usual_gap(self._rhythm[0])
        return msgspec.structs.replace(progress, usual_gap=usual, longest_gap=longest)

    def save(self) -> SavedLane:
        times = {field: clock.recent for field, clock in self._clocks.items()}
        ahead = sum(sent.records for sent in self._ahead)
        return SavedLane(times, self._rhythm.tobytes(), self._heard, self._due, ahead)

    def restore(self, saved: SavedLane) -> None:
        for field, clock in self._clocks.items():
            clock.recent = saved.times.get(field, clock.recent)
        self._rhythm = np.frombuffer(saved.rhythm, RHYTHM).copy()
        self._heard, self._due = saved.heard, saved.due
        self._ahead.append(_Sent(self._mark, saved.due, saved.ahead))

    @property
    def _mark(self) -> int:
        return self._clocks[self._leading].watermark

    def _has_passed(self, other: Progress | None, sent: _Sent) -> bool:
        reach = other and other.reach.get(self._leading)
        if not other or not reach:
            return False
        return other.checked >= sent.due or reach.mark >= min(sent.mark, self._mark)


def leading_field(monitors: Sequence[Monitor]) -> str:
    """The time field by which lanes keep in step. With two, each could wait for the other."""
    return max(time_field(monitor) for monitor in monitors)
