"""Notices when Kafka loses what a task has written, or has restored its state from."""

import asyncio
from typing import NamedTuple

from aiokafka import TopicPartition, errors

from shiftwatch_agents.kafka.cluster import Cluster
from shiftwatch_agents.kafka.fetching import batch_heads
from shiftwatch_agents.kafka.metadata import Leadership
from shiftwatch_agents.kafka.obstacles import Aim
from shiftwatch_agents.kafka.positions import Finding, Position, locate
from shiftwatch_agents.kafka.protocol import (
    NO_EPOCH,
    READ_UNCOMMITTED,
    Fetch,
)
from shiftwatch_agents.kafka.refusals import Hindered, MustRecover, check, describe

_MARKER_LOOKS, _MARKER_PAUSE, _MARKER_BYTES = 25, 0.2, 8 * 2**20


class WritesLost(MustRecover):
    """`losses` counts each partition's lost offsets; 0 if only a commit marker may be gone."""

    def __init__(self, losses: dict[TopicPartition, int]) -> None:
        places = ", ".join(map(describe, losses))
        super().__init__(f"Kafka has lost, or may have lost, the latest writes to {places}")
        self.losses = losses


def require_intact(changelog: TopicPartition, finding: Finding) -> None:
    """State that came from records which are gone would never be saved again."""
    if finding in (Finding.TRUNCATED, Finding.NEW_TOPIC):
        raise MustRecover(f"Kafka has lost records that were read from {describe(changelog)}")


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
        self._restored: dict[TopicPartition, tuple[Position, Leadership]] = {}
        self._agreed_at: int | None = None  # a revision of the metadata that has all their leaders

    def restored(self, changelog: TopicPartition, end: Position, leadership: Leadership) -> None:
        """The task's writes will build on the records before `end`."""
        self._restored[changelog], self._agreed_at = (end, leadership), None

    def wrote(self, partition: TopicPartition, write: Write) -> None:
        self._latest[partition] = write
        if write.leadership != self._cluster.leadership(partition):
            self._agreed_at = None

    def committed(self, producer: int, partitions: set[TopicPartition]) -> None:
        for partition in partitions:
            if (write := self._latest.get(partition)) and write.producer == producer:
                self._latest[partition] = write._replace(markers=1)

    async def until_marked(self, partition: TopicPartition, aim: Aim) -> None:
        """Waits for the latest write's marker. Kafka answers a commit before it writes those."""
        if not (write := self._latest.get(partition)):
            return

        async def attempt() -> None:
            await self.verify()
            leader = self._cluster.require_leader(partition)
            ends = await self._cluster.ends(leader, [partition], committed=True)
            if ends.get(partition, 0) <= write.end:
                cause = f"{describe(partition)} has yet to get a commit's marker"
                raise Hindered(cause, is_brief=partition in ends)

        await self._cluster.insist(aim, attempt)

    async def verify(self) -> None:
        """Raises MustRecover. It asks Kafka nothing unless a leader has changed."""
        cluster, losses = self._cluster, {}
        if self._agrees():
            return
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
                # Or the write, or its marker, went to this very leader.
                if not await _has_batch(cluster, partition, write):
                    losses[partition] = max(write.end - found.offset, 1)
                elif write.markers and not await _has_marker(cluster, partition, write):
                    losses[partition] = 0
            if partition not in losses and self._latest[partition] is write:
                self._latest[partition] = write._replace(leadership=log.leadership)
        if losses:
            raise WritesLost(losses)
        for changelog, (end, leadership) in list(self._restored.items()):
            has_leader = cluster.leader(changelog) is not None
            if has_leader and cluster.leadership(changelog) != leadership:
                log = await cluster.survey(changelog, end)
                require_intact(changelog, locate(end, log)[1])
                self.restored(changelog, end, log.leadership)

    def _agrees(self) -> bool:
        """A task may write to hundreds of partitions, and asks often."""
        if self._agreed_at != (revision := self._cluster.metadata_revision):
            held = [(at, write.leadership) for at, write in self._latest.items()]
            held += [(at, leadership) for at, (_, leadership) in self._restored.items()]
            if any(self._cluster.leadership(at) != leadership for at, leadership in held):
                return False
            self._agreed_at = revision
        return True


async def _has_batch(cluster: Cluster, partition: TopicPartition, write: Write) -> bool:
    return (await _producers(cluster, partition, write.end - 1, 1))[:1] == [write.producer]


async def _has_marker(cluster: Cluster, partition: TopicPartition, write: Write) -> bool:
    """It is the producer's next batch. The coordinator may still be looking for the leader."""
    for _ in range(_MARKER_LOOKS):
        if write.producer in await _producers(cluster, partition, write.end, _MARKER_BYTES):
            return True
        await asyncio.sleep(_MARKER_PAUSE)
    return False


async def _producers(
    cluster: Cluster, partition: TopicPartition, offset: int, most_bytes: int
) -> list[int]:
    """Of the batches from `offset` on, committed or not."""

    async def attempt() -> list[int]:
        wanted = {partition: (NO_EPOCH, offset, most_bytes)}
        request = Fetch(wanted, 0, most_bytes, READ_UNCOMMITTED)
        response = await cluster.ask(cluster.require_leader(partition), request)
        _, code, *details = response.topics[0][1][0]
        if code != errors.OffsetOutOfRangeError.errno:
            check(code, partition)
        return [head.producer for head in batch_heads(details[-1] or b"")]

    return await cluster.insist(Aim("read", partition), attempt)
