"""A worker goes on from the topics that a released one left, whether it stopped or was killed."""

import base64
import gzip
import json
from collections import Counter
from contextlib import closing
from itertools import groupby
from pathlib import Path

import pytest
from confluent_kafka import Consumer, Producer, TopicPartition

from tests.support import expected
from tests.support.kafka import create_topic, produce, read_all
from tests.support.shops import keyed
from tests.support.worker import Worker, write_config
from tests.worker.released.record import ALL, EVENTS, FIXED, PUBLISHED, SAVED, monitors

RELEASES = ["1a0cd7b"]


def records_of(stored):
    return [tuple(part and base64.b64decode(part) for part in each[1:]) for each in stored]


def transactions_of(stored):
    """A commit marker leaves a gap in the offsets."""
    runs = groupby(enumerate(stored), key=lambda entry: entry[1][0] - entry[0])
    return [records_of(record for _, record in run) for _, run in runs]


def write_transactions(brokers, name, topic, transactions, leaves_open=False):
    producer = Producer({"bootstrap.servers": brokers, "transactional.id": name, "log_level": 0})
    producer.init_transactions(120)
    producer.list_topics(topic, timeout=120)
    for records in transactions:
        producer.begin_transaction()
        for key, value in records:
            producer.produce(topic, value, key)
        producer.flush(120) if leaves_open else producer.commit_transaction(120)


def without_wording(change):
    return {**change, "summary": None}


def put_back(brokers, app, left):
    for end, stored in left["topics"].items():
        topic = f"{app}.{end.replace('in.', f'{app}.')}"
        is_table = end.endswith(("changelog", "estimates"))
        create_topic(brokers, topic, 1, {"cleanup.policy": "compact" if is_table else "delete"})
        if end.endswith("repartition"):  # the cursor points into it
            write_transactions(brokers, app, topic, transactions_of(stored))
            assert [m.offset() for m in read_all(brokers, topic)] == [each[0] for each in stored]
        else:
            produce(brokers, topic, records_of(stored))
    read = zip((app, f"{app}.{app}.repartition"), left["offsets"], strict=True)
    with closing(Consumer({"bootstrap.servers": brokers, "group.id": app})) as consumer:
        offsets = [TopicPartition(topic, 0, *committed) for topic, committed in read]
        consumer.commit(offsets=offsets, asynchronous=False)


@pytest.mark.parametrize("ending", ["stopped", "killed"])
@pytest.mark.parametrize("release", RELEASES)
def test_they_open_whole(release, ending, brokers, name, tmp_path):
    apps = json.loads(gzip.decompress(Path(__file__).with_name(f"{release}.json.gz").read_bytes()))
    saved = PUBLISHED if ending == "stopped" else SAVED
    create_topic(brokers, name, 1)
    # Only the changelog can know the saved events.
    produce(brokers, name, [("gone", "{}")] * saved + keyed(EVENTS[saved:]))
    put_back(brokers, name, apps[ending])
    if ending == "killed":  # in the middle of a checkpoint, whose cursor is still to come
        *rows, _ = transactions_of(apps["stopped"]["topics"]["in.changelog"])[-1]
        assert len(rows) > 3
        write_transactions(brokers, f"{name}.{name}.0", f"{name}.{name}.changelog", [rows], True)
    old = expected.published_changes(brokers, name)
    config = write_config(tmp_path, brokers, name, monitors(name))
    with Worker(config) as worker:
        assert worker.tracked(len(monitors(name)) * (ALL - PUBLISHED)).stop() == 0
    assert "WARNING" not in worker.log and "afresh" not in worker.log

    found = expected.published_estimates(brokers, name)
    wanted = expected.replayed_estimates(config, EVENTS)
    assert {key: each["events"] for key, each in found.items()} == {
        key: each["events"] for key, each in wanted.items()
    }
    assert all(found[key] == each for key, each in wanted.items() if each["monitor"] in FIXED)
    changes = expected.published_changes(brokers, name)
    assert max(Counter(change["id"] for change in changes).values()) == 1
    fixed = [change for change in changes if change["monitor"] in FIXED]
    by_monitor = (expected.replayed_changes(config, EVENTS, "--monitor", each) for each in FIXED)
    replayed = expected.by_id(change for each in by_monitor for change in each)
    assert [*map(without_wording, fixed)] == [*map(without_wording, replayed)]
    assert 0 < sum(change["monitor"] in FIXED for change in old) < len(fixed)
