"""The few requests that a worker makes of Kafka itself, each at an explicit position."""

import asyncio
import time
from collections.abc import Awaitable, Callable, Iterable, Mapping
from typing import Any, NamedTuple, TypeVar

from aiokafka import TopicPartition, errors
from aiokafka.client import CoordinationType
from aiokafka.protocol.commit import OffsetFetchRequest
from aiokafka.protocol.offset import OffsetRequest

from shiftwatch import ShiftwatchError
from shiftwatch_agents.kafka import protocol
from shiftwatch_agents.kafka.client import Client
from shiftwatch_agents.kafka.connection import KafkaConfig
from shiftwatch_agents.kafka.fetching import Fetched, with_records
from shiftwatch_agents.kafka.metadata import Leadership
from shiftwatch_agents.kafka.obstacles import Aim, Obstacles
from shiftwatch_agents.kafka.positions import Log, Position
from shiftwatch_agents.kafka.protocol import (
    EARLIEST,
    LATEST,
    NO_EPOCH,
    READ_COMMITTED,
    READ_UNCOMMITTED,
    by_topic,
)
from shiftwatch_agents.kafka.records import SMALLEST_FETCH
from shiftwatch_agents.kafka.refusals import (
    Hindered,
    cause_of,
    check,
    describe,
    explain_forbidden,
    passing_cause,
)

__all__ = ["FETCHER", "Cluster", "Committed", "Fetched", "explain_forbidden"]

FETCHER = "fetcher"  # the owner of the obstacles that `fetch` enters

_FETCH_BYTES = 16 * 2**20
_REQUEST_MS = 30_000
_FIRST_PAUSE, _LONGEST_PAUSE, _FETCH_PAUSE = 0.002, 1.0, 0.2
_FRESH_SECONDS = 3  # of the metadata that vouches for a fetch's topic id
_REFUSED_LOGIN_SECONDS = 30  # a broker that is starting may refuse a good login
_BUSY = errors.ConcurrentTransactions.errno

_T = TypeVar("_T")


class Committed(NamedTuple):
    offset: int
    metadata: str


class Cluster:
    """Except for `fetch`, each method waits out an outage, and shows it in `obstacles`."""

    def __init__(self, config: KafkaConfig, client_id: str) -> None:
        self.config, self.obstacles = config, Obstacles()
        self._client = Client(config, client_id, request_timeout_ms=_REQUEST_MS)
        self._known, self.ask = self._client.known, self._client.ask
        self.quotas = self._client.quotas
        self._coordinators: dict[tuple[int, str], int] = {}
        self._fetch_sizes: dict[TopicPartition, int] = {}
        self._fetch_again_at: dict[TopicPartition, float] = {}

    async def start(self, topics: Iterable[str]) -> None:
        await self.insist(Aim("connect"), self._client.bootstrap)
        await self._client.set_topics(list(topics))

    async def close(self) -> None:
        await self._client.close()

    async def insist(self, aim: Aim, attempt: Callable[[], Awaitable[_T]]) -> _T:
        """Repeats `attempt`, ever more slowly, until it works or is refused for good."""
        pause = _FIRST_PAUSE
        is_slow = aim.action == "write" and self.quotas.slows_writes
        cause = "the quota producer_byte_rate is used up" if is_slow else "Kafka does not answer"
        with self.obstacles.trying(aim, cause) as obstacle:
            while True:
                try:
                    return await attempt()
                except errors.KafkaError as error:
                    obstacle.cause = passing_cause(error)
                    is_brief = isinstance(error, Hindered) and error.is_brief
                await asyncio.sleep(pause)
                pause = min(pause * (1.3 if is_brief else 3), _LONGEST_PAUSE)
                if not is_brief:
                    await self.try_refresh()

    async def try_refresh(self) -> bool:
        """One try to bring the metadata up to date."""
        client = self._client
        is_fresh = bool(client.refreshed_at) and await client.force_metadata_update()
        if refused := client.login_refusals:
            (first_at, _), (last_at, error) = refused[0], refused[-1]
            if last_at - first_at > _REFUSED_LOGIN_SECONDS:
                raise ShiftwatchError(
                    f"Kafka no longer lets this worker in: {cause_of(error)}. Renew its password,"
                    " token or certificate, and try them with `shiftwatch check`."
                )
        return is_fresh

    async def refresh(self) -> None:
        async def attempt() -> None:
            if not await self.try_refresh():
                raise self._client.failure or Hindered("no broker answers")

        await self.insist(Aim("connect"), attempt)

    @property
    def metadata_revision(self) -> int:
        """While it stays the same, so does every partition's leadership."""
        return self._known.revision

    def partition_count(self, topic: str) -> int:
        """By the latest metadata; 0 if the topic does not exist."""
        if (code := self._known.error_code(topic)) == errors.TopicAuthorizationFailedError.errno:
            check(code, topic)
        return self._known.partition_count(topic)

    def leader(self, partition: TopicPartition) -> int | None:
        return self._known.leader(partition)

    def leadership(self, partition: TopicPartition) -> Leadership:
        return self._known.leadership(partition)

    def require_leader(self, partition: TopicPartition) -> int:
        if (leader := self.leader(partition)) is None:
            check(self._known.error_code(partition.topic), partition)
            failure = self._client.failure
            raise failure or Hindered(f"{describe(partition)} has no leader")
        return leader

    def is_fetchable(self, partition: TopicPartition) -> bool:
        """False without a leader, and for a moment after a failure."""
        try:
            self.require_leader(partition)
        except errors.KafkaError as error:
            self.obstacles.note(Aim("read", partition), cause_of(error), FETCHER)
            return False
        return time.monotonic() >= self._fetch_again_at.get(partition, 0)

    async def fetch(
        self, broker: int, positions: Mapping[TopicPartition, int], wait: float
    ) -> list[Fetched]:
        """Partitions that cannot be read just now are left out of the answer."""
        leaderships = {partition: self.leadership(partition) for partition in positions}
        wanted = {
            at: (leaderships[at].epoch, offset, self._fetch_sizes.get(at, SMALLEST_FETCH))
            for at, offset in positions.items()
        }
        for partition in positions:
            self.obstacles.begin(Aim("read", partition), f"broker {broker} is silent", FETCHER)
        asked_at, fetched = time.time(), []
        try:
            request = protocol.Fetch(wanted, wait, _FETCH_BYTES)
            response = await self._client.send(broker, request)
            answered_at = time.time()
            check(getattr(response, "error_code", 0), "a fetch")
            # A fetch goes by the topic's name, which may since have passed to a new topic.
            if time.monotonic() - self._client.refreshed_at > _FRESH_SECONDS:
                await self.refresh()
            answers = [(topic, *each) for topic, listed in response.topics for each in listed]
        except errors.KafkaError as error:
            self._put_off(positions, error)
            answers = []
        readable = []
        for topic, number, code, written, end, *details in answers:
            partition = TopicPartition(topic, number)
            start, leadership = positions[partition], leaderships[partition]
            if code != errors.OffsetOutOfRangeError.errno:
                try:
                    check(code, partition)
                except errors.KafkaError as error:
                    self._put_off([partition], error)
                    continue
            self.obstacles.end(Aim("read", partition), FETCHER)
            each = Fetched(partition, start, None, end, written, asked_at, answered_at, leadership)
            if not code and self.leadership(partition).topic_id == leadership.topic_id:
                readable.append((each, details))
            else:
                fetched.append(each)
        for each in await with_records(readable):
            if each.records:
                self._fetch_sizes[each.partition] = each.records.fetch_size
            fetched.append(each)
        if not fetched:
            await asyncio.sleep(_FETCH_PAUSE)
        return fetched

    async def first_offset(self, partition: TopicPartition) -> int:
        return await self.insist(Aim("read", partition), lambda: self._offset(partition, EARLIEST))

    async def end_offset(self, partition: TopicPartition, *, committed: bool = False) -> int:
        isolation = READ_COMMITTED if committed else READ_UNCOMMITTED
        aim = Aim("read", partition)
        return await self.insist(aim, lambda: self._offset(partition, LATEST, isolation))

    async def ends(
        self, broker: int, partitions: Iterable[TopicPartition], *, committed: bool
    ) -> dict[TopicPartition, int]:
        """One try. Partitions that `broker` cannot answer for are left out."""
        isolation = READ_COMMITTED if committed else READ_UNCOMMITTED
        answers = await self._list_offsets(broker, partitions, LATEST, isolation)
        return {at: offset for at, (code, offset) in answers.items() if not code}

    async def survey(self, partition: TopicPartition, position: Position) -> Log:
        """What `positions.locate` needs, all from one leader."""

        async def attempt() -> Log:
            leader, leadership = self.require_leader(partition), self.leadership(partition)
            ends = [await self._offset(partition, which) for which in (EARLIEST, LATEST)]
            is_same = position.topic_id in ("", leadership.topic_id)
            if is_same and position.topic_id and leadership.epoch < position.epoch:
                raise Hindered(f"broker {leader} has outdated metadata")
            if is_same and NO_EPOCH < position.epoch <= leadership.epoch:
                ends += await self._epoch_end(leader, partition, leadership.epoch, position.epoch)
            if not await self.try_refresh() or self.leadership(partition) != leadership:
                raise Hindered(f"the leader of {describe(partition)} is changing")
            return Log(leadership, *ends)

        return await self.insist(Aim("read", partition), attempt)

    async def committed(self, group: str, topic: str, numbers: list[int]) -> dict[int, Committed]:
        async def attempt() -> dict[int, Committed]:
            request = OffsetFetchRequest(group, [(topic, numbers)])
            response = await self.ask_coordinator(CoordinationType.GROUP, group, request)
            check(getattr(response, "error_code", 0), group)
            entries = [entry for _, partitions in response.topics for entry in partitions]
            for entry in entries:
                check(entry[-1], TopicPartition(topic, entry[0]))
            return {e[0]: Committed(e[1], e[-2] or "") for e in entries if e[1] >= 0}

        return await self.insist(Aim("join"), attempt)

    async def ask_coordinator(self, kind: int, name: str, request: Any) -> Any:
        """One try. The coordinator is looked up anew unless it says that it still is one."""
        broker = self._coordinators.get((kind, name))
        if broker is None:
            broker = self._coordinators[kind, name] = await self._client.coordinator_lookup(
                kind, name
            )
        try:
            response = await self.ask(broker, request)
        except errors.KafkaError:
            self._coordinators.pop((kind, name), None)
            raise
        if protocol.error_codes(response) - {0, _BUSY}:
            self._coordinators.pop((kind, name), None)
        return response

    async def _offset(
        self, partition: TopicPartition, which: int, isolation: int = READ_UNCOMMITTED
    ) -> int:
        leader = self.require_leader(partition)
        code, offset = (await self._list_offsets(leader, [partition], which, isolation))[partition]
        check(code, partition)
        return offset

    async def _list_offsets(
        self, broker: int, partitions: Iterable[TopicPartition], which: int, isolation: int
    ) -> dict[TopicPartition, tuple[int, int]]:
        """Each partition's error code and offset."""
        request = OffsetRequest(-1, isolation, by_topic((at, (which,)) for at in partitions))
        return {
            TopicPartition(topic, number): (code, offset)
            for topic, entries in (await self.ask(broker, request)).topics
            for number, code, _, offset, *_ in entries
        }

    async def _epoch_end(
        self, leader: int, partition: TopicPartition, leader_epoch: int, epoch: int
    ) -> list[int]:
        try:
            response = await self.ask(leader, protocol.EpochEnd(partition, leader_epoch, epoch))
        except errors.IncompatibleBrokerVersion:
            return []
        code, _, *found = response.topics[0][1][0]
        check(code, partition)
        return found

    def _put_off(self, partitions: Iterable[TopicPartition], error: errors.KafkaError) -> None:
        for partition in partitions:
            self.obstacles.note(Aim("read", partition), passing_cause(error), FETCHER)
            self._fetch_again_at[partition] = time.monotonic() + _FETCH_PAUSE
        self._client.force_metadata_update()
