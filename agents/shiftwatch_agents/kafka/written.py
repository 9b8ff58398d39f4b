"""Notices when Kafka loses what a task has written."""

from typing import NamedTuple

from aiokafka import TopicPartition

from shiftwatch_agents.kafka.cluster import Cluster
from shiftwatch_agents.kafka.metadata import Leadership
from shiftwatch_agents.kafka.positions import Finding, Position, locate
from shiftwatch_agents.kafka.refusals import MustRecover, describe


class WritesLost(MustRecover):
    """For each partition, how many offsets are gone at least; 0 if only a commit marker may be."""

    def __init__(self, losses: dict[TopicPartition, int]) -> None:
        places = ", ".join(map(describe, losses))
        super().__init__(f"Kafka has lost, or may have lost, the latest writes to {places}")
        self.losses = losses


class Write(NamedTuple):
    producer: int
    leadership: Leadership  # as far as the writer knew; the broker does not say
    end: int  # of the batch
    markers: int = 0  # that must follow it


class WriteLog:
    """A task's latest write to each partition, checked again whenever its leader changes."""

    def __init__(self, cluster: Cluster) -> None:
        self._cluster = cluster
        self._latest: dict[TopicPartition, Write] = {}

    def wrote(self, partition: TopicPartition, write: Write) -> None:
        self._latest[partition] = write

    def committed(self, producer: int, partitions: set[TopicPartition]) -> None:
        for partition in partitions:
            if (write := self._latest.get(partition)) and write.producer == producer:
                self._latest[partition] = write._replace(markers=1)

    async def verify(self) -> None:
        """Raises WritesLost. It asks Kafka nothing unless a leader has changed."""
        cluster, losses = self._cluster, {}
        for partition, write in list(self._latest.items()):
            if cluster.leadership(partition) == write.leadership:
                continue
            if cluster.leader(partition) is None:
                continue
            topic_id, epoch = write.leadership
            position = Position(write.end + write.markers, epoch, topic_id)
            log = await cluster.survey(partition, position)
            found, finding = locate(position, log)
            if finding is Finding.NEW_TOPIC:
                losses[partition] = write.end
            elif finding is Finding.TRUNCATED and write.end > log.first:
                # Or the write went to this very leader, before we knew of its new epoch.
                if not await cluster.has_batch(partition, write.end - 1, write.producer):
                    losses[partition] = max(write.end - found.offset, 1)
                elif write.markers:
                    losses[partition] = 0
            if partition not in losses and self._latest[partition] is write:
                self._latest[partition] = write._replace(leadership=log.leadership)
        if losses:
            raise WritesLost(losses)
