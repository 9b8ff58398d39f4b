"""The receiving side: all incidents of one source."""

from collections.abc import Sequence

import msgspec

from shiftwatch_agents.engine.bucketing.closing import Closing
from shiftwatch_agents.engine.bucketing.watching import MonitorIncidents
from shiftwatch_agents.engine.bucketing.wire import Progress, Sums
from shiftwatch_agents.engine.columns.times import NO_TIME
from shiftwatch_agents.engine.incidents.records import IncidentRecord
from shiftwatch_agents.engine.incidents.sums.summer import fingerprint_of
from shiftwatch_agents.engine.monitor import Monitor


class _Saved(msgspec.Struct):
    fingerprint: bytes
    closing: Closing
    trackers: tuple[bytes, bytes]


class SumsReceiver:
    """Gathers the senders' sums, and closes buckets as their progress allows."""

    def __init__(self, monitors: Sequence[Monitor]) -> None:
        self.incidents = {monitor.name: MonitorIncidents(monitor) for monitor in monitors}
        self._fingerprints = {monitor.name: fingerprint_of(monitor) for monitor in monitors}
        self._closings = {monitor.name: Closing() for monitor in monitors}

    def receive(self, record: Sums | Progress) -> list[IncidentRecord]:
        """Takes the next record of the sums topic. It ignores monitors of another meaning."""
        if isinstance(record, Sums):
            if self._fingerprints.get(record.monitor) == record.fingerprint:
                self.incidents[record.monitor].receive(record.part)
            return []
        found = []
        for name, (fingerprint, position) in record.positions.items():
            if self._fingerprints.get(name) == fingerprint:
                closing, incidents = self._closings[name], self.incidents[name]
                closing.see(record.source, position)
                if (limit := closing.limit(record.sources, incidents.bucket)) > NO_TIME:
                    found += incidents.close(limit)
        return found

    def save(self) -> bytes:
        """All of its state."""
        saved = {
            name: _Saved(self._fingerprints[name], self._closings[name], incidents.save())
            for name, incidents in self.incidents.items()
        }
        return msgspec.msgpack.encode(saved)

    def restore(self, raw: bytes) -> list[str]:
        """Takes back what `save` gave. Returns the monitors that have since changed in meaning."""
        outdated = []
        for name, saved in msgspec.msgpack.decode(raw, type=dict[str, _Saved]).items():
            if self._fingerprints.get(name) == saved.fingerprint:
                self._closings[name] = saved.closing
                self.incidents[name].restore(saved.trackers)
            elif name in self.incidents:
                outdated.append(name)
        return outdated
