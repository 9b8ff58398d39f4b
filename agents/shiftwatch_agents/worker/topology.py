"""The topics that an app reads and writes."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from shiftwatch import ShiftwatchError
from shiftwatch_agents.config import Config
from shiftwatch_agents.engine.monitor import Monitor
from shiftwatch_agents.kafka.topics import Topics, TopicSpec, open_topics, require

_MONITORS_A_JUDGE, _MOST_JUDGES = 16, 16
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
    """A topic that tasks read: a source, its repartition or sums topic, or the findings."""

    stage: str  # a key of `stages.STAGES`
    topic: str
    changelog: str
    source: str
    tracked: list[Monitor]  # by its tasks
    passed_on: list[Monitor]  # to `repartition`
    repartition: str
    summed: Sequence[Monitor] = ()  # those with incidents: into `sums`, or out of it
    sums: str = ""
    readers: Sequence[Monitor] = ()  # of calls and deploys


def inputs_of(config: Config) -> dict[str, Input]:
    """Every topic that tasks read, by name."""
    inputs, readers = {}, config.problems.readers if config.problems else []
    for source in dict.fromkeys(each.config.topic for each in (*config.monitors, *readers)):
        monitors = [monitor for monitor in config.monitors if monitor.config.topic == source]
        direct = [each for each in monitors if each.has_changes and not each.is_merged]
        merged = [each for each in monitors if each.has_changes and each.is_merged]
        summed = [each for each in monitors if each.incidents]
        prefix = f"{config.app}.{source}"
        between, sums = f"{prefix}.repartition", config.sums_topic(source)
        inputs[source] = Input(
            "source", source, f"{prefix}.changelog", source, direct, merged, between, summed, sums
        )._replace(readers=[each for each in readers if each.config.topic == source])
        if merged:
            inputs[between] = Input(
                "merge", between, f"{between}.changelog", source, merged, [], ""
            )
        if summed:
            inputs[sums] = Input("incidents", sums, f"{sums}.changelog", source, [], [], "", summed)
    if config.problems:
        topic, first = config.findings_topic, next(iter(inputs))  # whose replication it takes
        inputs[topic] = Input("problems", topic, f"{topic}.changelog", first, [], [], "")
    return inputs


def output_topics(config: Config) -> list[str]:
    """The topics that users read."""
    incidents = [config.incidents_topic] if config.has_incidents else []
    incidents += [config.problems_topic] if config.problems else []
    return [config.changes_topic, config.estimates_topic, config.rejected_topic, *incidents]


def all_topics(config: Config) -> list[str]:
    """The sources, and the app's own topics."""
    inputs = inputs_of(config).values()
    return [*(t for each in inputs for t in (each.topic, each.changelog)), *output_topics(config)]


async def create_missing_topics(config: Config) -> None:
    """Creates the app's own topics. The sources must exist."""
    async with open_topics(config.kafka) as topics:
        await topics.ensure(await own_topics(config, topics))


async def own_topics(config: Config, topics: Topics) -> list[TopicSpec]:
    """The app's own topics, as they are to be created."""
    inputs = inputs_of(config).values()
    existing = await topics.describe()
    sources = require(existing, [each.source for each in inputs])
    widest = max(sources.values())
    replicas = {name: existing[name].replicas for name in sources}
    most = max(replicas.values())
    specs = [
        TopicSpec(config.changes_topic, 1, _LOG, most),
        TopicSpec(config.estimates_topic, widest, _TABLE, most),
        TopicSpec(config.rejected_topic, widest, _LOG, most),
    ]
    if config.has_incidents:
        specs.append(TopicSpec(config.incidents_topic, 1, _LOG, most))
    if config.problems:
        specs.append(TopicSpec(config.problems_topic, 1, _LOG, most))
    for each in inputs:
        usual = _judges_for(each, config) if each.stage == "incidents" else sources[each.source]
        usual = 1 if each.stage == "problems" else usual
        partitions = len(existing[each.topic].partitions) if each.topic in existing else usual
        specs.append(TopicSpec(each.changelog, partitions, _TABLE, replicas[each.source]))
        if each.topic != each.source:
            specs.append(TopicSpec(each.topic, partitions, _LOG, replicas[each.source]))
    return specs


def _judges_for(sums: Input, config: Config) -> int:
    """Topics with as many partitions share their workers, so the app's monitors count, too."""
    wanted = min(len(config.incident_monitors) / _MONITORS_A_JUDGE, len(sums.summed), _MOST_JUDGES)
    return 1 << (math.ceil(wanted) - 1).bit_length()


def check_partitions(read: Input, counts: Mapping[str, int]) -> None:
    """More partitions move keys away from their state, so someone has to agree to that."""
    has, needs = counts[read.changelog], counts[read.topic]
    if 0 < has < needs:
        loss = " Keys that now fall in another partition start afresh." if read.tracked else ""
        raise ShiftwatchError(
            f"The topic {read.topic!r} has {needs} partitions, but its changelog has {has}."
            f" To go on, run `kafka-topics --alter --topic {read.changelog} --partitions {needs}`."
            + loss
        )
