"""A real worker on a topic of every format and codec, while the registry comes and goes."""

import base64
import json
import os

from opentelemetry.exporter.otlp.proto.common.trace_encoder import encode_spans

from tests.inputs.test_envelopes import START, span
from tests.support.kafka import create_topic, produce, read_all
from tests.support.payments import FAILURES, FORMATS, serialiser
from tests.support.secured import PASSWORD
from tests.support.worker import Worker, write_config

CODECS = ["gzip", "snappy", "lz4", "zstd"]
EVENTS = len(FAILURES)
LOGIN = base64.b64encode(f"u:{PASSWORD}".encode()).decode()


def step(key, serialise):
    return [(key, serialise({"merchant": key, "failed": failed})) for failed in FAILURES]


def test_a_record_of_many_spans_is_rejected_once_and_whole(brokers, name, tmp_path):
    create_topic(brokers, name, 1)
    spans = [span("cart", failed, start=START + n * 10**9) for n, failed in enumerate(FAILURES)]
    record = encode_spans([span(""), *spans, span("")]).SerializeToString()
    produce(brokers, name, [("k", record)])
    monitor = {"topic": name, "format": "otlp_spans", "kind": "rate", "value": "status"}
    monitor |= {"match": "ERROR", "key": "resource.service.name", "time": "end_time"}
    with Worker(write_config(tmp_path, brokers, name, {"errors": monitor})) as worker:
        worker.tracked(EVENTS)
    (change,) = [json.loads(message.value()) for message in read_all(brokers, f"{name}.changes")]
    assert (change["key"], change["direction"]) == ("cart", "up")
    assert [message.value() for message in read_all(brokers, f"{name}.rejected")] == [record]


def test_all_give_the_same_change_and_an_outage_only_pauses(brokers, name, registry, tmp_path):
    create_topic(brokers, name, 1)
    for codec in CODECS:
        produce(brokers, name, [*step(codec, json.dumps), (codec, None)], compression_type=codec)
    steps = {each: step(each, serialiser(registry, each)) for each in FORMATS}
    unknown_schema = b"\0\0\0\0\x63\0"
    produce(brokers, name, [("a", unknown_schema), *steps.pop("avro")])
    registry.authorization = f"Basic {LOGIN}"
    config = write_config(
        tmp_path,
        brokers,
        name,
        {"failures": {"topic": name, "kind": "rate", "value": "failed"}},
        schema_registry={"url": registry.url, "username": "u", "password_env": "SECRET"},
    )
    with Worker(config, "--verbose", env=os.environ | {"SECRET": PASSWORD}) as worker:
        worker.tracked(5 * EVENTS)
        registry.failure, reads = (503, b""), len(registry.reads)
        produce(brokers, name, [record for records in steps.values() for record in records])
        worker.wait(lambda: len(registry.reads) > reads + 1)
        assert "Cannot use the schema registry" in worker.log
        assert worker.metric("events_total") == 5 * EVENTS
        registry.failure = None
        worker.tracked(7 * EVENTS)
        assert worker.metric("events_total") == 7 * EVENTS
        assert worker.metric("tombstones_total") == len(CODECS)
    assert PASSWORD not in worker.log and LOGIN not in worker.log

    changes = [json.loads(message.value()) for message in read_all(brokers, f"{name}.changes")]
    assert [change["key"] for change in changes] == CODECS + FORMATS
    assert len({(change["events"], change["before"], change["after"]) for change in changes}) == 1
    (rejected,) = read_all(brokers, f"{name}.rejected")
    assert rejected.value() == unknown_schema
    assert b"undecodable" in dict(rejected.headers()).values()
