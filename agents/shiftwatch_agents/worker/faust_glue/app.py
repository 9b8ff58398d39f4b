"""The Faust app: for each topic, an agent that feeds a changelog-backed table of tasks."""

import asyncio
from collections.abc import Iterable, Mapping
from typing import Any

import faust
from aiokafka import errors

from shiftwatch import ShiftwatchError
from shiftwatch_agents.config import WorkerConfig
from shiftwatch_agents.kafka.cluster import Cluster
from shiftwatch_agents.kafka.obstacles import Aim
from shiftwatch_agents.kafka.refusals import cause_of, explain_forbidden
from shiftwatch_agents.worker.faust_glue.assignor import WarmAssignor
from shiftwatch_agents.worker.faust_glue.contracts import Delivery, TaskManager
from shiftwatch_agents.worker.faust_glue.tables import TaskTable, TaskTables
from shiftwatch_agents.worker.faust_glue.transport import BatchTransport

_CHECK_IN_SECONDS = 1.0
_JOINING = Aim("join")
_NO_ASSIGNMENT = "the group waits for a member that has gone, or its coordinator is slow"
_NO_COORDINATOR = (
    "its coordinator is not available. With fewer than three brokers, see"
    " offsets.topic.replication.factor"
)


class _AsDelivered(faust.Schema):
    def loads_key(self, app: Any, message: Any, **_: Any) -> None:
        return None

    def loads_value(self, app: Any, message: Any, **_: Any) -> Delivery:
        return message.value


class _ConsumerOnly(faust.App.BootStrategy):  # type: ignore[misc, valid-type]
    enable_kafka_producer = enable_web = enable_sensors = False

    def kafka_consumer(self) -> Iterable[Any]:
        return [self.app.consumer]  # without the topics for leader election and replies


class WorkerApp(faust.App):
    """Joins the consumer group, and routes fetched batches to the tasks."""

    BootStrategy = _ConsumerOnly

    def __init__(
        self,
        name: str,
        changelogs: Mapping[str, str],
        task_manager: TaskManager,
        cluster: Cluster,
        settings: WorkerConfig,
        url: str,
    ) -> None:
        """`changelogs` names the changelog of each topic; `url` is how peers reach this worker."""
        self.task_manager, self.cluster = task_manager, cluster
        super().__init__(
            name,
            env={},  # or variables such as APP_VERSION and WEB_PORT would become its settings
            canonical_url=url,
            broker_session_timeout=settings.seconds("session_timeout"),
            web_enabled=False,
            table_standby_replicas=settings.standbys,
            stream_wait_empty=False,
            topic_allow_declare=False,
            PartitionAssignor=WarmAssignor,
            TableManager=TaskTables,
            Table=TaskTable,
        )
        for topic, changelog in changelogs.items():
            self._follow(topic, changelog)

    def peers(self) -> list[str]:
        """The addresses of the group's other workers."""
        urls = set(self.assignor.tables_metadata()) - {str(self.conf.canonical_url)}
        return sorted(url.rstrip("/") for url in urls)

    def rejoin(self) -> None:
        """Ask the group anew who owns what."""
        consumer: Any = self.consumer
        consumer.rejoin()

    def refresh_metadata(self) -> None:
        """Starts a rebalance if, and only if, the topics' partitions have changed."""
        consumer: Any = self.consumer
        consumer.refresh_metadata()

    async def is_member(self, generation: int) -> bool:
        """Whether the group's coordinator says that `generation` still holds, with this worker."""
        consumer: Any = self.consumer
        return bool(await consumer.is_member(generation))

    async def take_part(self) -> None:
        """Runs until it is cancelled, the group refuses this worker, or Faust crashes."""
        try:
            self.cluster.obstacles.begin(_JOINING, _NO_ASSIGNMENT)
            await self.start()
            await self._stay_in_group()
        finally:
            await self.stop()

    async def _stay_in_group(self) -> None:
        consumer: Any = self.consumer
        obstacles = self.cluster.obstacles
        while not self.crashed:
            if error := await consumer.check_in():
                if refusal := explain_forbidden(error) or self._explain_group(error):
                    raise refusal
                obstacles.note(_JOINING, cause_of(error))
            elif not consumer.has_coordinator:
                obstacles.note(_JOINING, _NO_COORDINATOR)
            elif self.rebalancing or not self.rebalancing_count:
                obstacles.note(_JOINING, _NO_ASSIGNMENT)
            else:
                obstacles.end(_JOINING)
            await asyncio.sleep(_CHECK_IN_SECONDS)
        raise self.crash_reason or RuntimeError("Faust has crashed")

    def _explain_group(self, error: Exception) -> ShiftwatchError | None:
        if isinstance(error, errors.InconsistentGroupProtocolError):
            return ShiftwatchError(
                f"Another program uses the consumer group {self.conf.id!r}. Choose another `app`."
            )
        if isinstance(error, errors.InvalidSessionTimeoutError):
            return ShiftwatchError(
                "Kafka refuses `worker.session_timeout`. Set it between the broker's"
                " group.min.session.timeout.ms and group.max.session.timeout.ms."
            )
        return None

    def _follow(self, name: str, changelog: str) -> None:
        # No acks: offsets are committed in the tasks' transactions, not by Faust.
        topic, log_topic = (
            self.topic(each, schema=_AsDelivered(), acks=False) for each in (name, changelog)
        )
        tasks = self.Table(name, changelog_topic=log_topic)

        async def track(deliveries: faust.StreamT[Delivery]) -> None:
            async for delivery in deliveries:
                try:
                    if task := tasks.data.get(delivery.fetched.partition.partition):
                        await task.take(delivery.fetched)
                except Exception as error:
                    self.task_manager.fail(error)
                delivery.taken.set()

        self.agent(topic, name=name)(track)

    def _new_transport(self) -> BatchTransport:
        return BatchTransport(self.conf.broker_consumer, self)

    async def _on_partitions_revoked(self, revoked: Any) -> None:
        """Tasks go on through a rebalance. Fencing keeps that safe, and most of them come back."""

    def _init_fixups(self) -> list[Any]:
        return []  # Faust's one fix-up starts Django, if the environment names its settings

    def _create_directories(self) -> None:
        """A worker keeps nothing on disk."""
