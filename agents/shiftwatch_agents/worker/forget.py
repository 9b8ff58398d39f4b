"""Deletes stored state: that of some keys, or all of a removed monitor's.

A running worker holds its keys in memory, and would save them again. So the tombstones for a key
are written by its task's own producer. That fences the worker, which then recovers without the key.
"""

import asyncio
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from aiokafka import TopicPartition
from numpy.lib.stride_tricks import sliding_window_view

from shiftwatch_agents.config import Config
from shiftwatch_agents.engine.columns.strings import NULL, StringColumn, readable
from shiftwatch_agents.engine.tracking.key_index import KeyIndex
from shiftwatch_agents.kafka.batches import ColumnBatcher
from shiftwatch_agents.kafka.cluster import Cluster
from shiftwatch_agents.kafka.connection import probe
from shiftwatch_agents.kafka.topics import open_topics
from shiftwatch_agents.kafka.writing import write_whole
from shiftwatch_agents.worker.committer import producer_names
from shiftwatch_agents.worker.outputs.estimates import nulls
from shiftwatch_agents.worker.state.changelog import row_prefix
from shiftwatch_agents.worker.state.key_caps import UNLIMITED
from shiftwatch_agents.worker.status.watchdog import log_obstacles

Selector = Callable[[StringColumn], np.ndarray]  # which of a topic's keys are meant


class Forgotten(NamedTuple):
    """How many keys lost their state, and how many their estimate."""

    rows: int
    estimates: int


async def forget(
    config: Config, monitor: str, keys: Sequence[bytes], other_sources: Sequence[str] = ()
) -> Forgotten:
    """All of the monitor's keys, if `keys` is empty."""
    await probe(config.kafka)
    async with open_topics(config.kafka) as topics:
        counts = await topics.partition_counts()
    sources = {*other_sources, *(each.config.topic for each in config.monitors)}
    read_topics = {}  # by changelog
    for source in sorted(sources):
        between = f"{config.app}.{source}.repartition"
        read_topics[f"{config.app}.{source}.changelog"] = source
        read_topics[f"{between}.changelog"] = between
    names = [name for name in (*read_topics, config.estimates_topic) if name in counts]
    in_changelog = _selector(row_prefix(monitor), keys)
    in_estimates = _selector(f"{monitor}/".encode(), [readable(key).encode() for key in keys])
    cluster, rows, estimates = Cluster(config.kafka, "shiftwatch-forget"), 0, 0
    logging = asyncio.create_task(log_obstacles(cluster.obstacles))
    try:
        await cluster.start(names)
        for at in (TopicPartition(name, n) for name in names for n in range(counts[name])):
            producers: Sequence[str] = [f"{config.app}.forget"]
            if at.topic == config.estimates_topic:
                estimates += await _delete(cluster, at, in_estimates, producers)
                continue
            if keys:
                task = TopicPartition(read_topics[at.topic], at.partition)
                producers = producer_names(config.app, task)
            rows += await _delete(cluster, at, in_changelog, producers)
    finally:
        logging.cancel()
        await cluster.close()
    return Forgotten(rows, estimates)


def _selector(prefix: bytes, keys: Sequence[bytes]) -> Selector:
    def has_prefix(found: StringColumn) -> np.ndarray:
        matches = found.lengths >= len(prefix)
        if matches.any():
            heads = sliding_window_view(found.data, len(prefix))[found.starts[matches]]
            matches[matches] = (heads == np.frombuffer(prefix, np.uint8)).all(axis=1)
        return matches

    if not keys:
        return has_prefix
    wanted = KeyIndex()
    wanted.rows(StringColumn.of(prefix + key for key in keys), UNLIMITED)
    return lambda found: wanted.rows(found) >= 0


async def _delete(
    cluster: Cluster, partition: TopicPartition, selects: Selector, producers: Sequence[str]
) -> int:
    """Starts all `producers`, and writes with the first. Returns how many keys it deleted."""
    keys = await _live_keys(cluster, partition, selects)
    if not len(keys):
        return 0
    batcher = ColumnBatcher(cluster.config.compression)
    batches = batcher.add(keys, nulls(len(keys))) + batcher.finish()
    await write_whole(cluster, producers, {partition: batches})
    return len(keys)


async def _live_keys(
    cluster: Cluster, partition: TopicPartition, selects: Selector
) -> StringColumn:
    """The selected keys whose last record is no tombstone."""
    live, position = KeyIndex(), 0
    end = await cluster.end_offset(partition, committed=True)
    while position < end:
        if (leader := cluster.leader(partition)) is None:
            await cluster.end_offset(partition)  # waits for a leader
            continue
        for fetched in await cluster.fetch(leader, {partition: position}, 0.1):
            if fetched.records is None:
                end = await cluster.end_offset(partition, committed=True)
                live, position = KeyIndex(), await cluster.first_offset(partition)
                continue
            records = fetched.records.take(np.flatnonzero(selects(fetched.records.keys)))
            records = records.take(slice(None, None, -1))
            latest = records.take(records.keys.distinct_codes()[1])
            rows = live.rows(latest.keys, UNLIMITED)
            live.remove(rows[latest.values.types == NULL])
            position, end = records.stop, min(end, fetched.end)
    return live.keys(live.all_rows())
