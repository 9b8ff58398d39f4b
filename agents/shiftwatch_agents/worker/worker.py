"""Keeps a shard running for each partition that the group assigns to this worker."""

import asyncio
import logging
import time
from collections.abc import Collection, Coroutine, Mapping
from typing import Any

from aiokafka import TopicPartition
from aiokafka.errors import KafkaError

from shiftwatch import ShiftwatchError
from shiftwatch_agents.config import Config
from shiftwatch_agents.decoding import RecordDecoder
from shiftwatch_agents.engine.trackers import Trackers
from shiftwatch_agents.faust_glue.app import WorkerApp
from shiftwatch_agents.faust_glue.transactions import TooLarge
from shiftwatch_agents.kafka.cluster import Cluster, explain_forbidden
from shiftwatch_agents.worker import layout
from shiftwatch_agents.worker.context import Context
from shiftwatch_agents.worker.gauges import Gauges
from shiftwatch_agents.worker.metrics import Metrics
from shiftwatch_agents.worker.notes import read_progress
from shiftwatch_agents.worker.offsets import describe
from shiftwatch_agents.worker.shard import Shard

log = logging.getLogger(__name__)

_BOARD_SECONDS, _BOARD_SECONDS_WHILE_HELD = 0.25, 0.02
_LAST_CHECKPOINT_SECONDS, _STUCK_SECONDS, _LEAVE_SECONDS = 25, 8, 4


class Worker:
    def __init__(self, config: Config) -> None:
        self.config, self.metrics = config, Metrics(config)
        self.shards: dict[TopicPartition, Shard] = {}
        self._inputs = layout.inputs_of(config)
        cluster, decoder = Cluster(config.kafka, config.app), RecordDecoder(config.schema_registry)
        self._context = Context(config, cluster, decoder, self.metrics, self.keys_held)
        self._app: WorkerApp | None = None
        self._runs: dict[Shard, asyncio.Task[None]] = {}
        self._tasks: set[asyncio.Task[None]] = set()
        self._opening: asyncio.Task[None] | None = None
        self._assigned: set[TopicPartition] | None = None
        self._generation = -1
        self._ended = asyncio.get_running_loop().create_future()
        self.metrics.registry.register(Gauges(self))

    @property
    def is_ready(self) -> bool:
        has_all = self._assigned is not None and self._assigned == self.shards.keys()
        return has_all and not any(shard.is_starting for shard in self.shards.values())

    @property
    def lag(self) -> int:
        return sum(shard.lag for shard in self.shards.values())

    def trackers(self, monitor: str) -> list[Trackers]:
        stages = (shard.stage for shard in self.shards.values())
        return [stage.trackers[monitor] for stage in stages if monitor in stage.trackers]

    def keys_held(self, monitor: str) -> int:
        return sum(len(trackers.index) for trackers in self.trackers(monitor))

    def peers(self) -> list[str]:
        return self._app.peers() if self._app else []

    def readers(self, topic: str) -> Mapping[int, Shard]:
        return {at.partition: shard for at, shard in self.shards.items() if at.topic == topic}

    def fail(self, error: BaseException) -> None:
        if not self._ended.done():
            self._ended.set_exception(error)

    def assign(self, partitions: Collection[TopicPartition], generation: int) -> None:
        if self._ended.done():
            return
        self._assigned = {partition for partition in partitions if partition.topic in self._inputs}
        # In a generation that this worker missed, another may have owned any partition.
        kept = self._assigned if generation == self._generation + 1 else set()
        self._generation = generation
        for partition in self.shards.keys() - kept:
            self._runs[self.shards.pop(partition)].cancel()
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
                if read.passed_on:
                    self._spawn(self._follow_other_lanes(read.topic))
            await self._ended
        finally:
            self._ended.cancel()
            await self._shut_down()

    def _topics(self) -> list[str]:
        read = (topic for each in self._inputs.values() for topic in (each.topic, each.changelog))
        return [*read, *layout.output_topics(self.config)]

    async def _count_partitions(self) -> None:
        counts = await self._context.cluster.partition_counts(self._topics())
        for read in self._inputs.values():
            layout.check_partitions(read, counts)
        self._context.partition_counts = counts

    async def _open(self, assigned: set[TopicPartition]) -> None:
        await self._count_partitions()
        for partition in sorted(assigned - self.shards.keys()):
            shard = Shard(self._inputs[partition.topic], partition.partition, self._context)
            self.shards[partition] = shard
            self._runs[shard] = run = self._spawn(self._run_shard(shard))
            run.add_done_callback(lambda _, shard=shard: self._runs.pop(shard))  # type: ignore[misc]
        while not self.is_ready:
            await asyncio.sleep(0.05)
        keys = sum(self.keys_held(monitor.name) for monitor in self.config.monitors)
        log.info("Ready, with %d partitions and %d keys.", len(assigned), keys)

    async def _run_shard(self, shard: Shard) -> None:
        try:
            return await shard.run()
        except TooLarge as error:
            self._cope_with_large(error.topic)
        except KafkaError as error:
            if refusal := explain_forbidden(error):
                raise refusal from None
            message = "Lost hold of %s (%s). It will be recovered from its changelog."
            is_fenced = "Fenced" in repr(error)
            cause = "another worker took it, or its transaction expired" if is_fenced else error
            log.warning(message, describe(shard.partition), cause)
        if self.shards.get(shard.partition) is shard and self._app and not self._ended.done():
            del self.shards[shard.partition]
            self._app.rejoin()
        return None

    def _cope_with_large(self, topic: str) -> None:
        remedy = f"Raise max.message.bytes on the topic {topic!r}."
        if topic != self.config.rejected_topic:
            raise ShiftwatchError(f"Kafka refuses a batch as too large. {remedy}")
        self._context.cuts_large_rejects = True
        self._context.warn_seldom("Large rejected records are cut short from now on. %s", remedy)

    async def _follow_other_lanes(self, topic: str) -> None:
        board, cluster = self._context.boards[topic], self._context.cluster
        while True:
            own = self.readers(topic)
            remote = [n for n in range(self._context.partition_counts[topic]) if n not in own]
            if own and remote:
                for number, (_, note) in (
                    await cluster.committed(self.config.app, topic, remote)
                ).items():
                    if progress := read_progress(note):
                        board[number] = progress
            is_held = remote and any(shard.stage.is_held for shard in own.values())
            await asyncio.sleep(_BOARD_SECONDS_WHILE_HELD if is_held else _BOARD_SECONDS)

    def _spawn(self, work: Coroutine[Any, Any, None]) -> asyncio.Task[None]:
        def ended(task: asyncio.Task[None]) -> None:
            self._tasks.discard(task)
            if not task.cancelled() and (error := task.exception()):
                self.fail(error)

        task = asyncio.create_task(work)
        self._tasks.add(task)
        task.add_done_callback(ended)
        return task

    async def _shut_down(self) -> None:
        if self._opening:
            self._opening.cancel()
        for shard, run in self._runs.items():
            shard.stop()
            if shard.is_starting:
                run.cancel()
        deadline = time.monotonic() + _LAST_CHECKPOINT_SECONDS
        while self._runs:
            is_stuck = all(shard.seconds_still > _STUCK_SECONDS for shard in self._runs)
            if is_stuck or time.monotonic() > deadline:
                log.warning("No last checkpoint was made. The next worker reads a little again.")
                break
            await asyncio.sleep(0.02)
        for task in self._tasks:
            task.cancel()
        if self._tasks:
            await asyncio.wait(self._tasks, timeout=_LEAVE_SECONDS)
        await self._context.cluster.close()
        self._context.decoder.close()
