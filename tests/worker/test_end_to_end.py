"""Real events through a real broker and worker, read back by another client."""

import json
import signal
from itertools import islice
from pathlib import Path
from types import SimpleNamespace

import jsonschema
import pytest

from shiftwatch_agents.engine.extract import REASONS
from tests.support import expected
from tests.support.kafka import create_topic, produce, read_all
from tests.support.shops import START, keyed, monitors_for, payments
from tests.support.worker import Worker, write_config

SCHEMAS = Path(__file__).parents[2] / "docs" / "schemas"
APP = TOPIC = "whole-path"
GOOD = {"at": START, "failed": 1, "amount": 5, "card": "a", "region": "r0", "till": 0}
BAD = [
    ("shop-1", b"\xff\xfenot JSON", "not_json"),
    ("shop-1", b"", "not_json"),
    ("shop-1", b"[" * 5000, "too_deep"),
    ("shop-1", json.dumps({"at": None}).encode(), "missing_field"),
    ("shop-1", b"[1, 2]", "wrong_type"),
    ("shop-1", b'{"amount": NaN, "failed": NaN, "card": NaN}', "not_finite"),
    (None, b'{"amount": 1, "failed": 1, "card": "a"}', "no_key"),
    ("shop-1", json.dumps({**GOOD, "at": "yesterday"}).encode(), "bad_time"),
    ("shop-1", b"\x00\x00\x00\x00\x07avro", "undecodable"),
    ("shop-1", b"x" * 2_000_000, "not_json"),
]


def schema(name):
    return jsonschema.Draft202012Validator(json.loads((SCHEMAS / f"{name}.json").read_text()))


@pytest.fixture(scope="module")
def run(brokers, tmp_path_factory):
    """Half of the events, Ctrl-C, then bad records and the other half, SIGTERM."""
    config = write_config(tmp_path_factory.mktemp("app"), brokers, APP, monitors_for(TOPIC))
    events = list(islice(payments(7), 30_000))
    create_topic(brokers, TOPIC, 4, {"max.message.bytes": 3_000_000})
    produce(brokers, TOPIC, keyed(events[:15_000]))
    with Worker(config) as first:
        exits = [first.tracked(4 * 15_000).stop(signal.SIGINT)]
    bad = [(key, value, {"headers": {"trace": b"\x01"}}) for key, value, _ in BAD]
    rest = [*bad, ("shop-1", None), *keyed(events[15_000:])]
    produce(brokers, TOPIC, rest, message_max_bytes=3_000_000)
    estimates = expected.replayed_estimates(config, events)
    with Worker(config) as second:
        # The input has stopped, and still every estimate arrives.
        second.tracked(4 * 15_000)
        second.wait(lambda: expected.published_estimates(brokers, APP) == estimates, 60)
        names = ("events_total", "rejected_records_total", "tombstones_total", "late_events_total")
        metrics = {name: second.metric(name) for name in (*names, "consumer_lag_records")}
        exits.append(second.stop())
    return SimpleNamespace(
        config=config, events=events, exits=exits, metrics=metrics, log=first.log + second.log
    )


def test_the_topic_holds_the_changes_of_replay(brokers, run):
    changes = expected.published_changes(brokers, APP)
    assert changes == expected.replayed_changes(run.config, run.events)
    assert {change["monitor"] for change in changes} == set(monitors_for(TOPIC))
    assert {change["type"] for change in changes} == {"change", "silence", "return"}


def test_signals_stop_it_cleanly(run):
    assert run.exits == [0, 0]
    assert "Traceback" not in run.log and "WARNING" not in run.log


def test_metrics_count_each_thing_once(run):
    assert run.metrics == {
        "events_total": 4 * 15_000,
        "rejected_records_total": len(BAD),
        "tombstones_total": 1,
        "late_events_total": 0,
        "consumer_lag_records": 0,
    }


def test_changes_are_cloud_events_true_to_their_schema(brokers, run):
    messages, validator = read_all(brokers, f"{APP}.changes"), schema("change")
    assert messages
    for message in messages:
        change = json.loads(message.value())
        validator.validate(change)
        assert change.keys() == validator.schema["properties"].keys()
        assert {name: value.decode() for name, value in message.headers()} == {
            "ce_specversion": "1.0",
            "ce_id": change["id"],
            "ce_source": f"/shiftwatch/{APP}/{change['monitor']}",
            "ce_type": f"shiftwatch.{change['type']}",
            "ce_subject": change["key"],
            "ce_time": change["detected_at"],
            "content-type": "application/json",
        }


def test_estimates_are_true_to_their_schema(brokers, run):
    estimates, validator = expected.published_estimates(brokers, APP), schema("estimate")
    assert len(estimates) > 24
    for estimate in estimates.values():
        validator.validate(estimate)
        assert estimate.keys() == validator.schema["properties"].keys()


def test_bad_records_are_rejected_whole_and_once(brokers, run):
    validator, found = schema("rejected-headers"), []
    for message in read_all(brokers, f"{APP}.rejected"):
        headers = {name: value.decode() for name, value in message.headers()}
        validator.validate(headers)
        assert headers["trace"] == "\x01"
        key = message.key() and message.key().decode()
        found.append((key, message.value(), headers["shiftwatch_reason"]))
    assert sorted(found, key=repr) == sorted(BAD, key=repr)
    source = {(TOPIC, m.partition(), m.offset(), m.value()) for m in read_all(brokers, TOPIC)}
    assert set(expected.rejected_origins(brokers, APP)) <= source
    assert validator.schema["properties"]["shiftwatch_reason"]["enum"] == list(REASONS)


def test_an_expired_key_leaves_the_changelog_and_the_estimates(brokers, run):
    """Till 11 has no events after the first 8,000."""
    for topic, separator in (
        (f"{APP}.{TOPIC}.repartition.changelog", "\0"),
        (f"{APP}.estimates", "/"),
    ):
        key = f"tills{separator}r0|11".encode()
        values = [message.value() for message in read_all(brokers, topic) if message.key() == key]
        assert values[0] is not None and values[-1] is None
