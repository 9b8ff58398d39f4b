"""A whole topic's silence. No event moves event time then, so it goes by the lanes' wall clocks."""

from collections.abc import Collection, Iterable

import msgspec

from shiftwatch_agents.engine.monitor import Monitor
from shiftwatch_agents.engine.outputs import Notice, topic_pause_record
from shiftwatch_agents.engine.times import NEVER, NO_TIME, SECOND
from shiftwatch_agents.merge.wire import Progress, time_field

_SHORTEST = 10 * SECOND  # producers send in batches, however close their events are


def silence_deadline(lanes: Collection[Progress]) -> int:
    """The topic is at least as busy as its busiest partition."""
    longest = min((lane.longest_gap for lane in lanes), default=NEVER)
    if longest == NEVER:
        return NEVER
    return max(lane.due for lane in lanes) + max(longest, _SHORTEST)


class TopicSilence(msgspec.Struct):
    is_silent: bool = False
    heard: int = 0  # the last arrival before the latest silence
    since: dict[str, int] = {}  # its event time, by monitor

    def review(self, monitors: Iterable[Monitor], lanes: Collection[Progress]) -> list[Notice]:
        """`lanes` has the latest progress of every lane."""
        heard, deadline = max(lane.heard for lane in lanes), silence_deadline(lanes)
        returns = self.is_silent and heard > self.heard
        begins = not self.is_silent and min(lane.checked for lane in lanes) > deadline
        if not (returns or begins):
            return []
        if begins:
            self.heard = heard
            self.since = {monitor.name: _last_time(monitor, lanes) for monitor in monitors}
        self.is_silent, pause = begins, (deadline if begins else heard) - self.heard
        usual_gap = min(lanes, key=lambda lane: lane.longest_gap).usual_gap
        return [
            Notice(-1, since, at, topic_pause_record(monitor, returns, since, at, usual_gap))
            for monitor in monitors
            if (since := self.since.get(monitor.name, NO_TIME)) != NO_TIME
            for at in [since + pause]
        ]

    def has_told(self, notice: Notice) -> bool:
        """With `key: []`, the one key's own silence is that of the topic over again."""
        record = notice.record
        is_pause = record.type in ("silence", "return") and not record.key
        return is_pause and self.since.get(record.monitor) == notice.started


def _last_time(monitor: Monitor, lanes: Collection[Progress]) -> int:
    reaches = (lane.reach.get(time_field(monitor)) for lane in lanes)
    return max((reach.newest for reach in reaches if reach), default=NO_TIME)
