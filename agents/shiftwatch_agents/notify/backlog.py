"""Waits until the workers have read their backlog, going by their consumer group's offsets."""

import asyncio
import logging
import time
from collections.abc import Collection

from aiokafka import TopicPartition, errors

from shiftwatch import ShiftwatchError
from shiftwatch_agents.config import Config
from shiftwatch_agents.engine.bucketing.sender import Pauses
from shiftwatch_agents.engine.columns.times import SECOND
from shiftwatch_agents.kafka.cluster import Cluster
from shiftwatch_agents.kafka.topics import open_topics

log = logging.getLogger(__name__)

_LOOK_SECONDS = 1
_STILL_SECONDS = 30  # a worker that is stopped leaves its last watermarks in the sums topic
_BLIND_SECONDS = 60


async def backlog_read(config: Config, monitors: Collection[str]) -> None:
    """Returns once all that these monitors' topics hold now has been judged."""
    sources = {each.config.topic for each in config.monitors if each.name in monitors}
    cluster = Cluster(config.kafka, f"{config.app}.tail")
    try:
        async with open_topics(config.kafka) as topics:
            counts = await topics.partition_counts()
        # Without a sums topic, no worker has judged that source, or this user may not see it.
        pairs = [(source, config.sums_topic(source)) for source in sources]
        pairs = [pair for pair in pairs if counts.keys() >= set(pair)]
        joined = counts.keys() & {config.findings_topic} if pairs and config.problems else set()
        if pairs:
            await cluster.start([*(topic for pair in pairs for topic in pair), *joined])
        partitions = [counts.get(m.config.topic, 0) for m in config.monitors if m.incidents]
        wait = config.worker.seconds("merge_wait") + 2 * Pauses.of(partitions, 0).busy / SECOND
        for source, sums in pairs:
            await _passed(cluster, config.app, source, counts[source], float("inf"))
            await asyncio.sleep(wait)  # for the last sums, and the last bucket
            await _passed(cluster, config.app, sums, counts[sums], _STILL_SECONDS)
        for topic in joined:
            await asyncio.sleep(wait)  # for the judges' last findings
            await _passed(cluster, config.app, topic, counts[topic], _STILL_SECONDS)
        if sources and not pairs:
            log.warning(
                "Cannot see the workers' topics, so an old incident is sent without waiting for"
                " their backlog. Grant the ACLs that docs/guides/security.md lists."
            )
    except (ShiftwatchError, errors.KafkaError) as error:
        log.warning("Cannot see how far the workers are, so it waits a minute instead. %s", error)
        await asyncio.sleep(_BLIND_SECONDS)
    finally:
        await cluster.close()


async def _passed(cluster: Cluster, group: str, topic: str, count: int, patience: float) -> None:
    """Until the group passes the topic's present end, or stands still for `patience` seconds."""
    partitions = [TopicPartition(topic, number) for number in range(count)]
    firsts = [await cluster.first_offset(partition) for partition in partitions]
    ends = [await cluster.end_offset(partition, committed=True) for partition in partitions]
    least_lag, moved_at = float("inf"), time.monotonic()
    while time.monotonic() - moved_at < patience:
        committed = await cluster.committed(group, topic, list(range(count)))
        lag = sum(
            max(0, end - max(first, committed[number].offset if number in committed else 0))
            for number, (first, end) in enumerate(zip(firsts, ends, strict=True))
        )
        if not lag:
            return
        if least_lag == float("inf"):
            log.info("Waiting for %s, in which the workers are %d records behind.", topic, lag)
        if lag < least_lag:
            least_lag, moved_at = lag, time.monotonic()
        await asyncio.sleep(_LOOK_SECONDS)
