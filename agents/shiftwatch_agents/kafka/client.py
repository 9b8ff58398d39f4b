"""aiokafka's client, changed so that no single broker can hold up the requests to the others.

It also never makes a broker create a topic, and says why a connection failed. This file and
`login.py` reach into aiokafka's private parts.
"""

import asyncio
import itertools
import random
import time
from collections import defaultdict
from collections.abc import Hashable
from types import SimpleNamespace
from typing import Any

from aiokafka import AIOKafkaClient, errors
from aiokafka.conn import CloseReason
from aiokafka.protocol.coordination import FindCoordinatorRequest

from shiftwatch import ShiftwatchError
from shiftwatch_agents.kafka.connection import KafkaConfig
from shiftwatch_agents.kafka.diagnosis import Target
from shiftwatch_agents.kafka.login import Connection, is_refused_login
from shiftwatch_agents.kafka.metadata import KnownTopics
from shiftwatch_agents.kafka.protocol import Metadata
from shiftwatch_agents.kafka.quotas import Quotas

Node = int | str  # a broker's id, or an address from the config

_CONNECT_SECONDS = 10
_HEDGE_SECONDS = 0.3  # before a question that any broker can answer goes to one more
_SLOW_SECONDS = 1.0  # between looks at whether a broker that does not answer is still a member
_POOL_SIZE = 16  # connections to one broker


class Client(AIOKafkaClient):
    """Connections to the brokers of one cluster, and its metadata."""

    _sync_task: asyncio.Task[None] | None

    def __init__(self, config: KafkaConfig, client_id: str, **options: Any) -> None:
        self._config, self._security = config, config.client_options()
        super().__init__(client_id=client_id, **self._security, **config.idle_options(), **options)
        self.known, self.quotas = KnownTopics(), Quotas()
        self.refreshed_at = 0.0  # when the latest metadata was asked for
        self.failure: errors.KafkaError | None = None  # of the latest refresh
        self.login_refusals: list[tuple[float, Exception]] = []  # the first and the last in a row
        self._brokers: list[Node] = []
        self._preferred: Node | None = None
        self._connecting: dict[Hashable, asyncio.Lock] = defaultdict(asyncio.Lock)
        self._busy: dict[Node, set[int]] = defaultdict(set)
        self._room: dict[Node, asyncio.Semaphore] = defaultdict(
            lambda: asyncio.Semaphore(_POOL_SIZE)
        )

    async def bootstrap(self) -> None:
        if not await self._metadata_update(self.cluster, self._topics):
            raise self.failure or errors.KafkaConnectionError()
        if self._sync_task is None:
            self._sync_task = asyncio.create_task(self._md_synchronizer())

    async def close(self) -> None:
        for key in list(self._conns):
            self._drop(key)  # waiting for a goodbye would wait for a frozen broker
        await super().close()

    async def send(self, node_id: Any, request: Any, *, group: Hashable = 0) -> Any:
        """Sends on the connection named `group`. It gives up when the broker leaves the cluster."""

        timer: asyncio.TimerHandle

        def look_again() -> None:
            nonlocal timer
            self.force_metadata_update()
            timer = self._loop.call_later(_SLOW_SECONDS, look_again)

        timer = self._loop.call_later(_SLOW_SECONDS, look_again)
        try:
            connection = await self._connect(node_id, group)
            answer = await connection.send(request)
            if pause := _throttle_seconds(answer):
                self.quotas.note(node_id, answer.API_KEY, pause)
            return answer
        except (TimeoutError, asyncio.CancelledError) as error:
            self._drop((node_id, group))  # a broker answers in order, so the next would wait too
            if isinstance(error, TimeoutError):
                raise errors.RequestTimedOutError(f"broker {node_id} does not answer") from None
            raise
        except NotImplementedError as error:
            raise errors.IncompatibleBrokerVersion(str(error)) from None
        finally:
            timer.cancel()

    async def ask(self, broker: Node, request: Any) -> Any:
        """Sends on a connection that has no other request waiting."""
        async with self._room[broker]:
            busy = self._busy[broker]
            busy.add(slot := next(n for n in itertools.count() if n not in busy))
            answer = None
            try:
                return (answer := await self.send(broker, request, group=("pool", slot)))
            finally:
                if (pause := _throttle_seconds(answer)) and len(busy) < _POOL_SIZE:
                    self._loop.call_later(pause, busy.discard, slot)  # the broker ignores it
                else:
                    busy.discard(slot)

    async def ask_any(self, request: Any) -> Any:
        """The first answer of any broker. The config's addresses are the last resort."""
        brokers, addresses = self._brokers, self._config.addresses
        nodes = [*random.sample(brokers, len(brokers)), *random.sample(addresses, len(addresses))]
        nodes.sort(key=lambda node: node != self._preferred)
        asked: dict[asyncio.Task[Any], Node] = {}
        failures: list[BaseException] = []
        try:
            while nodes or asked:
                if nodes:
                    node = nodes.pop(0)
                    asked[asyncio.create_task(self.ask(node, request))] = node
                patience = _HEDGE_SECONDS if nodes else None
                done, _ = await asyncio.wait(
                    asked, timeout=patience, return_when=asyncio.FIRST_COMPLETED
                )
                for task in done:
                    node = asked.pop(task)
                    if not (failure := task.exception()):
                        self._preferred = node if node in brokers else None
                        return task.result()
                    failures.append(failure)
            raise max(failures, key=is_refused_login)
        finally:
            for task in asked:
                task.cancel()

    async def api_keys(self, broker: Node) -> set[int]:
        """The kinds of request that `broker` takes."""
        return set((await self._connect(broker, 0))._versions)

    def get_random_node(self) -> int | None:
        """One that has lately answered, if there is one."""
        is_known = self._preferred in self._brokers
        return self._preferred if is_known else super().get_random_node()  # type: ignore[return-value]

    async def coordinator_lookup(self, coordinator_type: int, coordinator_key: str) -> int:
        response = await self.ask_any(FindCoordinatorRequest(coordinator_key, coordinator_type))
        if response.error_code:
            raise errors.for_code(response.error_code)(coordinator_key)
        return int(response.coordinator_id)

    async def _metadata_update(self, cluster_metadata: Any, topics: Any) -> bool:
        asked_at = time.monotonic()
        try:
            response = await self.ask_any(Metadata(sorted(topics or ())))
            if not response.brokers:
                raise errors.KafkaConnectionError("the cluster lists no broker")
        except errors.KafkaError as error:
            self.failure = error
            return False
        self.known.learn(response)
        cluster_metadata.update_metadata(_as_aiokafka_reads_it(response))
        self.refreshed_at, self.failure = asked_at, None
        self._brokers = [broker[0] for broker in response.brokers]
        for key in [key for key in self._conns if key[0] not in self._brokers]:
            self._drop(key)
        return True

    async def _get_conn(self, node_id: Any, *, group: Hashable = 0, no_hint: bool = False) -> Any:
        try:
            return await self._connect(node_id, group)
        except errors.KafkaError:
            self.force_metadata_update()
            return None

    async def _connect(self, node: Node, group: Hashable) -> Connection:
        async with self._connecting[node, group]:
            if (connection := self._conns.get((node, group))) and connection.connected():
                return connection
            target = self._target(node)
            connection = self._conns[node, group] = Connection(
                target.host, target.port, client_id=self._client_id,
                request_timeout_ms=self._request_timeout_ms,
                max_idle_ms=self._connections_max_idle_ms, **target.options,
            )  # fmt: skip
            try:
                async with asyncio.timeout(_CONNECT_SECONDS):
                    await connection.connect()
            except Exception as error:  # what is not Kafka can make the parser raise anything
                raise self._failed(target, error) from error
            self.login_refusals = []
            return connection

    def _target(self, node: Node) -> Target:
        options = {k: v for k, v in self._security.items() if k != "bootstrap_servers"}
        if isinstance(node, str):
            return Target.at(node, options)
        if not (broker := self.cluster.broker_metadata(node)):
            raise errors.KafkaConnectionError(f"broker {node} is not in the cluster")
        return Target(broker.host, broker.port, options)

    def _failed(self, target: Target, error: Exception) -> errors.KafkaError:
        if is_refused_login(error):
            self.login_refusals[1:] = [(time.monotonic(), error)]
        if not isinstance(error, ConnectionRefusedError | TimeoutError):
            try:  # the password or the certificate may have been renewed
                self._security = self._config.client_options()
            except ShiftwatchError as unreadable:
                error = unreadable
        cause = getattr(error, "strerror", None) or next(iter(error.args), "it does not answer")
        return errors.KafkaConnectionError(f"no connection to {target} ({cause})")

    def _drop(self, key: Any) -> None:
        if connection := self._conns.pop(key, None):
            connection.close(CloseReason.SHUTDOWN)


def _throttle_seconds(answer: Any) -> float:
    return float(getattr(answer, "throttle_time_ms", 0)) / 1000


def _as_aiokafka_reads_it(response: Any) -> SimpleNamespace:
    at = 4 if response.API_VERSION >= 10 else 3
    skipped = 1 if response.API_VERSION >= 7 else 0  # the leader's epoch
    topics = [
        (*topic[:2], False, [(*each[:3], *each[3 + skipped :]) for each in topic[at]])
        for topic in response.topics
    ]
    brokers = [broker[:4] for broker in response.brokers]
    return SimpleNamespace(
        API_VERSION=1, brokers=brokers, controller_id=response.controller_id, topics=topics
    )
