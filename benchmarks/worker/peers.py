"""The programs that Shiftwatch is measured against. Each runs in a process of its own.

Usage: python -m benchmarks.worker.peers PROGRAM BROKERS TOPIC GROUP EVENTS SECONDS
"""

import asyncio
import json
import os
import pickle
import sys
import time
from collections.abc import Callable, Iterator
from typing import Any


class Stopwatch:
    """Runs from the first event; ends the process, without a last checkpoint, when time is up."""

    def __init__(self, events: int, seconds: float) -> None:
        self._most_events, self._most_seconds = events, seconds
        self._events, self._started, self._cpu_started = 0, 0.0, 0.0

    def start(self) -> None:
        self._started, self._cpu_started = time.monotonic(), time.process_time()

    def count(self, events: int = 1) -> None:
        if not self._started:
            self.start()
        self._events += events
        is_late = time.monotonic() - self._started > self._most_seconds
        if is_late or self._events >= self._most_events:
            self.stop()

    def stop(self) -> None:
        spent = time.monotonic() - self._started, time.process_time() - self._cpu_started
        os.write(1, f"\n{json.dumps([self._events, *spent])}".encode())
        os._exit(0)


def quix_streams(
    brokers: str, topic: str, group: str, watch: Stopwatch, values: Any = "json"
) -> None:
    """An ADWIN per key in RocksDB, with a changelog; at least once, which is its default."""
    from quixstreams import Application, State
    from quixstreams.state.rocksdb import RocksDBOptions
    from river.drift import ADWIN

    app = Application(
        brokers,
        consumer_group=group,
        auto_offset_reset="earliest",
        rocksdb_options=RocksDBOptions(dumps=pickle.dumps, loads=pickle.loads),
    )

    def has_changed(payment: dict[str, Any], state: State) -> bool:
        detector = state.get("detector") or ADWIN()
        detector.update(payment["status"] == "declined")
        state.set("detector", detector)
        watch.count()
        return bool(detector.drift_detected)

    payments = app.dataframe(app.topic(topic, value_deserializer=values))
    payments.filter(has_changed, stateful=True).to_topic(app.topic(f"{group}.changes"))
    app.run()


def quix_streams_avro(brokers: str, topic: str, group: str, watch: Stopwatch) -> None:
    """The same, with its own deserialiser for the registry's Avro."""
    from quixstreams.models import SchemaRegistryClientConfig
    from quixstreams.models.serializers.avro import AvroDeserializer

    registry = SchemaRegistryClientConfig(url=os.environ["REGISTRY"])
    values = AvroDeserializer(schema_registry_client_config=registry)
    quix_streams(brokers, topic, group, watch, values)


def counting_loop(brokers: str, topic: str, group: str, watch: Stopwatch) -> None:
    """Counts committed records."""
    for messages in _consumed(brokers, topic, group):
        watch.count(len(messages))


def metrics_loop(brokers: str, topic: str, group: str, watch: Stopwatch) -> None:
    """Parses OTLP metrics, and reads each point's time, attributes and numbers. It keeps none."""
    from opentelemetry.proto.metrics.v1.metrics_pb2 import MetricsData

    def pairs(attributes: Any) -> dict[str, object]:
        return {each.key: each.value.string_value or each.value.int_value for each in attributes}

    for messages in _consumed(brokers, topic, group):
        for message in messages:
            points: list[object] = []
            for resource in MetricsData.FromString(message.value()).resource_metrics:
                host = pairs(resource.resource.attributes)["host.name"]
                for metric in (each for scope in resource.scope_metrics for each in scope.metrics):
                    name, kind = metric.name, metric.WhichOneof("data")
                    for point in getattr(metric, kind).data_points:
                        is_many = kind == "histogram"
                        value = (
                            point.bucket_counts[:] if is_many else point.as_double or point.as_int
                        )
                        points.append(
                            (host, name, point.time_unix_nano, pairs(point.attributes), value)
                        )
            watch.count(len(points))


def _consumed(brokers: str, topic: str, group: str) -> Iterator[list[Any]]:
    """With confluent-kafka, which fetches on a thread of its own."""
    from confluent_kafka import Consumer

    consumer = Consumer(
        {
            "bootstrap.servers": brokers,
            "group.id": group,
            "auto.offset.reset": "earliest",
            "fetch.queue.backoff.ms": 10,  # by default it idles for a second once its queue is full
        }
    )
    consumer.subscribe([topic])
    while True:
        if messages := consumer.consume(1000, 0.1):
            yield messages


def ordinary_faust(brokers: str, topic: str, group: str, watch: Stopwatch) -> None:
    """An ADWIN per key in a table, with a changelog; at least once, which is its default."""
    import faust
    from river.drift import ADWIN

    from benchmarks.worker.load import PARTITIONS

    app = faust.App(group, broker=f"kafka://{brokers}", web_enabled=False)
    changes = app.topic(f"{group}.changes", partitions=PARTITIONS, internal=True)
    detectors = app.Table("detectors", default=ADWIN, partitions=PARTITIONS)
    detectors.value_serializer = "pickle"  # type: ignore[attr-defined]

    @app.agent(app.topic(topic, key_type=str))
    async def track(payments: faust.StreamT[dict[str, Any]]) -> None:
        async for merchant, payment in payments.items():
            detector = detectors[merchant]
            detector.update(payment["status"] == "declined")
            detectors[merchant] = detector
            watch.count()
            if detector.drift_detected:
                await changes.send(key=merchant, value=payment)

    faust.Worker(app, loglevel="warning", quiet=True).execute_from_commandline()


def bare_loop(brokers: str, topic: str, group: str, watch: Stopwatch) -> None:
    """Counts committed records, up to the topic's end."""
    from aiokafka import AIOKafkaConsumer

    async def count() -> None:
        async with AIOKafkaConsumer(
            topic,
            bootstrap_servers=brokers,
            auto_offset_reset="earliest",
            isolation_level="read_committed",
        ) as consumer:
            ends = await consumer.end_offsets(consumer.assignment())
            watch.start()
            while any([await consumer.position(at) < end for at, end in ends.items()]):
                batches = await consumer.getmany(timeout_ms=10)
                watch.count(sum(map(len, batches.values())))
            watch.stop()

    asyncio.run(count())


Peer = Callable[[str, str, str, Stopwatch], None]

if __name__ == "__main__":
    program, *where, events, seconds = sys.argv[1:]
    globals()[program](*where, Stopwatch(int(events), float(seconds)))
