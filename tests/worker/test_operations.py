"""What operators do to a running app, on a real broker."""

import asyncio
import re
import signal
import socket
from contextlib import closing
from itertools import islice

import pytest
from click.testing import CliRunner
from confluent_kafka import Consumer, TopicPartition
from confluent_kafka.admin import AdminClient, NewPartitions

from shiftwatch_agents.commands.check.cluster import review_cluster
from shiftwatch_agents.commands.cli import forget
from shiftwatch_agents.config import load_config
from shiftwatch_agents.worker.state.checksums import seal
from tests.support import expected
from tests.support.kafka import create_topic, free_port, produce, read_all
from tests.support.quotas import limit_writes
from tests.support.shops import keyed, payments
from tests.support.worker import Worker, write_config

EVENTS = list(islice(payments(5, shops=3), 6000))


class App:
    """One rate monitor on a topic of one partition."""

    def __init__(self, brokers, name, folder):
        self.brokers, self.name, self.folder = brokers, name, folder
        self.changelog = f"{name}.{name}.changelog"
        self.admin = AdminClient({"bootstrap.servers": brokers})
        self.rate = {"topic": name, "kind": "rate", "value": "failed", "time": "at"}
        self.configure({"failures": self.rate})
        create_topic(brokers, name, 1)

    def configure(self, monitors, **sections):
        self.config = write_config(self.folder, self.brokers, self.name, monitors, **sections)

    def send(self, events):
        produce(self.brokers, self.name, keyed(events))

    def run(self, events_to_track):
        with Worker(self.config) as worker:
            assert worker.said("Ready").tracked(events_to_track).stop() == 0
        return worker

    def refusal(self):
        with Worker(self.config) as worker:
            assert worker.ended() == 1
        assert "Traceback" not in worker.log
        return worker.log

    def reset_offset(self, offset):
        with closing(
            Consumer({"bootstrap.servers": self.brokers, "group.id": self.name})
        ) as client:
            client.commit(offsets=[TopicPartition(self.name, 0, offset)], asynchronous=False)

    def forget(self, *arguments):
        result = CliRunner().invoke(forget.command, [str(self.config), *arguments])
        return result.stdout or str(result.exception)

    def findings(self):
        return asyncio.run(review_cluster(load_config(self.config)))

    def events(self, monitor="failures"):
        estimates = expected.published_estimates(self.brokers, self.name).values()
        return sum(each["events"] for each in estimates if each["monitor"] == monitor)


@pytest.fixture
def app(brokers, name, tmp_path):
    return App(brokers, name, tmp_path)


@pytest.fixture
def used_app(app):
    app.send(EVENTS[:3000])
    app.run(3000)
    return app


def test_editing_monitors_leaves_the_others_alone(app):
    rate = app.rate
    app.configure({"failures": rate, "removed": rate, "method": rate, "tuned": rate})
    app.send(EVENTS[:3000])
    app.run(4 * 3000)
    edited = {
        "method": {**rate, "method": "slwe"},
        "tuned": {**rate, "options": {"min_change": 0.1}},
    }
    app.configure({"added": rate, "failures": rate, **edited})
    app.send(EVENTS[3000:5000])
    assert "method has changed its meaning" in app.run(4 * 2000).log
    counts = {name: app.events(name) for name in ("added", "failures", "removed", *edited)}
    assert counts == {
        "added": 2000,
        "failures": 5000,
        "removed": 3000,
        "method": 2000,
        "tuned": 5000,
    }
    changes = [
        c for c in expected.published_changes(app.brokers, app.name) if c["monitor"] == "failures"
    ]
    assert changes == expected.replayed_changes(app.config, EVENTS[:5000], "--monitor", "failures")
    assert "is still in" in app.forget("failures")
    assert "deleted: 3. Estimates deleted: 3." in app.forget("removed")
    assert "Nothing is stored" in app.forget("removed")
    assert (app.events("removed"), app.events("failures")) == (0, 5000)
    latest = {m.key(): m.value() for m in read_all(app.brokers, app.changelog)}
    assert not any(value for key, value in latest.items() if key.startswith(b"removed\0"))


def test_sighup_reloads_the_config_or_keeps_the_old_one_and_says_why(app):
    def hang_up(words):
        before = worker.log.count(words)
        worker.process.send_signal(signal.SIGHUP)
        worker.wait(lambda: worker.log.count(words) > before)

    def track(events, **counts):
        app.send(events)
        worker.wait(lambda: {name: app.events(name) for name in counts} == counts)

    both = {"failures": app.rate, "added": app.rate}
    with Worker(app.config) as worker, socket.create_server(("127.0.0.1", 0)) as taken:
        worker.said("Ready")
        track(EVENTS[:2000], failures=2000)
        app.configure({"failures": {**app.rate, "kind": "rat"}})
        hang_up("keeps its config")
        app.configure({"failures": {**app.rate, "topic": "absent"}})
        hang_up("keeps its config")
        assert "'rat'" in worker.log and "'absent' does not exist" in worker.log
        assert worker.log.count("Ready") == 1
        app.configure(both, web={"port": taken.getsockname()[1]})  # which shows only at its start
        hang_up("Ready")
        assert re.search("goes back to its former config. Port .* is in use", worker.log)
        track(EVENTS[2000:4000], failures=4000, added=0)
        app.configure(both)
        hang_up("Ready")
        track(EVENTS[4000:], failures=6000, added=2000)
        assert worker.metric("keys", monitor="added") == 3 and worker.stop() == 0
    changes = expected.published_changes(app.brokers, app.name)
    replayed = expected.replayed_changes(app.config, EVENTS, "--monitor", "failures")
    assert [each for each in changes if each["monitor"] == "failures"] == replayed
    assert "WARNING" not in worker.log and "Traceback" not in worker.log


def test_under_a_produce_quota_checkpoints_are_slow_and_the_log_names_it(app):
    limit_writes(app.brokers, app.name, 40_000)
    produce(app.brokers, app.name, [(f"key-{n}", event) for n, event in enumerate(EVENTS)])
    with Worker(app.config) as worker:
        worker.said("has met the quota producer_byte_rate").wait(lambda: app.events() == 6000)
        assert worker.metric("task_restarts_total") == 0


def test_a_key_is_forgotten_while_its_worker_runs(app):
    app.configure({"failures": app.rate}, kafka={"brokers": app.brokers, "compression": "zstd"})
    produce(app.brokers, app.name, [(key, EVENTS[0]) for key in ("a", "ab", b"\xff") for _ in "12"])
    with Worker(app.config) as worker:
        worker.said("Ready").wait(lambda: app.events() == 6)
        assert "deleted: 2. Estimates deleted: 2." in app.forget("failures", "a", "0xff", "none")
        produce(app.brokers, app.name, [("a", EVENTS[1])])
        worker.tracked(7).wait(lambda: app.events() > 2)
        assert worker.metric("keys") == 2 and worker.log.count("Ready") == 1  # with no rebalance
    estimates = expected.published_estimates(app.brokers, app.name)
    assert {each["key"]: each["events"] for each in estimates.values()} == {"a": 1, "ab": 2}


def test_a_standby_takes_over(app):
    app.configure({"failures": app.rate}, worker={"standbys": 1, "checkpoint_every": "500ms"})
    app.send(EVENTS[:3000])
    with Worker(app.config) as owner:
        owner.wait(lambda: app.events() == 3000)
        with Worker(app.config) as spare:
            spare.said("Standing by for 1 partitions")
            assert (owner.metric("keys"), spare.metric("keys")) == (3, 0)
            assert "shiftwatch_standby_lag_records{" in spare.get("/metrics")[1]
            app.send(EVENTS[3000:5000])
            assert owner.tracked(5000).stop() == 0
            app.send(EVENTS[5000:])
            assert spare.tracked(1000).stop() == 0
    assert app.events() == 6000 and "WARNING" not in owner.log + spare.log
    changes = expected.published_changes(app.brokers, app.name)
    assert changes == expected.replayed_changes(app.config, EVENTS)


def test_check_finds_beforehand_what_would_stop_a_worker(app):
    assert app.findings() == []
    create_topic(app.brokers, app.changelog, 1, {"min.insync.replicas": 2})
    kafka = {"brokers": app.brokers, "replication_factor": 2}
    app.configure({"failures": app.rate}, kafka=kafka, worker={"session_timeout": "100ms"})
    expectations = [
        ("Set it from 1000ms", True),
        ("Set cleanup.policy=compact", True),
        ("factor of 1, not 2", False),
        ("min.insync.replicas=2", False),
        ("Kafka refuses to create it", False),
    ]
    for finding, (text, is_fatal) in zip(app.findings(), expectations, strict=True):
        assert text in finding.text and finding.is_fatal == is_fatal


def test_offsets_reset_back_are_refused_and_forward_are_followed(used_app):
    app = used_app
    app.reset_offset(0)
    assert "count those events twice" in app.refusal()
    app.send(EVENTS[3000:])
    app.reset_offset(5000)
    assert "2000 offsets are skipped" in app.run(1000).log
    assert app.events() == 4000


def test_records_that_aged_out_are_counted(used_app):
    app = used_app
    app.send(EVENTS[3000:])
    (deletion,) = app.admin.delete_records([TopicPartition(app.name, 0, 4200)]).values()
    deletion.result()
    with Worker(app.config) as worker:
        assert worker.tracked(1800).metric("missed_records_total") == 1200
        worker.stop()
    assert "1200 records" in worker.log and app.events() == 4800


def test_added_partitions_are_taken_once_the_changelog_has_them_too(app):
    def grow(topic, partitions):
        app.admin.create_partitions([NewPartitions(topic, partitions)])[topic].result()

    app.configure({"failures": app.rate}, worker={"session_timeout": "2s"})
    app.send(EVENTS[:100])
    with Worker(app.config) as worker:
        worker.tracked(100)
        grow(app.changelog, 2)
        grow(app.name, 2)
        produce(app.brokers, app.name, [("new", event, {"partition": 1}) for event in EVENTS[:10]])
        worker.tracked(110)
        grow(app.name, 3)
        assert worker.ended() == 1
    assert f"--topic {app.changelog} --partitions 3" in worker.log
    assert app.events() == 110


def test_a_damaged_or_newer_changelog_record_stops_the_worker(used_app):
    app, key = used_app, b"failures\0shop-1"
    saved = [m.value() for m in read_all(app.brokers, app.changelog) if m.key() == key][-1]
    produce(
        app.brokers, app.changelog, [(key, saved[:200] + bytes([saved[200] ^ 1]) + saved[201:])]
    )
    assert "run `shiftwatch forget CONFIG failures shop-1`" in app.refusal()
    assert "deleted: 1." in app.forget("failures", "shop-1")
    assert "and 2 keys" in app.run(0).log
    produce(app.brokers, app.changelog, [(key, seal(b"\x63" + saved[1:-4]))])
    assert "format 99" in app.refusal()


def test_the_cap_holds_through_a_crash(app):
    """The two partitions race for the keys, and the race must not be run again."""
    app.admin.create_partitions([NewPartitions(app.name, 2)])[app.name].result()
    app.configure(
        {"failures": {**app.rate, "max_keys": 50}},
        worker={"checkpoint_every": "1h", "session_timeout": "6s"},
    )
    ids = [(f"id-{n}", event) for n, event in enumerate(EVENTS[:500])]
    with Worker(app.config) as first:
        for number, part in ((1, ids[:30]), (0, ids[30:])):
            produce(app.brokers, app.name, [(*record, {"partition": number}) for record in part])
            first.tracked(30 if number else 50)
        produce(app.brokers, app.name, [(*ids[0], {"partition": 1}), ("late", EVENTS[0])])
        first.tracked(51).wait(lambda: first.metric("over_cap_events_total") == 451)
        assert first.metric("keys") == 50 and first.log.count("max_keys,") == 1
    app.run(0)
    estimates = expected.published_estimates(app.brokers, app.name)
    assert estimates.keys() == {f"failures/id-{n}" for n in range(50)} and app.events() == 51


def test_a_reject_too_large_for_its_topic_is_cut_short_and_says_so(app):
    topic = f"{app.name}.large"
    create_topic(app.brokers, topic, 1, {"max.message.bytes": 9_000_000})
    create_topic(app.brokers, f"{app.name}.rejected", 1)
    app.configure({"failures": {**app.rate, "topic": topic}})
    noise = b"".join(map(seal, (b"%d" % n for n in range(400_000))))
    produce(app.brokers, topic, [("k", noise), ("k", EVENTS[0])], message_max_bytes=9_000_000)
    assert "max.message.bytes" in app.run(1).log
    (message,) = read_all(app.brokers, f"{app.name}.rejected")
    assert noise.startswith(message.value()) and dict(message.headers())["shiftwatch_truncated"]


def test_a_registry_that_is_down_shows_everywhere_but_asks_for_no_restart(app):
    registry = {"url": f"http://127.0.0.1:{free_port()}"}
    app.configure(
        {"failures": app.rate}, schema_registry=registry, worker={"session_timeout": "2s"}
    )
    with Worker(app.config) as worker:
        assert worker.get("/readyz")[0] == 503
        worker.ready()
        produce(app.brokers, app.name, [("k", b"\0\0\0\0\1\2")])
        worker.said("Cannot decode the records of partition 0")
        assert worker.metric("blocked_seconds", action="decode", topic=app.name) >= 10
        assert worker.metric("consumer_lag_records") == 1
        assert worker.metric("partitions", state="stalled") == 1
        assert worker.get("/healthz")[0] == 200


def test_a_missing_topic_is_named(app):
    app.configure({"failures": {**app.rate, "topic": app.name[:-1]}})
    assert (
        f"does not exist, or this user may not see it. Did you mean {app.name!r}" in app.refusal()
    )


def test_a_changelog_that_would_lose_state_is_refused(app):
    create_topic(app.brokers, app.changelog, 1)
    assert "Set cleanup.policy=compact" in app.refusal()


def test_an_unreachable_broker_is_named(app):
    app.configure({"failures": app.rate}, kafka={"brokers": f"127.0.0.1:{free_port()}"})
    assert "nothing listens there" in app.refusal()


def test_a_busy_port_is_named(app):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        app.configure({"failures": app.rate}, web={"port": taken.getsockname()[1]})
        assert "is in use" in app.refusal()
