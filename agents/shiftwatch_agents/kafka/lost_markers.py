"""Finds where an election may have reopened a transaction that had ended.

A cut between a transaction's records and its marker leaves it open in that partition, while its
coordinator holds it done. It blocks readers for good, and its producer's next commit there would
publish it, even if it was aborted.
"""

import asyncio
import random
import time
from collections import defaultdict
from collections.abc import Collection, Iterable

from aiokafka import TopicPartition, errors

from shiftwatch_agents.kafka.cluster import Cluster
from shiftwatch_agents.kafka.metadata import Leadership

_LOOK_SECONDS, _REST_SECONDS = 2, 10


class LostMarkers:
    """Looks at each partition that a task writes to, once under each of its leaders."""

    def __init__(self, cluster: Cluster) -> None:
        self._cluster = cluster
        self._seen_under: dict[TopicPartition, Leadership | None] = {}
        self._all_seen_at: int | None = None  # a revision of the metadata
        self._ask_again_at: dict[int, float] = {}  # a silent broker must not slow every commit

    def watch(self, changelog: TopicPartition, outputs: Iterable[TopicPartition]) -> None:
        """An output that still has its first leader needs no look."""
        leaderships = {at: self._cluster.leadership(at) for at in outputs}
        self._seen_under = {at: None if now.epoch > 0 else now for at, now in leaderships.items()}
        self._seen_under[changelog] = self._all_seen_at = None

    async def look(self, needed: Collection[tuple[str, int]] = ()) -> set[TopicPartition]:
        """Those with an open transaction, and those of `needed` whose leader does not say."""
        cluster = self._cluster
        if self._all_seen_at == cluster.metadata_revision:
            return set()
        leaderships = ((at, cluster.leadership(at)) for at in self._seen_under)
        unseen = {at: now for at, now in leaderships if now != self._seen_under[at]}
        if not unseen:
            self._all_seen_at = cluster.metadata_revision
            return set()
        by_leader = defaultdict(list)
        for partition in unseen:
            if (leader := cluster.leader(partition)) is not None:
                by_leader[leader].append(partition)
        is_open = {at: True for at in unseen if at in needed}
        for answer in await asyncio.gather(*(self._ask(*each) for each in by_leader.items())):
            is_open |= answer
        self._seen_under |= {at: unseen[at] for at in is_open}
        return {at for at in is_open if is_open[at]}

    async def _ask(
        self, broker: int, partitions: list[TopicPartition]
    ) -> dict[TopicPartition, bool]:
        if time.monotonic() < self._ask_again_at.get(broker, 0):
            return {}
        try:
            async with asyncio.timeout(_LOOK_SECONDS):
                written = await self._cluster.ends(broker, partitions, committed=False)
                stable = await self._cluster.ends(broker, partitions, committed=True)
        except (TimeoutError, errors.KafkaError):
            rest = random.uniform(0.5, 1.5) * _REST_SECONDS  # or all tasks would ask at once again
            self._ask_again_at[broker] = time.monotonic() + rest
            return {}
        return {at: stable[at] < written[at] for at in stable.keys() & written.keys()}
