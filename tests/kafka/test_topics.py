"""Topics are created with as many of their settings as the broker takes."""

import asyncio

import pytest

from shiftwatch import ShiftwatchError
from shiftwatch_agents.kafka.connection import KafkaConfig
from shiftwatch_agents.kafka.topics import TopicSpec, open_topics

WISHES = {"cleanup.policy": "compact", "segment.bytes": "1", "segment.ms": "60000", "odd": "1"}


async def create(config, spec):
    async with open_topics(config) as topics:
        await topics.ensure([spec])
        return (await topics.settings([spec.name]))[spec.name]


def test_only_what_is_refused_is_dropped_and_each_gets_a_log_line(brokers, name, caplog):
    settings = asyncio.run(create(KafkaConfig(brokers), TopicSpec(name, 1, WISHES, replicas=3)))
    assert (settings["cleanup.policy"], settings["segment.ms"]) == ("compact", "60000")
    lines = [record.args for record in caplog.records if "Kafka refuses" in record.message]
    causes = {setting: cause for setting, _, cause in lines}
    assert causes.keys() == {"segment.bytes=1", "odd=1", "replication.factor=3"}
    assert "odd" in causes["odd=1"] and "segment.bytes" in causes["segment.bytes=1"]


def test_the_configs_replication_factor_is_never_given_up(brokers, name):
    with pytest.raises(ShiftwatchError, match=r"Correct `kafka\.replication_factor`"):
        asyncio.run(create(KafkaConfig(brokers, replication_factor=3), TopicSpec(name, 1, WISHES)))
