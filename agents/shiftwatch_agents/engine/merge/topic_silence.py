"""A whole topic's silence. Event time stands still then, so it goes by the senders' wall clocks."""

from collections.abc import Collection, Iterable

import msgspec

from shiftwatch_agents.engine.columns.times import NEVER, NO_TIME, SECOND
from shiftwatch_agents.engine.merge.wire import Watermark, time_field
from shiftwatch_agents.engine.monitor import Monitor
from shiftwatch_agents.engine.tracking.outputs import Output, topic_pause_record

_SHORTEST = 10 * SECOND  # producers send in batches, however close their events are


def silence_deadline(senders: Collection[Watermark]) -> int:
    """The topic is at least as busy as its busiest partition."""
    longest = min((sender.longest_gap for sender in senders), default=NEVER)
    if longest == NEVER:
        return NEVER
    return max(sender.due for sender in senders) + max(longest, _SHORTEST)


class TopicSilence(msgspec.Struct):
    """Reports once when a topic falls silent, and once when it returns."""

    is_silent: bool = False
    heard: int = 0  # the last arrival before the latest silence
    since: dict[str, int] = {}  # its event time, by monitor

    def review(self, monitors: Iterable[Monitor], senders: Collection[Watermark]) -> list[Output]:
        """`senders` has the latest watermark of every sender."""
        heard, deadline = max(sender.heard for sender in senders), silence_deadline(senders)
        returns = self.is_silent and heard > self.heard
        begins = not self.is_silent and min(sender.checked for sender in senders) > deadline
        if not (returns or begins):
            return []
        if begins:
            self.heard = heard
            self.since = {monitor.name: _last_time(monitor, senders) for monitor in monitors}
        self.is_silent, pause = begins, (deadline if begins else heard) - self.heard
        usual_gap = min(senders, key=lambda sender: sender.longest_gap).usual_gap
        return [
            Output(-1, since, at, topic_pause_record(monitor, returns, since, at, usual_gap))
            for monitor in monitors
            if (since := self.since.get(monitor.name, NO_TIME)) != NO_TIME
            for at in [since + pause]
        ]

    def has_told(self, output: Output) -> bool:
        """With `key: []`, the one key's own silence is that of the topic over again."""
        record = output.record
        is_pause = record.type in ("silence", "return") and not record.key
        return is_pause and self.since.get(record.monitor) == output.started


def _last_time(monitor: Monitor, senders: Collection[Watermark]) -> int:
    all_times = (sender.event_times.get(time_field(monitor)) for sender in senders)
    return max((times.newest for times in all_times if times), default=NO_TIME)
