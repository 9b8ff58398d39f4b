"""Keeps a task running for each partition that the group assigns to this worker."""

import asyncio
import logging
import time
from collections.abc import Collection, Coroutine, Mapping
from typing import Any

from aiokafka import TopicPartition
from aiokafka.errors import KafkaError

from shiftwatch import ShiftwatchError
from shiftwatch_agents.config import Config
from shiftwatch_agents.engine.incidents.records import IncidentView
from shiftwatch_agents.engine.tracking.trackers import Trackers
from shiftwatch_agents.inputs.decoding import RecordDecoder
from shiftwatch_agents.kafka.cluster import Cluster, explain_forbidden
from shiftwatch_agents.worker import topology
from shiftwatch_agents.worker.context import Context, MakeTransactions
from shiftwatch_agents.worker.faust_glue.app import WorkerApp
from shiftwatch_agents.worker.faust_glue.transactions import TooLarge, Transactions
from shiftwatch_agents.worker.gauges import Gauges
from shiftwatch_agents.worker.incident_gauges import IncidentGauges
from shiftwatch_agents.worker.metrics import Metrics
from shiftwatch_agents.worker.offset_metadata import read_watermark
from shiftwatch_agents.worker.offsets import describe
from shiftwatch_agents.worker.stages import STAGES
from shiftwatch_agents.worker.task import Task
from shiftwatch_agents.worker.task_states import STARTING

log = logging.getLogger(__name__)

_WATERMARK_SECONDS, _WATERMARK_SECONDS_WHILE_HELD = 0.25, 0.02
_LAST_CHECKPOINT_SECONDS, _STUCK_SECONDS, _LEAVE_SECONDS = 25, 8, 4


class Worker:
    """Starts and ends tasks as the group assigns partitions."""

    def __init__(
        self,
        config: Config,
        cluster: Cluster | None = None,
        make_transactions: MakeTransactions = Transactions,
    ) -> None:
        self.config, self.metrics = config, Metrics(config)
        self.tasks: dict[TopicPartition, Task] = {}
        self._inputs = topology.inputs_of(config)
        cluster = cluster or Cluster(config.kafka, config.app)
        decoder = RecordDecoder(config.schema_registry)
        self._context = Context(
            config, cluster, decoder, self.metrics, self.keys_held, make_transactions
        )
        self._app: WorkerApp | None = None
        self._runs: dict[Task, asyncio.Task[None]] = {}
        self._jobs: set[asyncio.Task[None]] = set()
        self._opening: asyncio.Task[None] | None = None
        self._assigned: set[TopicPartition] | None = None
        self._generation = -1
        self._ended = asyncio.get_running_loop().create_future()
        self.metrics.registry.register(Gauges(self))
        self.metrics.registry.register(IncidentGauges(config.app, self.incidents))

    @property
    def is_ready(self) -> bool:
        """Whether every assigned partition has recovered."""
        has_all = self._assigned is not None and self._assigned == self.tasks.keys()
        return has_all and all(task.is_ready for task in self.tasks.values())

    @property
    def lag(self) -> int:
        """Records of its partitions that it has yet to read."""
        return sum(task.lag for task in self.tasks.values())

    def trackers(self, monitor: str) -> list[Trackers]:
        """The monitor's trackers, one for each partition here that has them."""
        stages = (task.stage for task in self.tasks.values())
        return [stage.trackers[monitor] for stage in stages if monitor in stage.trackers]

    def incidents(self) -> dict[str, IncidentView]:
        """The monitors whose incidents are judged here, and whose state has been recovered."""
        stages = (task.stage for task in self.tasks.values() if task.is_ready)
        return {name: view for stage in stages for name, view in stage.incidents.items()}

    def keys_held(self, monitor: str) -> int:
        """How many of the monitor's keys are here."""
        return sum(len(trackers.index) for trackers in self.trackers(monitor))

    def peers(self) -> list[str]:
        """The addresses of the app's other workers."""
        return self._app.peers() if self._app else []

    def readers(self, topic: str) -> Mapping[int, Task]:
        """The tasks that read `topic` here, by partition."""
        return {at.partition: task for at, task in self.tasks.items() if at.topic == topic}

    def fail(self, error: BaseException) -> None:
        """Makes `run` shut down and raise `error`."""
        if not self._ended.done():
            self._ended.set_exception(error)

    def assign(self, partitions: Collection[TopicPartition], generation: int) -> None:
        """Keeps the tasks whose state is surely current, and starts the others anew."""
        if self._ended.done():
            return
        self._assigned = {partition for partition in partitions if partition.topic in self._inputs}
        # In a generation that this worker missed, another may have owned any partition.
        kept = self._assigned if generation == self._generation + 1 else set()
        self._generation = generation
        for partition in self.tasks.keys() - kept:
            self._runs[self.tasks.pop(partition)].cancel()
        if self._opening:
            self._opening.cancel()
        self._opening = self._spawn(self._open(self._assigned))

    async def run(self, url: str) -> None:
        """Runs until it fails or is cancelled. Either way, it saves what it can."""
        config, cluster = self.config, self._context.cluster
        changelogs = {topic: read.changelog for topic, read in self._inputs.items()}
        session_timeout = config.worker.seconds("session_timeout")
        try:
            await cluster.start(self._topics())
            await self._count_partitions()
            self._app = WorkerApp(
                config.app, changelogs, self, config.kafka, cluster,
                url=url, session_timeout=session_timeout,
            )  # fmt: skip
            self._spawn(self._app.take_part())
            for read in self._inputs.values():
                if read.topic == read.source and (read.passed_on or read.summed):
                    self._spawn(self._follow_other_senders(read.topic))
            await self._ended
        finally:
            self._ended.cancel()
            await self._shut_down()

    def _topics(self) -> list[str]:
        read = (topic for each in self._inputs.values() for topic in (each.topic, each.changelog))
        return [*read, *topology.output_topics(self.config)]

    async def _count_partitions(self) -> None:
        counts = await self._context.cluster.partition_counts(self._topics())
        for read in self._inputs.values():
            topology.check_partitions(read, counts)
        self._context.partition_counts = counts

    async def _open(self, assigned: set[TopicPartition]) -> None:
        await self._count_partitions()
        for partition in sorted(assigned - self.tasks.keys()):
            read = self._inputs[partition.topic]
            task = Task(STAGES[read.stage](read, partition.partition, self._context), self._context)
            self.tasks[partition] = task
            self._runs[task] = run = self._spawn(self._run_task(task))
            run.add_done_callback(lambda _, task=task: self._runs.pop(task))  # type: ignore[misc]
        while not self.is_ready:
            await asyncio.sleep(0.05)
        keys = sum(self.keys_held(monitor.name) for monitor in self.config.monitors)
        log.info("Ready, with %d partitions and %d keys.", len(assigned), keys)

    async def _run_task(self, task: Task) -> None:
        try:
            return await task.run()
        except TooLarge as error:
            self._cope_with_large(error.topic)
        except KafkaError as error:
            if refusal := explain_forbidden(error):
                raise refusal from None
            message = "Lost hold of %s (%s). It will be recovered from its changelog."
            is_fenced = "Fenced" in repr(error)
            cause = "another worker took it, or its transaction expired" if is_fenced else error
            log.warning(message, describe(task.partition), cause)
        if self.tasks.get(task.partition) is task and not self._ended.done():
            del self.tasks[task.partition]
            if self._app:
                self._app.rejoin()
        return None

    def _cope_with_large(self, topic: str) -> None:
        remedy = f"Raise max.message.bytes on the topic {topic!r}."
        if topic != self.config.rejected_topic:
            raise ShiftwatchError(f"Kafka refuses a batch as too large. {remedy}")
        self._context.cuts_large_rejects = True
        self._context.warn_seldom("Large rejected records are cut short from now on. %s", remedy)

    async def _follow_other_senders(self, topic: str) -> None:
        watermarks, cluster = self._context.watermarks[topic], self._context.cluster
        while True:
            own = self.readers(topic)
            remote = [n for n in range(self._context.partition_counts[topic]) if n not in own]
            if own and remote:
                for number, (_, metadata) in (
                    await cluster.committed(self.config.app, topic, remote)
                ).items():
                    if watermark := read_watermark(metadata):
                        watermarks[number] = watermark
            is_held = remote and any(task.stage.is_held for task in own.values())
            await asyncio.sleep(_WATERMARK_SECONDS_WHILE_HELD if is_held else _WATERMARK_SECONDS)

    def _spawn(self, work: Coroutine[Any, Any, None]) -> asyncio.Task[None]:
        def ended(job: asyncio.Task[None]) -> None:
            self._jobs.discard(job)
            if not job.cancelled() and (error := job.exception()):
                self.fail(error)

        job = asyncio.create_task(work)
        self._jobs.add(job)
        job.add_done_callback(ended)
        return job

    async def _shut_down(self) -> None:
        if self._opening:
            self._opening.cancel()
        for task, run in self._runs.items():
            task.stop()
            if task.state in STARTING:
                run.cancel()
        deadline = time.monotonic() + _LAST_CHECKPOINT_SECONDS
        while self._runs:
            is_stuck = all(task.seconds_still > _STUCK_SECONDS for task in self._runs)
            if is_stuck or time.monotonic() > deadline:
                log.warning("No last checkpoint was made. The next worker reads a little again.")
                break
            await asyncio.sleep(0.02)
        for job in self._jobs:
            job.cancel()
        if self._jobs:
            await asyncio.wait(self._jobs, timeout=_LEAVE_SECONDS)
        await self._context.cluster.close()
        self._context.decoder.close()
