"""The topics that an app reads and writes."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from shiftwatch import ShiftwatchError
from shiftwatch_agents.config import Config
from shiftwatch_agents.engine.monitor import Monitor
from shiftwatch_agents.kafka.topics import TopicSpec, open_topics

_LARGE_RECORDS = {"max.message.bytes": str(64 * 2**20)}
_LOG = {"cleanup.policy": "delete", **_LARGE_RECORDS}
# Kafka never compacts the newest segment, so small ones keep recovery short.
_TABLE = {
    "cleanup.policy": "compact",
    "segment.bytes": str(64 * 2**20),
    "segment.ms": str(3600 * 1000),
    **_LARGE_RECORDS,
}


class Input(NamedTuple):
    """A topic that tasks read: a source, or the repartition or sums topic of one."""

    stage: str  # a key of `stages.STAGES`
    topic: str
    changelog: str
    source: str
    tracked: list[Monitor]  # by its tasks
    passed_on: list[Monitor]  # to `repartition`
    repartition: str
    summed: Sequence[Monitor] = ()  # those with incidents: into `sums`, or out of it
    sums: str = ""


def inputs_of(config: Config) -> dict[str, Input]:
    """Every topic that tasks read, by name."""
    inputs = {}
    for source in dict.fromkeys(monitor.config.topic for monitor in config.monitors):
        monitors = [monitor for monitor in config.monitors if monitor.config.topic == source]
        direct = [each for each in monitors if each.has_changes and not each.is_merged]
        merged = [each for each in monitors if each.has_changes and each.is_merged]
        summed = [each for each in monitors if each.incidents]
        prefix = f"{config.app}.{source}"
        between, sums = f"{prefix}.repartition", f"{prefix}.sums"
        inputs[source] = Input(
            "source", source, f"{prefix}.changelog", source, direct, merged, between, summed, sums
        )
        if merged:
            inputs[between] = Input(
                "merge", between, f"{between}.changelog", source, merged, [], ""
            )
        if summed:
            inputs[sums] = Input("incidents", sums, f"{sums}.changelog", source, [], [], "", summed)
    return inputs


def output_topics(config: Config) -> list[str]:
    """The topics that users read."""
    incidents = [config.incidents_topic] if config.has_incidents else []
    return [config.changes_topic, config.estimates_topic, config.rejected_topic, *incidents]


async def create_missing_topics(config: Config) -> None:
    """Creates the app's own topics. The sources must exist."""
    inputs = inputs_of(config).values()
    async with open_topics(config.kafka) as topics:
        sources = await topics.require([each.source for each in inputs])
        existing, widest = await topics.partition_counts(), max(sources.values())
        specs = [
            TopicSpec(config.changes_topic, 1, _LOG),
            TopicSpec(config.estimates_topic, widest, _TABLE),
            TopicSpec(config.rejected_topic, widest, _LOG),
        ]
        if config.has_incidents:
            specs.append(TopicSpec(config.incidents_topic, 1, _LOG))
        for each in inputs:
            # One task judges all of a source's sums.
            usual = 1 if each.stage == "incidents" else sources[each.source]
            partitions = existing.get(each.topic, usual)
            specs.append(TopicSpec(each.changelog, partitions, _TABLE))
            if each.topic != each.source:
                specs.append(TopicSpec(each.topic, partitions, _LOG))
        await topics.ensure(specs)


def check_partitions(read: Input, counts: Mapping[str, int]) -> None:
    """More partitions move keys away from their state, so someone has to agree to that."""
    has, needs = counts[read.changelog], counts[read.topic]
    if has < needs:
        loss = " Keys that now fall in another partition start afresh." if read.tracked else ""
        raise ShiftwatchError(
            f"The topic {read.topic!r} has {needs} partitions, but its changelog has {has}."
            f" To go on, run `kafka-topics --alter --topic {read.changelog} --partitions {needs}`."
            + loss
        )
