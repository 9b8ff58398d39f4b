"""`replay --since` on a real topic."""

import json
import time

import numpy as np
import pytest
from confluent_kafka import TopicPartition
from confluent_kafka.admin import AdminClient

from shiftwatch_agents.engine.columns.times import NO_TIME
from shiftwatch_agents.inputs.topics import merging
from tests.support.kafka import create_topic, free_port, produce, read_all
from tests.support.outages import START, monitors_for, payments, run, write_events
from tests.support.worker import Worker, write_config

EVENTS, LONG_AGO = payments(), "2023-11-01"


@pytest.fixture(scope="module")
def topic(brokers):
    """One partition is far larger than the others, and one is empty."""
    topic = f"backtest-{free_port()}"
    create_topic(brokers, topic, config={"retention.ms": -1})
    places = [
        {"partition": max(n % 8 - 5, 0), "timestamp": int(e["at"] * 1000)}
        for n, e in enumerate(EVENTS)
    ]
    records = [(each["key"], each, place) for each, place in zip(EVENTS, places, strict=True)]
    produce(brokers, topic, [*records, ("gone", None, places[-1]), ("k", b"{", places[-1])])
    return topic


def backtest(config, since, *flags):
    result = run("replay", "--config", config, "--since", since, "--json", *flags)
    assert result.exit_code == 0, result.stderr
    return [json.loads(line) for line in result.stdout.splitlines()], result.stderr


def test_it_finds_what_a_worker_does_and_leaves_no_trace(
    brokers, topic, name, tmp_path, monkeypatch
):
    monkeypatch.setattr(merging, "BLOCK_ROWS", 3000)
    config, report = write_config(tmp_path, brokers, name, monitors_for(topic)), tmp_path / "r.html"
    found, said = backtest(config, LONG_AGO, "--incidents", "--report", report)
    assert found[0]["scopes"] == [{"bank": "east"}] and found[-1]["state"] == "resolved"
    assert found[0]["id"] in report.read_text()
    assert "its records begin at 2023-11-15T00:00:00Z" in said and "It has no older ones" in said
    assert f"Skipped 1 of {len(EVENTS) + 1:,} records" in said
    assert f"the record is not JSON (partition 2 of {topic})" in said
    admin = AdminClient({"bootstrap.servers": brokers})
    assert not [each for each in admin.list_topics().topics if each.startswith(name)]
    assert name not in [each.group_id for each in admin.list_consumer_groups().result().valid]

    with Worker(config) as worker:
        published = worker.wait(
            lambda: len(seen := read_all(brokers, f"{name}.incidents")) >= len(found) and seen
        )
    assert [json.loads(each.value()) for each in published][: len(found)] == found


def test_its_changes_are_those_of_the_file(brokers, topic, name, tmp_path):
    monitor = {"topic": topic, "kind": "rate", "value": "failed", "key": "bank"}
    config = write_config(tmp_path, brokers, name, {"m": monitor})
    file = write_events(tmp_path / "events", EVENTS)
    of_file = run("replay", file, "--config", config, "--time", "at", "--json").stdout.splitlines()
    assert backtest(config, LONG_AGO)[0] == list(map(json.loads, of_file)) != []


def test_it_starts_where_it_is_told_to(brokers, topic, name, tmp_path):
    config = write_config(tmp_path, brokers, name, monitors_for(topic))
    found, said = backtest(config, "2023-11-15T05:00Z", "--incidents", "--monitor", "failures")
    assert not found and "in 7,200 events" in said and "less than was asked" not in said
    minutes = round((time.time() - START) / 60) - 340
    assert "failures: 0 incidents in 2," in backtest(config, f"{minutes}m", "--incidents")[1]


def test_it_says_what_retention_has_taken(brokers, name, tmp_path):
    create_topic(brokers, name, 2)
    config = write_config(tmp_path, brokers, name, {"m": {"topic": name, "kind": "volume"}})
    empty = run("replay", "--config", config, "--since", "7d")
    assert empty.exit_code == 1 and f"{name} has no records since" in empty.stderr
    hours = [{"timestamp": int(time.time() - 3600 * (100 - n)) * 1000} for n in range(100)]
    produce(brokers, name, [("k", 1, at | {"partition": p}) for at in hours for p in range(2)])
    admin = AdminClient({"bootstrap.servers": brokers})
    cuts = [TopicPartition(name, 0, 28), TopicPartition(name, 1, 50)]
    for answer in admin.delete_records(cuts).values():
        answer.result()
    said = backtest(config, "7d")[1]
    assert "3 days ago, not 7 days. Older ones were deleted" in said
    assert "some partitions" in said and "in 122 events" in said


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--since", LONG_AGO], "No record of TOPIC can be used:\n  offset 0: 'faild' is missing"),
        (["--since", "7"], "neither a span such as 7d nor a time"),
        (["--since", "7d", "--header", "0"], "--header is for a file"),
        (["--since", "7d", "file.csv"], "Give either a FILE, or"),
        ([], "Give either a FILE, or"),
    ],
)
def test_a_mistake_is_named(brokers, topic, name, tmp_path, flags, message):
    monitors = {"m": {"topic": topic, "kind": "rate", "value": "faild"}}
    result = run("replay", "--config", write_config(tmp_path, brokers, name, monitors), *flags)
    assert result.exit_code and message.replace("TOPIC", topic) in result.stderr


def test_the_merge_is_in_order_despite_disorder_and_wrong_times(monkeypatch):
    monkeypatch.setattr(merging, "BLOCK_ROWS", 50)
    dice, fetches = np.random.default_rng(0), {}
    for partition, count in enumerate([20_000, 3000, 10]):
        origins = np.zeros(count, merging.ORIGIN)
        origins["time"] = np.linspace(10**4, 10**6, count) + dice.integers(0, 500, count)
        origins["time"][7::50], origins["time"][8::50] = NO_TIME, 2**50
        fetches[partition] = [origins[start : start + 100] for start in range(0, count, 100)]
    merge, blocks, held = merging.TimeMerge(list(fetches), 2 * 10**6), [], []
    while (partition := merge.wanted) is not None:
        merge.add(partition, merging.TopicRows(fetches[partition].pop(0), {}))
        if not fetches[partition]:
            merge.end(partition)
        blocks += [rows.origins["time"] for rows in merge.ready()]
        held.append(23_010 - sum(map(len, blocks)) - 100 * sum(map(len, fetches.values())))
    times = np.concatenate(blocks)
    assert len(times) == 23_010 and max(held) < 1000
    assert (np.diff(times[(times != NO_TIME) & (times < 2**50)]) >= 0).all()
    assert times[-1] < 2**50  # it stayed among its neighbours
