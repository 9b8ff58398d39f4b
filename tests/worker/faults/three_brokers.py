"""What only a replicated cluster shows. It takes minutes, so it runs only when it is named:

python do test tests/worker/faults/three_brokers.py
"""

import time
from itertools import islice

import pytest
from confluent_kafka import Producer
from confluent_kafka.admin import AdminClient, NewTopic

from tests.support import expected
from tests.support.kafka import batches_in, create_topic, produce, read_all, wait_until
from tests.support.replicated import replicated_kafka
from tests.support.shops import keyed, monitors_for, payments
from tests.support.worker import Worker, write_config
from tests.worker.faults.load import EAGER_COMPACTION, MAY_LOSE

EVENTS = list(islice(payments(3), 30_400))
PRODUCER_ID = slice(43, 51)  # in a batch


@pytest.fixture(scope="module")
def kafka():
    # Kafka's default, by which a frozen broker stays a leader for nine seconds.
    properties = {"broker.session.timeout.ms": 9000, "log.cleaner.backoff.ms": 500}
    with replicated_kafka(properties=properties) as cluster:
        yield cluster


def configure(folder, kafka, name, **sections):
    monitors = {"failures": monitors_for(name)["failures"]}
    return write_config(folder, kafka.brokers, name, monitors, **sections)


@pytest.mark.parametrize(("setting", "replicas"), [({}, 3), ({"replication_factor": 2}, 2)])
def test_created_topics_get_the_sources_replicas(kafka, name, tmp_path, setting, replicas):
    create_topic(kafka.brokers, name, 2, replicas=3)
    section = {"brokers": kafka.brokers, **setting}
    config = write_config(tmp_path, None, name, monitors_for(name), kafka=section)
    with Worker(config) as worker:
        worker.ready()
    own = {at: p for at, p in kafka.partitions(1).items() if at[0].startswith(f"{name}.")}
    assert len(own) == 11 and {len(each.replicas) for each in own.values()} == {replicas}


@pytest.mark.parametrize("is_running", [True, False])
def test_an_unclean_election_loses_the_last_100_of_30_100(kafka, name, tmp_path, is_running):
    create_topic(kafka.brokers, name, 1, MAY_LOSE, replicas=3)
    produce(kafka.brokers, name, keyed(EVENTS[:30_000]))
    config = configure(tmp_path, kafka, name)
    with Worker(config) as first:
        first.tracked(30_000)
        with kafka.unclean_election(2, [name]):
            produce(kafka.brokers, name, keyed(EVENTS[30_000:30_100]))
            first.tracked(30_100)
            assert is_running or first.stop() == 0
        produce(kafka.brokers, name, keyed(EVENTS[30_100:]))  # past the old position again
        with first if is_running else Worker(config) as worker:
            worker.tracked(30_400 if is_running else 300)
            assert worker.metric("lost_offsets_total", topic=name) == 100
            assert worker.stop() == 0
    assert "lost the 100 offsets from 30000 on" in worker.log
    estimates = expected.published_estimates(kafka.brokers, name).values()
    assert sum(each["events"] for each in estimates) == 30_400
    changes = expected.published_changes(kafka.brokers, name)
    assert len(changes) > 50 and changes == expected.replayed_changes(config, EVENTS)


def test_a_changelog_that_is_cut_to_nothing_is_rebuilt(kafka, name, tmp_path):
    changelog = f"{name}.{name}.changelog"
    settings = MAY_LOSE | {"cleanup.policy": "compact"}
    create_topic(kafka.brokers, name, 1, replicas=3)
    create_topic(kafka.brokers, changelog, 1, settings, replicas=3)
    config = configure(tmp_path, kafka, name)
    with Worker(config) as first:
        first.ready()
        with kafka.unclean_election(2, [changelog]):
            produce(kafka.brokers, name, keyed(EVENTS[:30_000]))
            assert first.tracked(30_000).stop() == 0
    produce(kafka.brokers, name, keyed(EVENTS[30_000:]))
    with Worker(config) as heir:
        assert heir.tracked(400).stop() == 0
    assert "Their state is rebuilt" in heir.log
    estimates = expected.published_estimates(kafka.brokers, name).values()
    assert sum(each["events"] for each in estimates) == 30_400
    changes = expected.published_changes(kafka.brokers, name)
    assert changes == expected.replayed_changes(config, EVENTS)


def test_a_replica_that_was_compacted_before_the_cut_may_lead(kafka, name, tmp_path):
    """It has dropped the cursor and the busy keys, for later records that the cut then takes."""
    changelog, events = f"{name}.{name}.changelog", [{**EVENTS[0], "key": "quiet"}, *EVENTS[1:]]
    create_topic(kafka.brokers, name, 1, replicas=3)
    create_topic(kafka.brokers, changelog, 1, MAY_LOSE | EAGER_COMPACTION, replicas=3)
    config = configure(tmp_path, kafka, name)

    def track(start, stop):
        produce(kafka.brokers, name, keyed(events[start:stop]))
        with Worker(config) as worker:
            assert worker.tracked(stop - start).stop() == 0
        return worker

    def cursors():
        return {m.offset() for m in read_all(kafka.brokers, changelog) if m.key() == b"\0cursor"}

    track(0, 10_000)
    before_the_cut = cursors()
    with kafka.unclean_election(2, [changelog]):
        track(10_000, 20_000)
        track(20_000, 30_000)  # starts a segment, so that the former ones are compacted
        wait_until(lambda: not before_the_cut & cursors())
        time.sleep(2)  # for the follower's cleaner
    kafka.wait_until_in_sync()
    kafka.nodes[2].stop()
    try:
        assert not cursors() and read_all(kafka.brokers, changelog)
        assert "Their state is rebuilt" in track(30_000, len(events)).log
    finally:
        kafka.start()
    estimates = expected.published_estimates(kafka.brokers, name)
    assert estimates == expected.replayed_estimates(config, events, name)
    changes = expected.published_changes(kafka.brokers, name)
    assert changes == expected.replayed_changes(config, events)


@pytest.mark.parametrize("frozen", [1, 2, 3])
def test_only_a_frozen_brokers_partitions_wait(kafka, name, tmp_path, frozen):
    """Each source partition is on one broker alone, so the frozen one's has no other leader."""
    kafka.wait_until_in_sync()
    admin = AdminClient({"bootstrap.servers": kafka.brokers, "log_level": 0})
    admin.create_topics([NewTopic(name, 3, replica_assignment=[[1], [2], [3]])])[name].result()
    del admin
    wait_until(lambda: (name, 2) in kafka.partitions(frozen % 3 + 1))
    section = {"brokers": kafka.brokers, "replication_factor": 3}
    monitors = {"failures": monitors_for(name)["failures"]}
    timing = {"session_timeout": "6s"}
    config = write_config(tmp_path, None, name, monitors, kafka=section, worker=timing)
    awake = kafka.nodes[frozen % 3 + 1].brokers
    others = [("k", e, {"partition": n}) for n in {0, 1, 2} - {frozen - 1} for e in EVENTS[:50]]
    with Worker(config) as worker:
        produce(kafka.brokers, name, others)
        worker.tracked(100)
        with kafka.frozen(frozen):
            began = time.monotonic()
            produce(awake, name, others)
            worker.tracked(200)
            print(f"The other partitions committed after {time.monotonic() - began:.1f} s.")
            # Kafka itself holds replicated writes for nine seconds. The old wait was 45.
            assert time.monotonic() - began < 30
            worker.wait(lambda: worker.metric("partitions", state="stalled"))
            assert worker.get("/healthz")[0] == 200
            assert worker.metric("blocked_seconds", topic=name, partition=str(frozen - 1)) > 10
            assert f"Cannot read partition {frozen - 1} of {name}" in worker.log
        kafka.wait_until_in_sync()
        produce(kafka.brokers, name, [("k", EVENTS[0], {"partition": frozen - 1})])
        worker.tracked(201).wait(lambda: not worker.metric("blocked_seconds"))


def test_no_cursor_comes_between_a_checkpoint_and_its_marker(kafka, name, tmp_path):
    """A cut after such a cursor would leave it, and take the checkpoint that it speaks of."""
    create_topic(kafka.brokers, name, 12, replicas=3)
    kafka.wait_until_in_sync()
    monitors = {"failures": monitors_for(name)["failures"]}
    plain, often = {"brokers": kafka.brokers, "compression": "none"}, {"checkpoint_every": "50ms"}
    with Worker(write_config(tmp_path, None, name, monitors, kafka=plain, worker=often)) as worker:
        worker.ready()
        producer = Producer({"bootstrap.servers": kafka.brokers, "linger.ms": 0})
        for number in range(6000):
            producer.produce(name, b"no JSON, so it gives an output", partition=number % 12)
            time.sleep(0.004)
        assert not producer.flush(60) and worker.stop() == 0
    checkpoints = overtaken = 0
    for file in kafka.nodes[1]._data.glob(f"{name}.{name}.changelog-*/*.log"):
        batches = batches_in(file)
        for at, batch in enumerate(batches):
            if b"\0cursor" in batch and b"\0saving" in batch:
                saver, after = batch[PRODUCER_ID], batches[at + 1 :]
                marker = [each[PRODUCER_ID] for each in after].index(saver)
                checkpoints += 1
                overtaken += any(b"\0cursor" in each for each in after[:marker])
    assert checkpoints > 50 and not overtaken, (checkpoints, overtaken)
