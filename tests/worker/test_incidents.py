"""Incidents on a real broker: several workers, uneven partitions, and a topic that stops."""

import json
import random
import re
import threading
import time
from contextlib import ExitStack, contextmanager

from tests.support import outages
from tests.support.kafka import create_topic, produce, read_all
from tests.support.outages import MINUTES, OUTAGE, START
from tests.support.worker import Worker, write_config


def published(brokers, app):
    return [json.loads(message.value()) for message in read_all(brokers, f"{app}.incidents")]


def test_workers_that_come_and_go_publish_what_replay_prints(brokers, name, tmp_path):
    timing = {"checkpoint_every": "500ms", "merge_wait": "5s", "session_timeout": "6s"}
    config = write_config(tmp_path, brokers, name, outages.monitors_for(name), worker=timing)
    create_topic(brokers, name, 5)
    events, cut = outages.payments(), (OUTAGE.start + 8) * outages.PER_MINUTE
    partitions = random.Random(0).choices(range(5), [60, 25, 14, 1, 0], k=len(events))
    records = [(e["key"], e, {"partition": n}) for e, n in zip(events, partitions, strict=True)]
    records.insert(cut, ("shop-1", {**events[0], "at": START + 10**7}, {"partition": 0}))
    produce(brokers, name, records[: cut + 1])

    with Worker(config) as first, Worker(config) as second:
        first.wait(lambda: published(brokers, name) and second.metric("partitions"))
        first.wait(lambda: first.metric("incidents_open") + second.metric("incidents_open") == 1)
        judge, other = (first, second) if first.metric("incidents_open") else (second, first)
        judge.kill()
        produce(brokers, name, records[cut + 1 :])
        end = START + 60 * (MINUTES - 1)
        other.wait(lambda: other.metric("incidents_judged_until_seconds") == 2 * end)
        assert other.metric("incident_late_events_total") == other.metric("incidents_open") == 0
        produce(brokers, name, records[:1])
        other.wait(lambda: other.metric("incident_late_events_total", monitor="failures") == 1)
        assert other.stop() == 0

    found = published(brokers, name)
    assert found[-1]["state"] == "resolved" and found == outages.replayed_incidents(config, events)
    messages = read_all(brokers, f"{name}.incidents")
    assert {message.key().decode() for message in messages} == {found[0]["id"]}
    headers = [dict(message.headers()) for message in messages]
    assert len({each["ce_id"] for each in headers}) == len(messages)
    assert headers[0]["ce_type"] == b"shiftwatch.incident.opened"


def test_many_monitors_spread_over_the_workers(brokers, name, tmp_path):
    def judged(worker):
        return set(re.findall(r'judged_until_seconds{.*monitor="(\w+)"', worker.get("/metrics")[1]))

    monitors = {f"m{n}": outages.monitors_for(name)["orders"] for n in range(40)}
    config = write_config(tmp_path, brokers, name, monitors)
    create_topic(brokers, name, 1)
    produce(brokers, name, outages.payments(range(3)))
    with Worker(config) as first, Worker(config) as second:
        first.wait(lambda: judged(first) and judged(second))
        first.wait(lambda: judged(first) ^ judged(second) == monitors.keys())
        assert 14 <= len(judged(first)) <= 26


@contextmanager
def traffic(brokers, topic, history):
    """Fifty events a second, dated as if on time however busy the machine is."""
    stopping, ticks = threading.Event(), [round(50 * (time.time() - history))]

    def flow():
        while not stopping.wait(0.2):
            ticks.append(round(50 * time.time()))
            produce(brokers, topic, [(f"k{n % 4}", {"at": n / 50}) for n in range(*ticks[-2:])])

    thread = threading.Thread(target=flow)
    thread.start()
    try:
        yield
    finally:
        stopping.set()
        thread.join()


def test_a_stopped_worker_is_no_lost_traffic_but_a_stopped_topic_is(brokers, name, tmp_path):
    monitor = {"topic": name, "kind": "volume", "time": "at", "incidents": {"bucket": "1s"}}
    config = write_config(tmp_path, brokers, name, {"flow": monitor}, worker={"merge_wait": "4s"})
    create_topic(brokers, name, 2)

    def catch_up(worker):
        now = time.time()
        worker.wait(lambda: worker.metric("incidents_judged_until_seconds") > now)

    with ExitStack() as workers:
        first = workers.enter_context(Worker(config)).ready()
        with traffic(brokers, name, history=600):
            catch_up(first)
            assert first.stop() == 0
            time.sleep(4)
            catch_up(second := workers.enter_context(Worker(config)))
            assert published(brokers, name) == []
        second.wait(lambda: len({each["id"] for each in published(brokers, name)}) == 2)
    opened = [each for each in published(brokers, name) if each["state"] == "opened"]
    found = sorted((json.dumps(each["scopes"]), each["direction"]) for each in opened)
    assert found == [('[{"records": "missing"}]', "down"), ("[{}]", "down")]
