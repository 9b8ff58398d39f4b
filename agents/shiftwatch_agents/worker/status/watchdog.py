"""Keeps the metadata fresh, and brings every lasting obstacle to the log."""

import asyncio
import logging
import time
from collections import defaultdict
from collections.abc import Callable, Collection, Iterator

from aiokafka import TopicPartition

from shiftwatch import ShiftwatchError
from shiftwatch_agents.kafka.cluster import Cluster
from shiftwatch_agents.kafka.obstacles import Aim, Obstacles
from shiftwatch_agents.kafka.refusals import describe

log = logging.getLogger(__name__)

LASTING_SECONDS = 10  # an ordinary election or rebalance is over by then
WHOLE_TOPIC = -1  # as a partition's number

_REPEAT_SECONDS, _REFRESH_SECONDS = 300, 2
_GONE_SECONDS = 30  # a broker that has just started may not know a topic yet
_MISSING = "the topic does not exist. Create it; the worker never creates a source"
_WORDS = {
    "connect": "use Kafka%s",
    "read": "read %s",
    "write": "write the outputs or the state of %s",
    "commit": "commit the work on %s",
    "decode": "decode the records of %s",
    "resume": "resume %s",
    "join": "take part in the consumer group%s",
}


async def log_obstacles(obstacles: Obstacles) -> None:
    """Says when one has lasted, again every few minutes, and when it has gone."""
    told: dict[Aim, float] = {}
    while True:
        await asyncio.sleep(1)
        lasting, now = obstacles.lasting(LASTING_SECONDS), time.monotonic()
        due = [aim for aim in lasting if aim not in told or now - told[aim] > _REPEAT_SECONDS]
        told |= dict.fromkeys(due, now)
        for aim, more in _by_kind(due):
            message = "Cannot %s%s, for %d s now: %s. The worker keeps trying."
            log.warning(message, wording(aim), more, lasting[aim].seconds, lasting[aim].cause)
        for aim, more in _by_kind([aim for aim in told if aim not in lasting]):
            log.info("The worker no longer fails to %s%s.", wording(aim), more)
        told = {aim: at for aim, at in told.items() if aim in lasting}


async def watch_topics(
    cluster: Cluster, sources: Collection[str], own: Collection[str], on_change: Callable[[], None]
) -> None:
    """Waits for a source that has gone. Raises if one of the app's own topics has."""
    seen_at = dict.fromkeys(own, time.monotonic())
    counts = {topic: cluster.partition_count(topic) for topic in sources}
    while True:
        await asyncio.sleep(_REFRESH_SECONDS)
        asked_at = time.monotonic()
        await cluster.refresh()
        for topic in own:
            if cluster.partition_count(topic) or time.monotonic() - asked_at > _REFRESH_SECONDS:
                seen_at[topic] = time.monotonic()
            elif time.monotonic() - seen_at[topic] > _GONE_SECONDS:
                raise ShiftwatchError(
                    f"The topic {topic!r} has gone. Start the worker again, which creates it."
                )
        for topic in sources:
            aim = Aim("read", TopicPartition(topic, WHOLE_TOPIC))
            if count := cluster.partition_count(topic):
                cluster.obstacles.end(aim)
            else:
                cluster.obstacles.note(aim, _MISSING)
            if count and count != counts[topic]:
                on_change()
            counts[topic] = count


def _by_kind(aims: list[Aim]) -> Iterator[tuple[Aim, str]]:
    """One aim for each action and topic, with words for the others. An outage hits them all."""
    kinds = defaultdict(list)
    for aim in aims:
        at = aim.partition
        kinds[aim.action, at and at.topic, at and at.partition == WHOLE_TOPIC].append(aim)
    for first, *others in kinds.values():
        yield first, f" and {len(others)} more of its partitions" if others else ""


def wording(aim: Aim) -> str:
    """What is being tried, to follow "cannot"."""
    if not (at := aim.partition):
        return _WORDS[aim.action] % ""
    return _WORDS[aim.action] % (at.topic if at.partition == WHOLE_TOPIC else describe(at))
