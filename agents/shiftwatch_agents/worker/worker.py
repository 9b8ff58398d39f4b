"""Keeps a task running for each partition that the group assigns to this worker."""

import asyncio
import logging
import time
from collections.abc import Collection, Coroutine, Mapping
from typing import Any

from aiokafka import TopicPartition
from aiokafka.errors import KafkaError

from shiftwatch_agents.config import Config
from shiftwatch_agents.engine.bucketing.snapshot import Snapshot
from shiftwatch_agents.engine.problems.records import ProblemView
from shiftwatch_agents.engine.tracking.trackers import Trackers
from shiftwatch_agents.inputs.decoding import RecordDecoder
from shiftwatch_agents.kafka.cluster import Cluster
from shiftwatch_agents.kafka.refusals import TooLarge
from shiftwatch_agents.kafka.transactions import Transactions
from shiftwatch_agents.web.verdict import Doubt
from shiftwatch_agents.worker import topology
from shiftwatch_agents.worker.context import Context, MakeTransactions
from shiftwatch_agents.worker.faust_glue.app import WorkerApp
from shiftwatch_agents.worker.handover import hand_over
from shiftwatch_agents.worker.lifecycle.failures import Failures
from shiftwatch_agents.worker.lifecycle.stopping import stop_tasks
from shiftwatch_agents.worker.other_senders import follow_other_senders
from shiftwatch_agents.worker.stages import STAGES
from shiftwatch_agents.worker.status import watchdog
from shiftwatch_agents.worker.status.doubts import doubts_of
from shiftwatch_agents.worker.status.gauges import Gauges
from shiftwatch_agents.worker.status.incident_gauges import IncidentGauges, ProblemGauges
from shiftwatch_agents.worker.status.metrics import Metrics
from shiftwatch_agents.worker.task import Task

log = logging.getLogger(__name__)

_LOOK_SECONDS, _LEAVE_SECONDS = 0.05, 4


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
        self.standbys: dict[TopicPartition, Task] = {}
        self.was_ready, self._disturbed_at = False, time.time()
        self._inputs = topology.inputs_of(config)
        cluster = cluster or Cluster(config.kafka, config.app)
        decoder, self.obstacles = RecordDecoder(config.schema_registry), cluster.obstacles
        self._context = Context(
            config, cluster, decoder, self.metrics, self.keys_held, make_transactions
        )
        self._failures = Failures(self._context)
        self._app: WorkerApp | None = None
        self._runs: dict[Task, asyncio.Task[None]] = {}
        self._jobs: set[asyncio.Task[None]] = set()
        self._opening: asyncio.Task[None] | None = None
        self._assigned: set[TopicPartition] | None = None
        self._standing_by: set[TopicPartition] = set()
        self._generation, self._owes_handover = -1, False
        self._ended = asyncio.get_running_loop().create_future()
        self.metrics.registry.register(Gauges(self))
        self.metrics.registry.register(IncidentGauges(config.app, self.incidents))
        self.metrics.registry.register(ProblemGauges(config.app, self.problems))

    @property
    def is_ready(self) -> bool:
        """Whether every assigned partition has recovered."""
        has_all = self._assigned is not None and self._assigned == self.tasks.keys()
        return has_all and all(task.is_ready for task in self.tasks.values())

    @property
    def lag(self) -> int:
        """Records of its partitions that it has yet to read."""
        return sum(task.lag for task in self.tasks.values())

    def doubts(self) -> list[Doubt]:
        """Why it cannot vouch for its part of the app."""
        unready_since = None if self.is_ready else self._disturbed_at
        return list(doubts_of(self._context, self.tasks, unready_since))

    def trackers(self, monitor: str) -> list[Trackers]:
        """The monitor's trackers, one for each partition here that has them."""
        stages = (task.stage for task in self.tasks.values())
        return [stage.trackers[monitor] for stage in stages if monitor in stage.trackers]

    def incidents(self) -> dict[str, Snapshot]:
        """The monitors whose incidents are judged here, and whose state has been recovered."""
        stages = (task.stage for task in self.tasks.values() if task.is_ready)
        return {name: view for stage in stages for name, view in stage.incidents.items()}

    def problems(self) -> ProblemView | None:
        """The app's problems, if they are joined here and their state has been recovered."""
        stages = (task.stage for task in self.tasks.values() if task.is_ready)
        return next((stage.problems for stage in stages if stage.problems), None)

    def keys_held(self, monitor: str) -> int:
        """How many of the monitor's keys are here, standbys aside."""
        return sum(len(trackers.index) for trackers in self.trackers(monitor))

    def peers(self) -> list[str]:
        """The addresses of the app's other workers."""
        return self._app.peers() if self._app else []

    def readers(self, topic: str) -> Mapping[int, Task]:
        """The tasks and standbys of `topic` here, by partition."""
        held = {**self.standbys, **self.tasks}
        return {at.partition: task for at, task in held.items() if at.topic == topic}

    def cold_standbys(self) -> set[TopicPartition]:
        """Those that have yet to catch up. Any thread may ask."""
        return self._standing_by - {at for at, task in self.standbys.copy().items() if task.is_warm}

    def fail(self, error: BaseException) -> None:
        """Makes `run` shut down and raise `error`."""
        if not self._ended.done():
            self._ended.set_exception(error)

    def assign(
        self,
        partitions: Collection[TopicPartition],
        generation: int,
        standbys: Collection[TopicPartition] = (),
    ) -> None:
        """Keeps the tasks whose state is surely current, and starts the others anew."""
        if self._ended.done():
            return
        self._disturbed_at = time.time() if self.is_ready else self._disturbed_at
        self._assigned = {partition for partition in partitions if partition.topic in self._inputs}
        self._standing_by = {at for at in standbys if at.topic in self._inputs} - self._assigned
        # In a generation that this worker missed, another may have owned any partition.
        kept = self._assigned if generation == self._generation + 1 else set()
        self._generation = generation
        for partition in self.tasks.keys() - kept:
            task = self.tasks.pop(partition)
            if task.is_ready and not self._context.cluster.partition_count(partition.topic):
                task.stop()  # its topic is deleted, so no heir could read the last records again
            else:
                self._runs[task].cancel()
        for partition in self.standbys.keys() - self._assigned - self._standing_by:
            self._runs[self.standbys.pop(partition)].cancel()
        if self._opening:
            self._opening.cancel()
        self._opening = self._spawn(self._open(self._assigned))

    async def run(self, url: str) -> None:
        """Runs until it fails or is cancelled. Either way, it saves what it can."""
        config, cluster, inputs = self.config, self._context.cluster, self._inputs
        changelogs = {topic: read.changelog for topic, read in inputs.items()}
        topics, sources = topology.all_topics(config), {read.source for read in inputs.values()}
        try:
            await cluster.start(topics)
            self._app = app = WorkerApp(config.app, changelogs, self, cluster, config.worker, url)
            own = set(topics) - sources
            self._spawn(watchdog.watch_topics(cluster, sources, own, app.refresh_metadata))
            await self._count_partitions()
            self._spawn(app.take_part())
            for read in inputs.values():
                if read.topic == read.source and (read.passed_on or read.summed):
                    self._spawn(follow_other_senders(self._context, read.topic, self.tasks))
            await self._ended
        finally:
            self._ended.cancel()
            await self._shut_down()

    async def _count_partitions(self) -> None:
        cluster, topics = self._context.cluster, topology.all_topics(self.config)
        own = set(topics) - {read.source for read in self._inputs.values()}
        await cluster.refresh()
        while not all(map(cluster.partition_count, own)):  # the watchdog ends this wait
            if self._ended.done():
                await self._ended
            await asyncio.sleep(_LOOK_SECONDS)
        counts = {topic: cluster.partition_count(topic) for topic in topics}
        for read in self._inputs.values():
            topology.check_partitions(read, counts)
        former = self._context.partition_counts
        self._context.partition_counts = {t: n or former.get(t, 1) for t, n in counts.items()}

    async def _open(self, assigned: set[TopicPartition]) -> None:
        former = self._context.partition_counts
        await self._count_partitions()
        for read in self._inputs.values():
            count = self._context.partition_counts[read.topic]
            if read.stage == "incidents" and former.get(read.topic, count) != count:
                self._cancel({read.topic, read.source})  # its monitors have other judges now
                self._owes_handover = True
        if self._owes_handover:  # also if another assignment has cut it short
            await hand_over(self.config, self.obstacles)
            self._owes_handover = False
        for partition in sorted(assigned | self._standing_by):
            self._start(partition)
        was_cold = bool(self.cold_standbys())
        while not self.is_ready:
            await asyncio.sleep(_LOOK_SECONDS)
        self.was_ready = True
        keys = sum(self.keys_held(monitor.name) for monitor in self.config.monitors)
        log.info("Ready, with %d partitions and %d keys.", len(assigned), keys)
        while self.cold_standbys():
            await asyncio.sleep(_LOOK_SECONDS)
        if was_cold:
            log.info("Standing by for %d partitions.", len(self._standing_by))
            total = sum(self._context.partition_counts[topic] for topic in self._inputs)
            if self._app and len(assigned) < total / (len(self.peers()) + 1):
                self._app.rejoin()  # its share has stayed with others while it was cold

    def _cancel(self, topics: set[str]) -> None:
        for held in (self.tasks, self.standbys):
            for partition in [at for at in held if at.topic in topics]:
                self._runs[held.pop(partition)].cancel()

    def _start(self, partition: TopicPartition) -> None:
        """Brings the partition's task into the role that the group has given it."""
        is_standby = partition in self._standing_by
        held = self.standbys if is_standby else self.tasks
        if not is_standby and partition in self.standbys:
            self.tasks[partition] = self.standbys.pop(partition)
            self.tasks[partition].take_over()
        elif partition not in held:
            read = self._inputs[partition.topic]
            stage = STAGES[read.stage](read, partition.partition, self._context)
            task = held[partition] = Task(stage, self._context, is_standby)
            self._runs[task] = run = self._spawn(self._run_task(task))
            run.add_done_callback(lambda _: self._runs.pop(task))

    async def _run_task(self, task: Task) -> None:
        try:
            await task.run()
        except (KafkaError, TooLarge) as error:
            self._disturbed_at = time.time()
            pause = self._failures.pause_after(task.partition, error)
            for held in (self.tasks, self.standbys):
                if held.get(task.partition) is task:
                    del held[task.partition]
            self._spawn(self._resume(task.partition, pause))

    async def _resume(self, partition: TopicPartition, pause: float) -> None:
        """Without a rebalance. But it asks the group first, or it could fence a rightful owner."""
        generation, app = self._generation, self._app
        await asyncio.sleep(pause)
        while app and generation == self._generation and not self._ended.done():
            if await app.is_member(generation) and generation == self._generation:
                if partition in {*(self._assigned or ()), *self._standing_by}:
                    self._start(partition)
                break
            await asyncio.sleep(pause)
        while (task := self.tasks.get(partition)) and not task.has_proved_itself:
            await asyncio.sleep(_LOOK_SECONDS)
            if task is not self.tasks.get(partition) and partition in (self._assigned or ()):
                return  # it has failed again
        self._failures.clear(partition)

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
        await stop_tasks(self._runs, has_heirs=bool(self.peers()))
        for job in self._jobs:
            job.cancel()
        if self._jobs:
            await asyncio.wait(self._jobs, timeout=_LEAVE_SECONDS)
        await self._context.cluster.close()
        self._context.decoder.close()
