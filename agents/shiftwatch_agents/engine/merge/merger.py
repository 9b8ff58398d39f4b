"""The receiving side of the merge: the keys of one partition of the repartition topic."""

from collections import Counter
from collections.abc import Mapping

import msgspec
import numpy as np

from shiftwatch_agents.engine.clock import WRONG_DATE, Clock
from shiftwatch_agents.engine.columns.times import NEVER, NO_TIME
from shiftwatch_agents.engine.merge.pending import PendingWatermark, add_pending, take_limit
from shiftwatch_agents.engine.merge.topic_silence import TopicSilence
from shiftwatch_agents.engine.merge.waiting import Waiting
from shiftwatch_agents.engine.merge.wire import EventTimes, Pack, Watermark, time_field
from shiftwatch_agents.engine.tracking.outputs import Output
from shiftwatch_agents.engine.tracking.trackers import Trackers

_MOST_WAITING = 600_000  # for each sender; senders hold themselves back long before
_UNKNOWN = EventTimes(NO_TIME, NO_TIME, NO_TIME)


class _Saved(msgspec.Struct, rename={"senders": "lanes", "pending": "promises"}):
    senders: dict[int, Watermark]
    pending: dict[str, list[PendingWatermark]]
    released: dict[str, list[int]]
    silence: TopicSilence
    waiting: list[Pack]


class Merger:
    """Holds events back until the watermarks allow them, and then tracks them in time order."""

    def __init__(self, trackers: Mapping[str, Trackers], owns_empty_key: bool) -> None:
        self.trackers = trackers
        self.late = Counter[str]()  # events, by monitor
        self._waiting = {name: Waiting() for name in trackers}
        self._released = {name: Clock() for name in trackers}
        self._fingerprints = {name: t.monitor.events_fingerprint for name, t in trackers.items()}
        self._pending: dict[str, list[PendingWatermark]] = {
            time_field(each.monitor): [] for each in trackers.values()
        }
        self._senders: dict[int, Watermark] = {}
        self._silence = TopicSilence()
        monitors = (each.monitor for each in trackers.values())
        self._silence_monitors = [m for m in monitors if m.config.silence and owns_empty_key]

    def receive(self, record: Pack | Watermark) -> list[Output]:
        """Takes the next record of the repartition topic. Only a watermark releases events."""
        if isinstance(record, Pack):
            # Any other is of a monitor that has since been removed, or reads something else.
            if self._fingerprints.get(record.monitor) == record.fingerprint:
                self._waiting[record.monitor].add(record.source, record.events())
            return []
        self._senders[record.source] = record
        for field, pending in self._pending.items():
            if (latest := record.event_times.get(field, _UNKNOWN).latest) != NO_TIME:
                add_pending(pending, record.due, latest)
        if len(self._senders) < max(sender.sources for sender in self._senders.values()):
            limits, outputs = dict.fromkeys(self._pending, NO_TIME), []
        else:
            limits = {field: self._limit(field) for field in self._pending}
            outputs = self._silence.review(self._silence_monitors, self._senders.values())
        for name, trackers in self.trackers.items():
            found = self._release(name, limits[time_field(trackers.monitor)], record.sources)
            outputs += [output for output in found if not self._silence.has_told(output)]
        return outputs

    def save(self) -> bytes:
        """The watermarks and the waiting events. The trackers are saved apart."""
        waiting = [
            Pack.of(part.source, self.trackers[name].monitor, part.events)
            for name, each in self._waiting.items()
            for part in each.parts
        ]
        released = {name: clock.recent for name, clock in self._released.items()}
        saved = _Saved(self._senders, self._pending, released, self._silence, waiting)
        return msgspec.msgpack.encode(saved)

    def restore(self, raw: bytes) -> None:
        """Takes back what `save` gave."""
        saved = msgspec.msgpack.decode(raw, type=_Saved)
        self._senders, self._silence = saved.senders, saved.silence
        self._pending = {field: saved.pending.get(field, []) for field in self._pending}
        for name, clock in self._released.items():
            clock.recent = saved.released.get(name, clock.recent)
        for pack in saved.waiting:
            self.receive(pack)

    def _limit(self, field: str) -> int:
        """No sender is expected to bring an event before this time."""
        senders = (
            (sender.checked, sender.event_times.get(field, _UNKNOWN).median)
            for sender in self._senders.values()
        )
        return take_limit(self._pending[field], senders)

    def _release(self, name: str, limit: int, sources: int) -> list[Output]:
        trackers, waiting, released = self.trackers[name], self._waiting[name], self._released[name]
        is_overfull = len(waiting) > sources * _MOST_WAITING
        all_times = [
            r.event_times.get(time_field(trackers.monitor), _UNKNOWN)
            for r in self._senders.values()
        ]
        # The second largest, so that one wrong date cannot move it.
        now = sorted(time for each in all_times for time in (each.median, each.newest))[-2]
        outputs = []
        if events := waiting.release(NEVER if is_overfull else limit):
            self.late[name] += int(np.searchsorted(events.times, released.watermark))
            released.see(events.times)
            wall = max(sender.heard for sender in self._senders.values())
            outputs = trackers.apply(events, max(now, wall) + WRONG_DATE, max(min(now, limit), 0))
        if limit != NO_TIME:
            outputs += trackers.sweep(min(now, limit))
        return outputs
