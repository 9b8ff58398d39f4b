"""Keys from fields on a real broker: uneven partitions, several workers, several topics."""

import json
import random
import time

from tests.support import expected
from tests.support.kafka import create_topic, produce, read_all
from tests.support.shops import START
from tests.support.worker import Worker, write_config

SHARES = [40, 25, 15, 10, 6, 3, 1, 0]


def step(key, count, start):
    chance = random.Random(count)
    rates = (0.1 if n < count // 2 else 0.6 for n in range(count))
    return [{"key": key, "v": chance.random() < p, "at": start + n} for n, p in enumerate(rates)]


def spread(events):
    partitions = random.Random(0).choices(range(8), SHARES, k=len(events))
    return [(None, e, {"partition": n}) for e, n in zip(events, partitions, strict=True)]


def test_a_spread_step_is_one_change_from_a_backlog_and_live(brokers, name, tmp_path):
    """The backlog is long enough for lanes to be held back, on both workers."""
    rate = {"kind": "rate", "value": "v", "key": "key", "time": "at"}
    rate["options"] = {"false_alarm_every": 10**10}
    monitors = {"wide": {**rate, "topic": name}, "narrow": {**rate, "topic": f"{name}.3"}}
    config = write_config(tmp_path, brokers, name, monitors, worker={"checkpoint_every": "1s"})
    create_topic(brokers, name, 8)
    create_topic(brokers, f"{name}.3", 3)
    backlog, live = step("old", 700_000, START), step("new", 3000, START + 700_000)
    produce(brokers, name, spread(backlog))
    produce(brokers, f"{name}.3", [(str(n), event) for n, event in enumerate(live)])
    with Worker(config) as first, Worker(config) as second:

        def total(metric):
            return first.metric(metric) + second.metric(metric)

        def tracked():
            return sum(e["events"] for e in expected.published_estimates(brokers, name).values())

        first.wait(lambda: tracked() == 703_000 and second.metric("partitions"))
        for start in range(0, len(live), 500):
            produce(brokers, name, spread(live[start : start + 500]))
        first.wait(lambda: tracked() == 706_000)
        assert total("late_events_total") == 0
        produce(brokers, name, [(None, {**backlog[0], "key": "new"})])
        first.wait(lambda: tracked() == 706_001 and total("late_events_total") == 1)
    changes = expected.published_changes(brokers, name)
    assert sorted((c["monitor"], c["key"]) for c in changes) == [
        ("narrow", "new"), ("wide", "new"), ("wide", "old"),
    ]  # fmt: skip
    wide = [change for change in changes if change["monitor"] == "wide"]
    assert wide == expected.replayed_changes(config, backlog + live, "--monitor", "wide")


def test_a_silent_topic_is_reported_without_a_next_event(brokers, name, tmp_path):
    monitors = {"beats": {"topic": name, "kind": "rate", "key": [], "silence": True}}
    create_topic(brokers, name, 2)

    def add_arrival(count):
        now = round(time.time() * 1000)
        produce(brokers, name, [(None, "1", {"timestamp": now - count + n}) for n in range(count)])

    def told():
        return [json.loads(m.value())["type"] for m in read_all(brokers, f"{name}.changes")]

    add_arrival(200)
    with Worker(write_config(tmp_path, brokers, name, monitors)) as worker:
        assert worker.wait(told) == ["silence"]
        add_arrival(5)
        worker.tracked(205)
        assert told() == ["silence", "return"]
