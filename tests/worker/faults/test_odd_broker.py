"""Workers on a broker of their own, which has odd settings, loses records and goes away."""

import os
from itertools import islice

import pytest
from confluent_kafka.admin import AdminClient

from shiftwatch_agents.kafka.local import LocalKafka
from tests.support import expected
from tests.support.kafka import batches_in, create_topic, produce
from tests.support.shops import keyed, monitors_for, payments
from tests.support.worker import Worker, write_config

EVENTS = list(islice(payments(1, shops=2), 3400))
ODD = {"transaction.max.timeout.ms": 60_000, "auto.create.topics.enable": True}
MARKER_BYTES = 78  # of the batch that ends a transaction
# What Kubernetes and build pipelines set, and Faust would take for its own settings.
CLUTTER = {
    "APP_VERSION": "1.4.2",
    "WEB_PORT": "tcp://127.0.0.1:80",
    "FAUST_WEB_PORT": "tcp://127.0.0.1:80",
    "BROKER_URL": "amqp://127.0.0.1",
    "TIMEZONE": "CET",
}


@pytest.fixture(scope="module")
def kafka(tmp_path_factory):
    folder = tmp_path_factory.mktemp("kafka")
    with LocalKafka(directory=folder, properties=ODD) as broker:
        broker.logs = folder / "kafka-data"
        yield broker


@pytest.fixture
def config(kafka, name, tmp_path):
    kafka.start()
    create_topic(kafka.brokers, name, 1)
    produce(kafka.brokers, name, keyed(EVENTS[:3000]))
    return write_config(tmp_path, kafka.brokers, name, {"failures": monitors_for(name)["failures"]})


def saved_events(kafka, app):
    return sum(each["events"] for each in expected.published_estimates(kafka.brokers, app).values())


def test_a_deleted_source_is_waited_for_and_never_created(kafka, name, config):
    admin = AdminClient({"bootstrap.servers": kafka.brokers})
    config.write_text(config.read_text().replace("checkpoint_every: 500ms", "checkpoint_every: 9s"))
    with Worker(config, env=os.environ | CLUTTER) as worker:
        worker.tracked(3000)
        admin.delete_topics([name])[name].result()
        worker.said("the worker never creates a source")
        worker.wait(lambda: saved_events(kafka, name) == 3000)  # though it has no topic any more
        assert name not in admin.list_topics(timeout=60).topics
        assert worker.metric("blocked_seconds", topic=name) and worker.get("/healthz")[0] == 200
        create_topic(kafka.brokers, name, 1)
        produce(kafka.brokers, name, keyed(EVENTS))  # longer than the old one
        worker.tracked(3000 + len(EVENTS)).wait(lambda: not worker.metric("blocked_seconds"))
        assert worker.stop() == 0
    assert saved_events(kafka, name) == 3000 + len(EVENTS)
    assert "was made anew" in worker.log and "Traceback" not in worker.log


def test_an_idle_heir_mends_the_transactions_whose_markers_are_cut_off(kafka, name, config):
    changelog, changes = f"{name}.{name}.changelog", f"{name}.changes"
    with Worker(config) as first:
        assert first.tracked(3000).stop() == 0
    published = expected.published_changes(kafka.brokers, name)
    with Worker(config) as heir:
        heir.ready()
        kafka.kill()
        for topic in (changelog, changes):
            file = next(kafka.logs.glob(f"{topic}-0/*.log"))
            os.truncate(file, file.stat().st_size - MARKER_BYTES)
        kafka.start()
        heir.wait(lambda: heir.metric("lost_offsets_total", topic=changelog), 60)
        produce(kafka.brokers, name, keyed(EVENTS[3000:]))
        assert heir.tracked(400).stop() == 0
    assert saved_events(kafka, name) == 3400
    found = expected.published_changes(kafka.brokers, name)
    replayed = expected.replayed_changes(config, EVENTS)
    assert published[-1] not in found
    assert [each for each in replayed if each in found or each not in published] == found


def test_a_checkpoint_that_is_committed_without_its_cursor_counts_once(kafka, name, config):
    """As when an election cuts it, and the marker of a later one arrives after the cut."""
    for events, more in ((3000, EVENTS[3000:3100]), (100, EVENTS[3100:])):
        with Worker(config) as worker:
            assert worker.tracked(events).stop() == 0
        produce(kafka.brokers, name, keyed(more))
    kafka.kill()
    file = next(kafka.logs.glob(f"{name}.{name}.changelog-0/*.log"))
    batches = batches_in(file)
    file.write_bytes(b"".join([*batches[:-2], batches[-1]]))
    kafka.start()
    with Worker(config) as heir:
        assert heir.tracked(300).stop() == 0
    assert saved_events(kafka, name) == 3400 and "only a part of a checkpoint" in heir.log
    changes = expected.published_changes(kafka.brokers, name)
    assert changes == expected.replayed_changes(config, EVENTS)


def test_a_crash_that_cuts_the_source_and_the_changelog(kafka, name, config):
    """The broker's files lose their ends, as in a power cut. Last, the broker stays away."""
    changelog = f"{name}.{name}.changelog"
    with Worker(config) as worker:
        worker.tracked(3000).wait(lambda: saved_events(kafka, name) == 3000)
        files = [next(kafka.logs.glob(f"{topic}-0/*.log")) for topic in (name, changelog)]
        sizes = [file.stat().st_size for file in files]
        produce(kafka.brokers, name, keyed(EVENTS[3000:3100]))
        worker.tracked(3100).wait(lambda: saved_events(kafka, name) == 3100)
        kafka.kill()
        for file, size in zip(files, sizes, strict=True):
            os.truncate(file, size)
        kafka.start()
        produce(kafka.brokers, name, keyed(EVENTS[3100:]))  # past the old position again
        worker.tracked(3400).wait(lambda: saved_events(kafka, name) == 3300)
        assert worker.metric("events_total") == 3400
        assert worker.metric("lost_offsets_total", topic=name) >= 100
        assert worker.metric("lost_offsets_total", topic=changelog)
        ids = [change["id"] for change in expected.published_changes(kafka.brokers, name)]
        assert len(ids) == len(set(ids)) > 3
        kafka.kill()
        assert worker.stop() == 0
    assert "lost the 100 offsets from 3000 on" in worker.log and "Traceback" not in worker.log
