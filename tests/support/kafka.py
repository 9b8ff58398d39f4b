"""Helpers on confluent-kafka, so that tests see Kafka through another client than the worker's."""

import json
import time
import uuid
from contextlib import closing

from confluent_kafka import (
    OFFSET_BEGINNING,
    Consumer,
    KafkaError,
    KafkaException,
    Producer,
    TopicPartition,
)
from confluent_kafka.admin import AdminClient, NewTopic, OffsetSpec

from shiftwatch_agents.kafka.local import free_port

__all__ = ["create_topic", "free_port", "produce", "read_all", "wait_until"]

TIMEOUT = 120


def wait_until(condition, timeout=TIMEOUT):
    """Call `condition` until it returns something true, and return that."""
    deadline = time.monotonic() + timeout
    pause = 0.02
    while not (result := condition()):
        if time.monotonic() > deadline:
            raise TimeoutError(f"{condition} was still {result!r} after {timeout} s")
        time.sleep(pause)
        pause = min(pause * 1.5, 0.3)
    return result


def create_topic(brokers, topic, partitions=4, config=None, replicas=-1):
    """Create a topic, and return once all its partitions are served."""
    admin = AdminClient({"bootstrap.servers": brokers, "log_level": 2})
    settings = {name: str(value) for name, value in (config or {}).items()}
    new = NewTopic(topic, partitions, replicas, config=settings)
    admin.create_topics([new], request_timeout=TIMEOUT)[topic].result()

    def served():
        ends = {TopicPartition(topic, number): OffsetSpec.latest() for number in range(partitions)}
        answers = admin.list_offsets(ends, request_timeout=5).values()
        return all(answer.exception() is None for answer in answers)

    wait_until(lambda: len(_partitions(admin, topic)) == partitions and served())


def produce(brokers, topic, records, **producer_config):
    """Send records in order, and return once all are acknowledged.

    A record is `(key, value)`, `(key, value, options)` with options of `Producer.produce`
    (`partition`, `timestamp`, `headers`), or a bare value. Bytes, text and None go as they are,
    anything else as JSON. In `producer_config`, underscores stand for dots.
    """
    failures = []
    producer = Producer(
        {
            "bootstrap.servers": brokers,
            "partitioner": "murmur2_random",  # As Java's clients and aiokafka.
            "max.in.flight": 1,
            "log_level": 2,
            "delivery.report.only.error": True,
            "on_delivery": lambda error, _message: error and failures.append(error),
            **{name.replace("_", "."): value for name, value in producer_config.items()},
        }
    )
    # Records queued before the topic's partitions are known wait for the next periodic refresh.
    producer.list_topics(topic, timeout=TIMEOUT)
    for record in records:
        key, value, *options = record if isinstance(record, tuple) else (None, record)
        arguments = {"key": _encoded(key), "value": _encoded(value), **dict(*options)}
        try:
            producer.produce(topic, **arguments)
        except BufferError:
            producer.flush(TIMEOUT)
            producer.produce(topic, **arguments)
    unsent = producer.flush(TIMEOUT)
    assert not unsent and not failures, f"{unsent} records unsent; failures: {failures[:3]}"


def read_all(brokers, topic, starts=None, isolation="read_committed"):
    """The committed messages up to the current end, by partition and offset.

    A topic that does not exist yet has none. `starts` may give each partition's first offset.
    """
    settings = {
        "bootstrap.servers": brokers,
        "group.id": f"reader-{uuid.uuid4().hex}",
        "isolation.level": isolation,
        "enable.auto.commit": False,
        "enable.partition.eof": True,
        "auto.offset.reset": "earliest",
        "fetch.wait.max.ms": 10,
        "log_level": 2,
    }
    messages = []
    deadline = time.monotonic() + TIMEOUT
    with closing(Consumer(settings)) as consumer:
        unfinished = set(_partitions(consumer, topic))
        firsts = {number: (starts or {}).get(number, OFFSET_BEGINNING) for number in unfinished}
        consumer.assign([TopicPartition(topic, *first) for first in firsts.items()])
        while unfinished:
            if time.monotonic() > deadline:
                raise TimeoutError(f"Partitions {unfinished} of {topic} were not read to the end")
            if taken := consumer.consume(10_000, 0.02):
                deadline = time.monotonic() + TIMEOUT  # a long topic is no stuck one
            for message in taken:
                if message.error() is None:
                    if message.partition() in unfinished:
                        messages.append(message)
                elif message.error().code() == KafkaError._PARTITION_EOF:
                    unfinished.discard(message.partition())
                else:
                    raise KafkaException(message.error())
    return sorted(messages, key=lambda message: (message.partition(), message.offset()))


def _partitions(client, topic):
    return client.list_topics(topic, timeout=TIMEOUT).topics[topic].partitions


def _encoded(value):
    return value if value is None or isinstance(value, bytes | str) else json.dumps(value)


def batches_in(file):
    """Of a broker's log segment."""
    log, batches = file.read_bytes(), []
    while log:
        size = 12 + int.from_bytes(log[8:12])
        batches.append(log[:size])
        log = log[size:]
    return batches
