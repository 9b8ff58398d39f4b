"""What an app's judges have stored, read from outside their tasks."""

from collections.abc import AsyncIterator, Collection, Mapping, Sequence
from contextlib import asynccontextmanager
from typing import NamedTuple

import msgspec
from aiokafka import TopicPartition

from shiftwatch import ShiftwatchError
from shiftwatch_agents.config import Config
from shiftwatch_agents.engine.bucketing import wire
from shiftwatch_agents.engine.bucketing.receiver import SavedMonitor, SumsReceiver, saved_monitors
from shiftwatch_agents.engine.incidents.records import IncidentRecord
from shiftwatch_agents.engine.monitor import Monitor
from shiftwatch_agents.kafka.past_records import PastRecords
from shiftwatch_agents.kafka.records import Records
from shiftwatch_agents.kafka.topics import open_topics
from shiftwatch_agents.worker.stages.own_records import decode_own_records
from shiftwatch_agents.worker.state.changelog import Recovery
from shiftwatch_agents.worker.state.cursor import Cursor
from shiftwatch_agents.worker.topology import all_topics, inputs_of


class StoredJudge(NamedTuple):
    """One partition of a sums topic, as of its last checkpoint."""

    sums: TopicPartition
    source: str
    cursor: Cursor
    monitors: dict[str, SavedMonitor]

    def published(self, monitor: str) -> list[IncidentRecord]:
        """What the incidents topic says is open."""
        records = msgspec.convert(self.cursor.stage or [], list[IncidentRecord])
        return [each for each in records if each.monitor == monitor]


class Judges:
    """Those of all sources that the app has had, whether the config still names them or not."""

    def __init__(self, config: Config, kafka: PastRecords, counts: Mapping[str, int]) -> None:
        self.config, self.kafka, self.counts = config, kafka, counts
        self.sources = {  # by sums topic
            topic: topic.removeprefix(f"{config.app}.").removesuffix(".sums")
            for topic in sorted(counts)
            if topic.endswith(".sums") and f"{topic}.changelog" in counts
        }
        self.partitions = [
            TopicPartition(topic, number)
            for topic in self.sources
            for number in range(min(counts[topic], counts[f"{topic}.changelog"]))
        ]

    def place_of(self, monitor: Monitor) -> TopicPartition:
        """Where the config has it judged."""
        topic = self.config.sums_topic(monitor.config.topic)
        return TopicPartition(topic, wire.partition_of(monitor.name, self.counts.get(topic, 1)))

    async def read(self, sums: TopicPartition) -> StoredJudge:
        """Reads its changelog from the end, only as far back as the last checkpoint."""
        changelog = TopicPartition(f"{sums.topic}.changelog", sums.partition)
        held, read = await self.kafka.held(changelog), list[Records]()
        start, cursor, state = held.stop, None, b""
        while start > held.start and not cursor:
            stop, start = start, max(held.start, start - max(held.stop - start, 16))
            read[:0] = [each async for each in self.kafka.read_all(changelog, range(start, stop))]
            recovery = Recovery(changelog, {})
            for records in read:
                recovery.read(records)
            try:
                cursor, state, _ = recovery.finish()
            except ShiftwatchError:  # its parts may be further back
                if start == held.start:
                    raise
        monitors = dict(saved_monitors(state)) if state else {}
        return StoredJudge(sums, self.sources[sums.topic], cursor or Cursor(0, 0), monitors)

    async def unsaved(
        self, judge: StoredJudge, names: Collection[str]
    ) -> AsyncIterator[tuple[int, wire.Record]]:
        """These monitors' records since the checkpoint, each with its offset."""
        held = await self.kafka.held(judge.sums)
        offsets = range(max(held.start, judge.cursor.checkpoint_offset), held.stop)
        async for records in self.kafka.read_all(judge.sums, offsets):
            decoded = decode_own_records(records, judge.sums, wire.DECODER)
            for offset, record in zip(records.offsets.tolist(), decoded, strict=True):
                if any(name in names for name in wire.monitors_of(record)):
                    yield offset, record

    async def recover(
        self, judge: StoredJudge, monitors: Sequence[Monitor]
    ) -> tuple[SumsReceiver, list[IncidentRecord]]:
        """These monitors at the end of their sums, and their records that are not yet published."""
        receiver, owed = SumsReceiver(monitors, self.config.worker.default_max_wait), []
        for name in receiver.monitors.keys() & judge.monitors.keys():
            receiver.monitors[name].restore(judge.monitors[name])
        async for offset, record in self.unsaved(judge, receiver.monitors):
            found = [each for step in receiver.receive(record) for each in step]
            owed += found if offset >= judge.cursor.output_offset else []
        return receiver, owed


def topics_of(app: str, topics: Collection[str]) -> list[str]:
    """Those of an app such as `<app>.eu` begin alike, and are left out."""
    apps = [each.removesuffix("changes") for each in topics if each.endswith(".changes")]
    others = tuple(each for each in apps if each.startswith(f"{app}.") and each != f"{app}.")
    return [each for each in topics if each.startswith(f"{app}.") and not each.startswith(others)]


@asynccontextmanager
async def open_judges(
    config: Config, kafka: PastRecords | None = None, are_created: bool = False
) -> AsyncIterator[Judges]:
    """It closes `kafka`, too. If the app's topics `are_created`, it waits until all are shown."""
    configured = {*all_topics(config)} - {each.source for each in inputs_of(config).values()}
    async with open_topics(config.kafka) as topics:
        counts = await topics.shown(configured if are_created else set())
    own = sorted({*topics_of(config.app, counts), *configured} & counts.keys())
    kafka = kafka or PastRecords(config.kafka, "shiftwatch-check")
    try:
        await kafka.open(own)
        yield Judges(config, kafka, {topic: counts[topic] for topic in own})
    finally:
        await kafka.close()
