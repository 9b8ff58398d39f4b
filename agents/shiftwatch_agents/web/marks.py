"""Sends a person's word on incidents to their judges. The command `mark` does so too."""

from collections import defaultdict
from collections.abc import Mapping

from aiokafka import TopicPartition

from shiftwatch import ShiftwatchError
from shiftwatch_agents.config import Config
from shiftwatch_agents.engine.bucketing.marks import Verdict
from shiftwatch_agents.engine.bucketing.wire import Marking, partition_of
from shiftwatch_agents.engine.merge.wire import encode
from shiftwatch_agents.kafka.batches import Outgoing, batches_of
from shiftwatch_agents.kafka.past_records import open_past
from shiftwatch_agents.kafka.writing import write_whole


async def send_mark(config: Config, incidents: Mapping[str, str], mark: Verdict) -> None:
    """`incidents` has each one's monitor, by id. It returns once Kafka has all, or raises."""
    topics = {m.name: config.sums_topic(m.config.topic) for m in config.monitors if m.incidents}
    if gone := sorted({*incidents.values()} - topics.keys()):
        raise ShiftwatchError(f"The config no longer has a monitor {gone[0]!r} with incidents.")
    async with open_past(config.kafka, sorted({topics[m] for m in incidents.values()})) as kafka:
        records: dict[TopicPartition, list[Outgoing]] = defaultdict(list)
        for id_, monitor in incidents.items():
            topic = topics[monitor]
            judge = TopicPartition(topic, partition_of(monitor, kafka.partition_count(topic)))
            records[judge].append((None, encode(Marking(monitor, id_, mark)), ()))
        batches = {at: [*batches_of(own, config.kafka.compression)] for at, own in records.items()}
        await kafka.in_time(min(batches), write_whole(kafka, [f"{config.app}.marks"], batches))
