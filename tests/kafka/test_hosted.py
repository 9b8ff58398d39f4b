"""The limits of Event Hubs and MSK Serverless, as settings and in `check`."""

import asyncio
import random

import pytest
from aiokafka import TopicPartition

from shiftwatch_agents.commands.check.hosted import hosted_limits
from shiftwatch_agents.kafka.client import Client
from shiftwatch_agents.kafka.cluster import Cluster
from shiftwatch_agents.kafka.connection import KafkaConfig
from shiftwatch_agents.kafka.refusals import TooLarge
from shiftwatch_agents.kafka.topics import Topics, TopicSpec
from shiftwatch_agents.kafka.transactions import Transactions
from shiftwatch_agents.kafka.written import WriteLog
from tests.kafka.test_topics import create
from tests.support.kafka import create_topic, read_all

EVENT_HUBS = "shop.servicebus.windows.net:9093"
SERVERLESS = "boot-1.c1.kafka-serverless.eu-west-1.amazonaws.com:9098"
TABLE = {"cleanup.policy": "compact", "max.message.bytes": str(2**26)}


def advice(brokers, partitions=4, **settings):
    specs = [TopicSpec(name, partitions, TABLE) for name in "ab"]
    return " ".join(hosted_limits(KafkaConfig(brokers, **settings), specs))


def test_check_says_what_a_hosted_service_needs():
    said = advice(EVENT_HUBS, max_idle="5m")
    assert all(
        f"`kafka.{each}: " in said for each in ("compression", "max_request_bytes", "max_idle")
    )
    assert "needs 128 compacted" in advice(SERVERLESS, 64) and "8388608" in advice(SERVERLESS)
    assert not advice(EVENT_HUBS, compression="gzip", max_request_bytes=1_000_000)
    assert not advice(SERVERLESS, 60, max_request_bytes=2**23)
    assert not advice("localhost", 64)


def test_a_topic_asks_for_no_larger_messages_than_a_request_may_have(brokers, name):
    config = KafkaConfig(brokers, max_request_bytes=2**23)
    assert asyncio.run(create(config, TopicSpec(name, 1, TABLE)))["max.message.bytes"] == "8388608"


def test_an_idle_connection_is_closed_and_made_again(brokers):
    async def scenario():
        config = KafkaConfig(brokers, max_idle="1s")
        client = Client(config, "test")
        await client.bootstrap()
        async with asyncio.timeout(60):
            while any(each.connected() for each in client._conns.values()):
                await asyncio.sleep(0.1)
        await Topics(client, config).describe()
        await client.close()

    asyncio.run(scenario())


def test_a_transaction_keeps_each_request_within_the_limit(brokers, name, produce_requests):
    create_topic(brokers, name, 3)
    noise, partitions = random.Random(1).randbytes, [TopicPartition(name, n) for n in range(3)]

    async def scenario():
        cluster = Cluster(KafkaConfig(brokers, max_request_bytes=1_000_000), "test")
        await cluster.start([name])
        producer = Transactions(cluster, name, partitions[0], WriteLog(cluster), lambda: None)
        await producer.start()
        for partition in partitions:
            await producer.send(partition, [(b"k", noise(400_000), ())])
        await producer.commit()
        with pytest.raises(TooLarge):
            await producer.send(partitions[0], [(b"k", noise(1_000_000), ())])
        await producer.close()
        await cluster.close()

    asyncio.run(scenario())
    assert len(read_all(brokers, name)) == 3
    assert max(sum(map(len, batches)) for batches in produce_requests) < 1_000_000
