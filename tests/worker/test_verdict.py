"""A worker's own verdict, without a broker."""

import time

import pytest

from shiftwatch_agents.kafka.obstacles import Aim
from shiftwatch_agents.worker.status import doubts
from tests.worker.memory_app import STEP, in_a_loop

SUMS = "app.in.sums"
JUDGED = {"method": "mean", "time": "at", "incidents": {"bucket": "1s"}}


def verdict(worker):
    [family] = [f for f in worker.metrics.registry.collect() if f.name == "shiftwatch_verdict"]
    [name] = [each.labels["verdict"] for each in family.samples if each.value]
    return name


def reasons(worker):
    return [each.why for each in worker.doubts()]


def send(kafka, start, stop):
    times = (start + n / 20 for n in range(round(20 * (stop - start))))
    kafka.produce("in", [("k", {"failed": False, "at": at}) for at in times])


@in_a_loop
async def test_it_is_blind_while_it_recovers_is_behind_is_blocked_or_hears_nothing(kafka, start):
    kafka.produce("in", STEP)
    worker = start()
    assert reasons(worker) == ["a worker is joining its group, or recovering"]
    await worker.until(lambda: worker.lag)
    assert reasons(worker) == ["a worker is behind in reading in"]
    await worker.until(lambda: not worker.lag)
    assert verdict(worker) == "ok"
    kafka.obstacles.begin(Aim("connect"), "no broker answers").since -= 15
    [doubt] = worker.doubts()
    assert doubt.why == "a worker cannot use Kafka: no broker answers"
    assert doubt.since == pytest.approx(time.time() - 15, abs=5) and verdict(worker) == "blind"
    kafka.obstacles.end(Aim("connect"))
    worker.task("in")._moved_at -= 25  # as after a freeze
    assert reasons(worker) == ["a worker makes no progress in in"]
    await worker.until(lambda: verdict(worker) == "ok")


@in_a_loop
async def test_a_monitor_needs_recent_sums_and_records(kafka, start, monkeypatch):
    worker = start(topics=("in", SUMS), **JUDGED)
    await worker.until(lambda: verdict(worker) == "learning")
    send(kafka, time.time() - 40, end := time.time())
    await worker.until(lambda: worker.is_ready and not worker.incidents()["m"].status().is_learning)
    await worker.until(lambda: reasons(worker) == ["the records of m are missing"])
    assert worker.doubts()[0].since == pytest.approx(end, abs=1)
    send(kafka, time.time(), time.time() + 10)
    await worker.until(lambda: verdict(worker) != "blind")

    monkeypatch.setattr(doubts, "_RECENT_SECONDS", 0.5)
    worker.own(SUMS, generation=1)  # and nobody takes the source
    await worker.until(lambda: reasons(worker) == ["the sums of in are not up to date"])
    labels = {"app": "app", "monitor": "m"}
    assert worker.metrics.registry.get_sample_value("shiftwatch_judging_lag_seconds", labels) > 1
