"""What is known of topics: their ids, and their partitions' leaders, epochs and replicas."""

from collections.abc import Iterator
from typing import Any, NamedTuple

from aiokafka import TopicPartition

from shiftwatch_agents.kafka.protocol import NO_EPOCH

NO_LEADER = -1
UNKNOWN_RIGHTS = -(2**31)


class Leadership(NamedTuple):
    """While this stays the same, a partition's log only grows."""

    topic_id: str = ""  # empty if the broker has no topic ids
    epoch: int = NO_EPOCH


class PartitionInfo(NamedTuple):
    leader: int
    epoch: int
    replicas: int


class TopicInfo(NamedTuple):
    error_code: int
    id: str
    partitions: dict[int, PartitionInfo]
    rights: int  # a bit for each operation of Kafka's ACLs, if they were asked for

    @property
    def replicas(self) -> int:
        """The least count: a partition that is being moved has more for a while."""
        return min(partition.replicas for partition in self.partitions.values())


def read_topics(response: Any) -> Iterator[tuple[str, TopicInfo]]:
    """The topics of a metadata response of any version from 4 on."""
    has_ids, has_epochs = response.API_VERSION >= 10, response.API_VERSION >= 7
    for code, name, *rest in response.topics:
        topic_id, _, listed, rights, _ = rest if has_ids else (b"", *rest, UNKNOWN_RIGHTS, {})
        partitions = {
            number: PartitionInfo(
                leader, more[0] if has_epochs else NO_EPOCH, len(more[1 if has_epochs else 0])
            )
            for _, number, leader, *more in listed
        }
        yield name, TopicInfo(code, topic_id.hex() if any(topic_id) else "", partitions, rights)


class KnownTopics:
    """Never goes back in time, though a broker that has just woken up would tell it to."""

    def __init__(self) -> None:
        self.revision = 0  # grows whenever what is known changes
        self._topics: dict[str, TopicInfo] = {}
        self._latest_ids: dict[str, str] = {}
        self._former_ids: set[str] = set()

    def learn(self, response: Any) -> None:
        for name, topic in read_topics(response):
            if topic.id in self._former_ids:
                continue
            if topic.id and self._latest_ids.setdefault(name, topic.id) != topic.id:
                self._former_ids.add(self._latest_ids[name])
                self._latest_ids[name] = topic.id
            if topic.id and (known := self._topics.get(name)) and known.id == topic.id:
                for number, partition in known.partitions.items():
                    if partition.epoch > topic.partitions.setdefault(number, partition).epoch:
                        topic.partitions[number] = partition
            self.revision += topic != self._topics.get(name)
            self._topics[name] = topic

    def error_code(self, name: str) -> int:
        return self._topics[name].error_code if name in self._topics else 0

    def partition_count(self, name: str) -> int:
        return len(self._topics[name].partitions) if name in self._topics else 0

    def leader(self, partition: TopicPartition) -> int | None:
        known = self._partition(partition)
        return known.leader if known and known.leader != NO_LEADER else None

    def leadership(self, partition: TopicPartition) -> Leadership:
        known = self._partition(partition)
        return Leadership(self._topics[partition.topic].id, known.epoch) if known else Leadership()

    def _partition(self, partition: TopicPartition) -> PartitionInfo | None:
        topic = self._topics.get(partition.topic)
        return topic.partitions.get(partition.partition) if topic else None
