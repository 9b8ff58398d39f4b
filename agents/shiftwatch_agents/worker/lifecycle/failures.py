"""What a worker makes of a task that has failed: stop, or recover it after a pause."""

import logging
import time

from aiokafka import TopicPartition

from shiftwatch import ShiftwatchError
from shiftwatch_agents.kafka.obstacles import Aim
from shiftwatch_agents.kafka.refusals import TooLarge, cause_of, describe, explain_forbidden
from shiftwatch_agents.kafka.written import WritesLost
from shiftwatch_agents.worker.context import Context

log = logging.getLogger(__name__)

_FIRST_PAUSE, _LONGEST_PAUSE = 0.2, 30.0
_FORGIVEN_SECONDS = 120  # after so long without a failure, the pause is short again


class Failures:
    """Each partition's latest failure."""

    def __init__(self, context: Context) -> None:
        self._context = context
        self._latest: dict[TopicPartition, tuple[float, float]] = {}  # when, and the pause

    def pause_after(self, partition: TopicPartition, error: Exception) -> float:
        """Reports the failure. Raises if trying again cannot help."""
        if refusal := explain_forbidden(error):
            raise refusal from None
        cause = self._cope_with_large(error) if isinstance(error, TooLarge) else cause_of(error)
        message = "Lost hold of %s (%s). It will be recovered from its changelog."
        log.warning(message, describe(partition), cause)
        if isinstance(error, WritesLost):
            self._report(partition, error)
        self._context.metrics.count(1, "task_restarts", partition.topic)
        self._context.cluster.obstacles.note(Aim("resume", partition), cause, self)
        at, pause = self._latest.get(partition, (0, 0))
        is_again = pause and time.monotonic() - at < _FORGIVEN_SECONDS
        pause = min(2 * pause, _LONGEST_PAUSE) if is_again else _FIRST_PAUSE
        self._latest[partition] = time.monotonic(), pause
        return pause

    def clear(self, partition: TopicPartition) -> None:
        """The partition works again, or is no longer this worker's."""
        self._context.cluster.obstacles.end(Aim("resume", partition), self)

    def _cope_with_large(self, error: TooLarge) -> str:
        remedy = f"Raise max.message.bytes on the topic {error.topic!r}."
        if error.topic != self._context.config.rejected_topic or self._has_cut_in_vain():
            raise ShiftwatchError(f"Kafka refuses a batch as too large. {remedy}")
        self._context.cuts_large_rejects = True
        self._context.warn_seldom("Large rejected records are cut short from now on. %s", remedy)
        return "a rejected record was too large"

    def _has_cut_in_vain(self) -> bool:
        pauses = (pause for _, pause in self._latest.values())
        return self._context.cuts_large_rejects and max(pauses, default=0) > 8 * _FIRST_PAUSE

    def _report(self, owner: TopicPartition, error: WritesLost) -> None:
        for partition, lost in error.losses.items():
            if partition.topic == self._context.config.estimates_topic:
                self._context.stale_estimates.add(owner)
            if lost:
                log.warning(
                    "Kafka has truncated %s, and lost %d offsets up to this worker's last"
                    " write. State and estimates are made again; other records are not.",
                    describe(partition), lost,
                )  # fmt: skip
                self._context.metrics.count(lost, "lost_offsets", partition.topic)
