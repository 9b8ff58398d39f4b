"""Faust's aiokafka transport, reduced to membership of the consumer group."""

from typing import Any

import aiokafka
from faust.transport.drivers import aiokafka as driver

from shiftwatch_agents.kafka.client import Client
from shiftwatch_agents.kafka.obstacles import despite_outage
from shiftwatch_agents.worker.faust_glue.fetcher import BatchFetcher


class _GroupThread(driver.AIOKafkaConsumerThread):
    def _create_worker_consumer(self, transport: Any) -> aiokafka.AIOKafkaConsumer:
        app: Any = self.app
        session_ms = round(app.conf.broker_session_timeout * 1000)
        # How soon a member hears that another has left. With standbys, that is most of the wait.
        heartbeat_ms = 200 if app.conf.table_standby_replicas else 1000
        client_options = {
            "request_timeout_ms": max(session_ms, 30_000) + 10_000,
            "metadata_max_age_ms": 3 * session_ms,
        }
        self._assignor = app.assignor
        consumer = aiokafka.AIOKafkaConsumer(
            group_id=app.conf.id,
            partition_assignment_strategy=[app.assignor],
            enable_auto_commit=False,
            session_timeout_ms=session_ms,
            heartbeat_interval_ms=min(session_ms // 4, heartbeat_ms),
            rebalance_timeout_ms=max(session_ms, 30_000),
            **client_options,
        )
        consumer._client = Client(app.cluster.config, app.conf.id, **client_options)
        return consumer

    async def on_start(self) -> None:
        await despite_outage(self._connect)

    async def _connect(self) -> None:
        if self._consumer:
            await self._consumer.stop()
        if not self.app.should_stop:
            await super().on_start()
            await self._ensure_consumer()._fetcher.close()

    async def check_in(self) -> Exception | None:
        """Does what a poll would: shows that the worker lives, and takes the group's error."""
        consumer = self._ensure_consumer()
        try:
            with consumer._subscription.fetch_context():
                pass
            consumer._coordinator.check_errors()
        except aiokafka.errors.KafkaError as error:
            return error
        return None

    def rejoin(self) -> None:
        self._ensure_consumer()._coordinator.request_rejoin()

    def refresh_metadata(self) -> None:
        if self._consumer:
            self._consumer._client.force_metadata_update()

    async def is_member(self, generation: int) -> bool:
        group = self._ensure_consumer()._coordinator
        try:
            is_heard = await group._do_heartbeat()
        except aiokafka.errors.KafkaError:
            return False
        return is_heard and group.generation == generation and not group._rejoin_needed_fut.done()

    def has_coordinator(self) -> bool:
        return self._ensure_consumer()._coordinator.coordinator_id is not None

    def has_given_up(self) -> bool:
        return bool(self._ensure_consumer()._coordinator._coordination_task.done())


class GroupConsumer(driver.Consumer):
    """A member of the consumer group that fetches nothing."""

    _thread: _GroupThread

    def _new_consumer_thread(self) -> _GroupThread:
        return _GroupThread(self, loop=self.loop, beacon=self.beacon)

    async def check_in(self) -> Exception | None:
        """The group's latest error, if any. It is raised if the client has given up."""
        error: Exception | None = await self._thread.call_thread(self._thread.check_in)
        if error and self._thread.has_given_up():
            raise error
        return error

    def rejoin(self) -> None:
        """Starts a rebalance."""
        self._thread.thread_loop.call_soon_threadsafe(self._thread.rejoin)

    def refresh_metadata(self) -> None:
        self._thread.thread_loop.call_soon_threadsafe(self._thread.refresh_metadata)

    async def is_member(self, generation: int) -> bool:
        return bool(await self._thread.call_thread(self._thread.is_member, generation))

    @property
    def has_coordinator(self) -> bool:
        return self._thread.has_coordinator()

    def verify_event_path(self, now: float, tp: Any) -> None:
        """Faust's watchdog reads the fetcher that was closed; /healthz does this job."""


class BatchTransport(driver.Transport):
    """Puts our consumer and fetcher in the place of Faust's."""

    Consumer = GroupConsumer
    Fetcher = BatchFetcher
