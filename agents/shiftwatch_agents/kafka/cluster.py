"""The few requests that a worker makes of Kafka itself, each at an explicit position."""

import asyncio
import time
from collections import defaultdict
from collections.abc import Awaitable, Callable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

from aiokafka import AIOKafkaClient, TopicPartition, errors
from aiokafka.client import ConnectionGroup, CoordinationType
from aiokafka.protocol.commit import OffsetFetchRequest
from aiokafka.protocol.fetch import FetchRequest
from aiokafka.protocol.offset import OffsetRequest

from shiftwatch import ShiftwatchError
from shiftwatch_agents.kafka.connection import KafkaConfig
from shiftwatch_agents.kafka.records import Records, UnreadableBatch, read_records

_READ_UNCOMMITTED, _READ_COMMITTED = 0, 1
_LATEST, _EARLIEST = -1, -2
_PARTITION_BYTES, _FETCH_BYTES = 2**20, 8 * 2**20
_RETRY_SECONDS, _TRIES_FOR_TOPIC = 0.2, 150


class Fetched(NamedTuple):
    partition: TopicPartition
    start: int
    records: Records | None  # None if the partition has no offset `start`
    end: int  # of what can be read
    written: int  # the end with open transactions
    asked_at: float
    answered_at: float


class Committed(NamedTuple):
    offset: int
    metadata: str


class Cluster:
    """Except for `fetch`, each method waits out an outage."""

    def __init__(self, config: KafkaConfig, client_id: str) -> None:
        self._client = AIOKafkaClient(client_id=client_id, **config.client_options())
        self._coordinator: int | None = None

    async def start(self, topics: Iterable[str]) -> None:
        await despite_outage(self._client.bootstrap)
        await self._client.set_topics(list(topics))

    async def close(self) -> None:
        await self._client.close()

    async def refresh(self) -> None:
        while not await self._client.force_metadata_update():
            await asyncio.sleep(_RETRY_SECONDS)

    async def partition_counts(self, topics: Sequence[str]) -> dict[str, int]:
        """A broker that has just started may not know a topic yet."""
        for _ in range(_TRIES_FOR_TOPIC):
            await self.refresh()
            counts = {t: len(self._client.cluster.partitions_for_topic(t) or ()) for t in topics}
            if all(counts.values()):
                return counts
            await asyncio.sleep(_RETRY_SECONDS)
        raise ShiftwatchError(
            f"The topic {min(counts, key=counts.__getitem__)!r} has gone. A source topic must be"
            " created again; the worker creates its own when it starts."
        )

    def leader(self, partition: TopicPartition) -> int | None:
        leader = self._client.cluster.leader_for_partition(partition)
        return None if leader == -1 else leader

    async def fetch(
        self, broker: int, positions: Mapping[TopicPartition, int], wait: float
    ) -> list[Fetched]:
        """Partitions that cannot be read just now are left out of the answer."""
        wanted = _by_topic((tp, (at, _PARTITION_BYTES)) for tp, at in positions.items())
        request = FetchRequest(round(wait * 1000), 1, _FETCH_BYTES, _READ_COMMITTED, wanted)
        asked_at = time.time()
        try:
            response = await self._client.send(broker, request)
        except errors.KafkaError:
            await self._pause()
            return []
        fetched, answered_at = [], time.time()
        for topic, partitions in response.topics:
            for number, code, written, end, *rest in partitions:
                partition = TopicPartition(topic, number)
                start, records = positions[partition], None
                if not code:
                    aborted = next((part for part in rest if isinstance(part, list)), [])
                    records = _read(partition, rest[-1] or b"", start, aborted)
                elif code != errors.OffsetOutOfRangeError.errno:
                    _refuse_if_forbidden(code, topic)
                    continue
                fetched.append(
                    Fetched(partition, start, records, end, written, asked_at, answered_at)
                )
        if len(fetched) < len(positions):
            await self._pause()
        return fetched

    async def first_offset(self, partition: TopicPartition) -> int:
        return await self._offset(partition, _EARLIEST, _READ_UNCOMMITTED)

    async def end_offset(self, partition: TopicPartition, *, committed: bool = False) -> int:
        return await self._offset(
            partition, _LATEST, _READ_COMMITTED if committed else _READ_UNCOMMITTED
        )

    async def committed(self, group: str, topic: str, numbers: list[int]) -> dict[int, Committed]:
        while True:
            try:
                if self._coordinator is None:
                    lookup = self._client.coordinator_lookup(CoordinationType.GROUP, group)
                    self._coordinator = await lookup
                response = await self._ask(
                    self._coordinator, OffsetFetchRequest(group, [(topic, numbers)])
                )
                entries = [entry for _, partitions in response.topics for entry in partitions]
                code = getattr(response, "error_code", 0) or max(entry[-1] for entry in entries)
            except errors.KafkaError as error:
                code = getattr(error, "errno", -1)
            if not code:
                return {e[0]: Committed(e[1], e[-2] or "") for e in entries if e[1] >= 0}
            _refuse_if_forbidden(code, topic)
            self._coordinator = None
            await self._pause()

    async def _offset(self, partition: TopicPartition, which: int, isolation: int) -> int:
        request = OffsetRequest(-1, isolation, _by_topic([(partition, (which,))]))
        while True:
            try:
                if (leader := self.leader(partition)) is not None:
                    _, code, _, offset, *_ = (await self._ask(leader, request)).topics[0][1][0]
                    if not code:
                        return int(offset)
                    _refuse_if_forbidden(code, partition.topic)
            except errors.KafkaError:
                pass
            await self._pause()

    async def _ask(self, broker: int, request: Any) -> Any:
        # A connection of its own: on the other, a fetch may be waiting for records.
        return await self._client.send(broker, request, group=ConnectionGroup.COORDINATION)

    async def _pause(self) -> None:
        await asyncio.sleep(_RETRY_SECONDS)
        await self._client.force_metadata_update()


async def despite_outage(step: Callable[[], Awaitable[object]]) -> None:
    """For steps after the probe: the settings are right, so the broker will be back."""
    while True:
        try:
            await step()
            return
        except errors.KafkaError as error:
            if not (error.retriable or isinstance(error, errors.KafkaConnectionError)):
                raise
        await asyncio.sleep(5 * _RETRY_SECONDS)


def explain_forbidden(error: BaseException) -> ShiftwatchError | None:
    """The message for an error that comes from Kafka's ACLs, if it does."""
    needs = {
        errors.TopicAuthorizationFailedError: "the topic",
        errors.GroupAuthorizationFailedError: "the consumer group",
        errors.TransactionalIdAuthorizationFailed: "the transactional id",
    }
    cause: BaseException | None = error
    while cause is not None:
        if what := needs.get(type(cause)):  # type: ignore[call-overload]
            names = (min(each) if isinstance(each, set) else str(each) for each in cause.args)
            return ShiftwatchError(
                f"Kafka does not let this user use {' '.join([what, *names])}."
                " Grant the ACLs that docs/security.md lists."
            )
        cause = cause.__cause__
    return None


def _refuse_if_forbidden(code: int, topic: str) -> None:
    kind = errors.for_code(code)
    error = kind(topic) if kind is errors.TopicAuthorizationFailedError else kind()
    if refusal := explain_forbidden(error):
        raise refusal


def _read(partition: TopicPartition, raw: bytes, start: int, aborted: list[Any]) -> Records:
    try:
        return read_records(raw, start, aborted)
    except UnreadableBatch as error:
        raise ShiftwatchError(
            f"Cannot read partition {partition.partition} of {partition.topic}: {error}."
            " Restore the partition, or reset the group's offset past that batch."
        ) from None


def _by_topic(entries: Iterable[tuple[TopicPartition, tuple[int, ...]]]) -> list[Any]:
    topics = defaultdict(list)
    for partition, details in entries:
        topics[partition.topic].append((partition.partition, *details))
    return list(topics.items())
