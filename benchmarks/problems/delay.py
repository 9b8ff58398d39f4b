"""How long a live incident's record takes to become a problem's, in a real worker."""

import json
import tempfile
import threading
import time
from pathlib import Path

from confluent_kafka import Consumer, Producer, TopicPartition

from shiftwatch_agents.engine.columns.times import SECOND
from shiftwatch_agents.engine.merge import wire
from shiftwatch_agents.engine.problems.merging import DECODER
from shiftwatch_agents.kafka.local import LocalKafka
from tests.support.kafka import create_topic, read_all
from tests.support.worker import Worker, write_config

_SERVICES, _WARM_UP, _APART = 12, 30, 3  # the last two in seconds


def delays() -> list[list[float]]:
    """Until a reader has the problem: from when it has the incident, and from the judgement."""
    common = {"topic": "spans", "key": "service", "incidents": {"bucket": "1s"}}
    monitors = {
        "errors": {**common, "kind": "rate", "value": "failed"},
        "requests": {**common, "topic": "requests", "kind": "volume"},
    }
    calls = {f"service-{n}": list[str]() for n in range(_SERVICES)}
    problems = {"calls": calls, "deploys": {"topic": "deploys", "name": "version"}}
    with LocalKafka() as kafka, tempfile.TemporaryDirectory() as folder:
        brokers = kafka.brokers
        for topic in ("spans", "requests", "deploys"):
            create_topic(brokers, topic, 2)
        config = write_config(Path(folder), brokers, "app", monitors, problems=problems, worker={})
        with Worker(config).ready():
            (sending := threading.Thread(target=_send, args=[brokers])).start()
            incidents, told = _arrivals(brokers, sending)
        messages = read_all(brokers, "app.problems.findings")
    findings = [wire.decode(each.value(), DECODER) for each in messages[::-1]]
    judged = {record.id: each.sent / SECOND for each in findings for record in each.incidents}
    return [[at - since[id_] for id_, at in told.items()] for since in (incidents, judged)]


def _send(brokers: str) -> None:
    """One service after another begins to fail."""
    producer, start = Producer({"bootstrap.servers": brokers}), time.time()
    for tick in range(20 * (_WARM_UP + _APART * (_SERVICES + 2))):
        time.sleep(max(start + tick / 20 - time.time(), 0))
        for n in range(_SERVICES):
            span = {"service": f"service-{n}", "failed": tick / 20 > _WARM_UP + _APART * n}
            for topic in ("spans", "requests"):
                producer.produce(
                    topic, json.dumps(span), str(n), timestamp=round(1000 * start) + 50 * tick
                )
    producer.flush()


def _arrivals(brokers: str, sending: threading.Thread) -> list[dict[str, float]]:
    """When each incident was first seen in its own topic, and in a problem."""
    topics, seen = ["app.incidents", "app.problems"], [dict[str, float](), dict[str, float]()]
    consumer = Consumer(
        {"bootstrap.servers": brokers, "group.id": "delay", "fetch.wait.max.ms": 10}
    )
    consumer.assign([TopicPartition(topic, 0, 0) for topic in topics])
    while sending.is_alive():
        if (message := consumer.poll(0.1)) and (value := message.value()):
            record = json.loads(value)
            for id_ in record.get("incidents", [record["id"]]):
                seen[topics.index(message.topic() or "")].setdefault(id_, time.time())
    consumer.close()
    return seen
