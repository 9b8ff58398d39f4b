"""The receiving side of the merge: the keys of one partition of the repartition topic."""

from collections import Counter
from collections.abc import Mapping

import msgspec
import numpy as np

from shiftwatch_agents.engine.clock import Clock
from shiftwatch_agents.engine.outputs import Notice
from shiftwatch_agents.engine.times import NEVER, NO_TIME, SECOND
from shiftwatch_agents.engine.trackers import Trackers
from shiftwatch_agents.merge.topic_silence import TopicSilence
from shiftwatch_agents.merge.waiting import Waiting
from shiftwatch_agents.merge.wire import Pack, Progress, Reach, time_field

_MOST_WAITING = 600_000  # for each lane; lanes hold themselves back long before
_MOST_PROMISES = 1000
_WRONG_DATE = 86_400 * SECOND  # past both the wall clock and all other events
_UNKNOWN = Reach(NO_TIME, NO_TIME, NO_TIME)

Promise = tuple[int, int]  # once all lanes are checked at this moment, up to this time may go


class _Saved(msgspec.Struct):
    lanes: dict[int, Progress]
    promises: dict[str, list[Promise]]
    released: dict[str, list[int]]
    silence: TopicSilence
    waiting: list[Pack]


class Merger:
    def __init__(self, trackers: Mapping[str, Trackers], owns_empty_key: bool) -> None:
        self.trackers = trackers
        self.late = Counter[str]()  # events, by monitor
        self._waiting = {name: Waiting() for name in trackers}
        self._released = {name: Clock() for name in trackers}
        self._fingerprints = {name: t.monitor.events_fingerprint for name, t in trackers.items()}
        self._promises: dict[str, list[Promise]] = {
            time_field(each.monitor): [] for each in trackers.values()
        }
        self._lanes: dict[int, Progress] = {}
        self._silence = TopicSilence()
        monitors = (each.monitor for each in trackers.values())
        self._silence_monitors = [m for m in monitors if m.config.silence and owns_empty_key]

    def receive(self, record: Pack | Progress) -> list[Notice]:
        if isinstance(record, Pack):
            # Any other is of a monitor that has since been removed, or reads something else.
            if self._fingerprints.get(record.monitor) == record.fingerprint:
                self._waiting[record.monitor].add(record.source, record.events())
            return []
        self._lanes[record.source] = record
        for field, promises in self._promises.items():
            if (latest := record.reach.get(field, _UNKNOWN).latest) != NO_TIME:
                _add_promise(promises, record.due, latest)
        if len(self._lanes) < max(lane.sources for lane in self._lanes.values()):
            limits, notices = dict.fromkeys(self._promises, NO_TIME), []
        else:
            limits = {field: self._limit(field) for field in self._promises}
            notices = self._silence.review(self._silence_monitors, self._lanes.values())
        for name, trackers in self.trackers.items():
            found = self._release(name, limits[time_field(trackers.monitor)], record.sources)
            notices += [notice for notice in found if not self._silence.has_told(notice)]
        return notices

    def save(self) -> bytes:
        waiting = [
            Pack.of(part.source, self.trackers[name].monitor, part.events)
            for name, each in self._waiting.items()
            for part in each.parts
        ]
        released = {name: clock.recent for name, clock in self._released.items()}
        saved = _Saved(self._lanes, self._promises, released, self._silence, waiting)
        return msgspec.msgpack.encode(saved)

    def restore(self, raw: bytes) -> None:
        saved = msgspec.msgpack.decode(raw, type=_Saved)
        self._lanes, self._silence = saved.lanes, saved.silence
        self._promises = {field: saved.promises.get(field, []) for field in self._promises}
        for name, clock in self._released.items():
            clock.recent = saved.released.get(name, clock.recent)
        for pack in saved.waiting:
            self.receive(pack)

    def _limit(self, field: str) -> int:
        """No lane is expected to bring an event before this time."""
        lanes = sorted(
            (lane.checked, lane.reach.get(field, _UNKNOWN).mark) for lane in self._lanes.values()
        )
        limit, slowest, unchecked, still_open = NO_TIME, NEVER, 0, list[Promise]()
        for due, latest in self._promises[field]:
            while unchecked < len(lanes) and lanes[unchecked][0] < due:
                slowest, unchecked = min(slowest, lanes[unchecked][1]), unchecked + 1
            limit = max(limit, min(slowest, latest + 1))
            if latest >= slowest:
                still_open.append((due, latest))
        self._promises[field] = still_open
        return limit

    def _release(self, name: str, limit: int, sources: int) -> list[Notice]:
        trackers, waiting, released = self.trackers[name], self._waiting[name], self._released[name]
        is_overfull = len(waiting) > sources * _MOST_WAITING
        reaches = [
            r.reach.get(time_field(trackers.monitor), _UNKNOWN) for r in self._lanes.values()
        ]
        # The second largest, so that one wrong date cannot move it.
        now = sorted(time for reach in reaches for time in (reach.mark, reach.newest))[-2]
        notices = []
        if events := waiting.release(NEVER if is_overfull else limit):
            self.late[name] += int(np.searchsorted(events.times, released.watermark))
            released.see(events.times)
            wall = max(lane.heard for lane in self._lanes.values())
            notices = trackers.apply(events, max(now, wall) + _WRONG_DATE, max(min(now, limit), 0))
        if limit != NO_TIME:
            notices += trackers.sweep(min(now, limit))
        return notices


def _add_promise(promises: list[Promise], due: int, latest: int) -> None:
    promises.append((due, latest))
    promises.sort()
    if len(promises) > _MOST_PROMISES:
        pairs = [promises[at : at + 2] for at in range(0, len(promises), 2)]
        promises[:] = [(pair[-1][0], max(time for _, time in pair)) for pair in pairs]
