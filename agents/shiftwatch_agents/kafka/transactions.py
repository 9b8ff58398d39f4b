"""A transactional producer whose every step either succeeds, shows as an obstacle, or raises.

aiokafka's own would commit a transaction in which a batch had failed, retries in silence, waits
for a frozen broker after its partitions have moved, and has connections for itself alone.
"""

import asyncio
from collections import Counter, defaultdict, deque
from collections.abc import Awaitable, Callable, Iterable
from contextlib import suppress
from itertools import accumulate
from typing import Any

from aiokafka import TopicPartition, errors
from aiokafka.client import CoordinationType
from aiokafka.protocol import transaction as requests
from aiokafka.protocol.produce import ProduceRequest

from shiftwatch_agents.kafka.batches import (
    BATCH_BYTES,
    REQUEST_OVERHEAD,
    Batch,
    Outgoing,
    batches_of,
)
from shiftwatch_agents.kafka.cluster import Cluster
from shiftwatch_agents.kafka.obstacles import Aim
from shiftwatch_agents.kafka.protocol import by_topic, error_codes
from shiftwatch_agents.kafka.refusals import Hindered, MustRecover, TooLarge, check
from shiftwatch_agents.kafka.written import Write, WriteLog

_ALL_REPLICAS, _REPLICATION_MS = -1, 15_000
_SEQUENCES = 2**31


class Transactions:
    """One producer. `owner` is the partition whose task it serves."""

    def __init__(
        self,
        cluster: Cluster,
        name: str,
        owner: TopicPartition,
        writes: WriteLog,
        on_progress: Callable[[], None],
    ) -> None:
        self._cluster, self._name, self._owner = cluster, name, owner
        self._writes, self._on_progress = writes, on_progress
        self._producer = (-1, -1)  # its id and epoch
        self._sequences = Counter[TopicPartition]()
        self._queued: dict[TopicPartition, deque[Batch]] = defaultdict(deque)
        self._queued_bytes, self._bytes = 0, Counter[str]()
        self._added: set[TopicPartition] = set()  # to the open transaction
        self._is_open = False

    async def start(self, longest_seconds: int = 120) -> None:
        """Fences all earlier producers with this name, and settles their last transaction.

        The time for a transaction is halved until the brokers take it. It is also the longest that
        a dead producer without an heir blocks readers.
        """
        timeout = longest_seconds * 1000

        async def attempt() -> None:
            nonlocal timeout
            answer = await self._ask(requests.InitProducerIdRequest(self._name, timeout))
            if answer.error_code == errors.InvalidTransactionTimeout.errno:
                timeout = max(timeout // 2, 1)
                raise Hindered("the brokers' transaction.max.timeout.ms is too low")
            check(answer.error_code, self._name)
            self._producer = answer.producer_id, answer.producer_epoch

        await self._insist("commit", attempt)

    async def abort_in(self, partitions: Iterable[TopicPartition]) -> None:
        """Ends a former owner's transaction there whose marker Kafka has lost.

        Where it has written itself, the write log sees a cut, and an abort would hide it.
        """
        if unused := set(partitions) - self._sequences.keys():
            await self._add(unused)
            await self._end(commits=False)

    async def send(self, partition: TopicPartition, records: Iterable[Outgoing]) -> None:
        """Adds records to the transaction, which begins if need be."""
        for batch in batches_of(records, self._cluster.config.compression):
            await self.send_batch(partition, batch)

    async def send_batch(self, partition: TopicPartition, batch: Batch) -> None:
        """Small batches wait for company. A failure may only show later."""
        self._queued[partition].append(batch)
        self._queued_bytes += len(batch.payload)
        if self._queued_bytes > BATCH_BYTES:
            await self.flush()

    async def flush(self) -> None:
        """Returns once the brokers have all that was sent."""
        await self._add(self._queued.keys() - self._added)
        try:
            while self._queued:
                await self._insist("write", self._produce_next)
        except MustRecover:
            await self._writes.verify()  # which knows better what was lost
            raise
        self._queued_bytes = 0

    async def commit(self, offset: tuple[str, int, str] | None = None) -> Counter[str]:
        """Returns the bytes written to each topic, as compressed.

        `offset` is a group, with the offset and the metadata to commit for it in `owner`.
        """
        await self._add(self._queued.keys() - self._added)
        await _together(self.flush(), *([self._add_offset(*offset)] if offset else []))
        await self._writes.verify()
        added, written, self._bytes = self._added, self._bytes, Counter()
        await self._end(commits=True)
        self._writes.committed(self._producer[0], added)
        return written

    async def close(self) -> None:
        """Aborts what is open, which readers would wait for. It takes a second at most."""
        if self._is_open:
            with suppress(Exception):
                async with asyncio.timeout(1):
                    await self._end(commits=False)

    async def _add(self, partitions: set[TopicPartition]) -> None:
        topics = {partition.topic for partition in partitions}
        listed = [(topic, [n for name, n in partitions if name == topic]) for topic in topics]

        async def attempt() -> None:
            request = requests.AddPartitionsToTxnRequest(self._name, *self._producer, listed)
            self._check_each(await self._ask(request), self._name)

        if partitions:
            self._is_open = True
            await self._insist("commit", attempt)
            self._added |= partitions

    async def _add_offset(self, group: str, offset: int, metadata: str) -> None:
        async def add() -> None:
            request = requests.AddOffsetsToTxnRequest(self._name, *self._producer, group)
            code = (await self._ask(request)).error_code
            check(code, group if code == errors.GroupAuthorizationFailedError.errno else self._name)

        async def commit() -> None:
            offsets = by_topic([(self._owner, (offset, metadata))])
            request = requests.TxnOffsetCommitRequest(self._name, group, *self._producer, offsets)
            answer = await self._cluster.ask_coordinator(CoordinationType.GROUP, group, request)
            # A deleted topic takes no offset, but what was read from it must still be saved.
            is_unknown = errors.UnknownTopicOrPartitionError.errno in error_codes(answer)
            if not is_unknown or self._cluster.partition_count(self._owner.topic):
                self._check_each(answer, group)

        await self._insist("commit", add)
        await self._insist("commit", commit)

    async def _end(self, commits: bool) -> None:
        async def attempt() -> None:
            answer = await self._ask(requests.EndTxnRequest(self._name, *self._producer, commits))
            check(answer.error_code, self._name)

        self._is_open, self._added = False, set()
        await self._insist("commit", attempt)

    async def _produce_next(self) -> None:
        """Sends each partition's next batch: one at a time keeps them in order."""
        await self._writes.verify()
        by_leader = defaultdict(list)
        for partition in self._queued:
            by_leader[self._cluster.require_leader(partition)].append(partition)
        fitting = {leader: self._fitting(partitions) for leader, partitions in by_leader.items()}
        sent = (self._produce(leader, partitions) for leader, partitions in fitting.items())
        for outcome in await asyncio.gather(*sent, return_exceptions=True):
            if outcome:
                raise outcome

    def _fitting(self, partitions: list[TopicPartition]) -> list[TopicPartition]:
        """The first of them, as far as their next batches fit in one request."""
        if not (most := self._cluster.config.max_request_bytes):
            return partitions
        sizes = accumulate(len(self._queued[at][0].payload) + REQUEST_OVERHEAD for at in partitions)
        if not (count := sum(size <= most for size in sizes)):
            raise TooLarge(partitions[0].topic)
        return partitions[:count]

    async def _produce(self, broker: int, partitions: list[TopicPartition]) -> None:
        leaderships = {at: self._cluster.leadership(at) for at in partitions}
        batches = by_topic(
            (at, (self._queued[at][0].signed(*self._producer, self._sequences[at] % _SEQUENCES),))
            for at in partitions
        )
        request = ProduceRequest(self._name, _ALL_REPLICAS, _REPLICATION_MS, batches)
        async with self._cluster.quotas.writing(broker):
            answer, failures = await self._cluster.ask(broker, request), []
        for topic, entries in answer.topics:
            for number, code, offset, *_ in entries:
                at = TopicPartition(topic, number)
                if code not in (0, errors.DuplicateSequenceNumber.errno):
                    failures.append((code, at))
                    continue
                batch = self._queued[at].popleft()
                if not self._queued[at]:
                    del self._queued[at]
                self._sequences[at] += batch.size
                self._bytes[topic] += len(batch.payload)
                if offset >= 0:
                    write = Write(self._producer[0], leaderships[at], offset + batch.size)
                    self._writes.wrote(at, write)
        for code, at in failures:
            check(code, self._name if _is_about_name(code) else at)

    def _check_each(self, answer: Any, name: str) -> None:
        for topic, partitions in answer.errors:
            for number, code in partitions:
                if code != errors.OperationNotAttempted.errno:  # another partition says why
                    check(code, name if _is_about_name(code) else TopicPartition(topic, number))

    async def _ask(self, request: Any) -> Any:
        kind = CoordinationType.TRANSACTION
        return await self._cluster.ask_coordinator(kind, self._name, request)

    async def _insist(self, action: str, attempt: Callable[[], Awaitable[None]]) -> None:
        await self._cluster.insist(Aim(action, self._owner), attempt)
        self._on_progress()


def _is_about_name(code: int) -> bool:
    refusals = (errors.GroupAuthorizationFailedError, errors.TransactionalIdAuthorizationFailed)
    return errors.for_code(code) in refusals


async def _together(*steps: Awaitable[None]) -> None:
    """As `gather`, but the first failure also ends the other steps."""
    running = [asyncio.ensure_future(step) for step in steps]
    try:
        await asyncio.gather(*running)
    finally:
        for each in running:
            each.cancel()
