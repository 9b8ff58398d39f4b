"""What a worker shows of its troubles, without a broker."""

import asyncio

from aiokafka import TopicPartition

from shiftwatch_agents.kafka.obstacles import Aim
from shiftwatch_agents.kafka.refusals import MustRecover
from shiftwatch_agents.worker import reading
from shiftwatch_agents.worker.lifecycle.failures import Failures
from tests.worker.memory_app import STEP, counted, in_a_loop


def blocked_seconds(worker, action):
    labels = {"app": "app", "topic": "in", "partition": "0", "action": action}
    return worker.metrics.registry.get_sample_value("shiftwatch_blocked_seconds", labels)


@in_a_loop
async def test_only_a_stall_without_an_outside_cause_asks_for_a_restart(kafka, start):
    worker = start()
    await worker.until(lambda: worker.is_ready)
    task = worker.task("in")
    task._moved_at -= 60  # no answer has come for a minute, though it knows of no lag
    assert task.health == "stalled"
    kafka.obstacles.begin(Aim("read", task.partition), "no leader").since -= 60
    assert task.health == "blocked" and blocked_seconds(worker, "read") >= 60
    kafka.obstacles.end(Aim("read", task.partition))
    await worker.until(lambda: task.health == "running")
    assert blocked_seconds(worker, "read") is None


@in_a_loop
async def test_a_transaction_that_stays_open_is_an_obstacle(kafka, start, monkeypatch):
    monkeypatch.setattr(reading, "_USUAL_TRANSACTION_SECONDS", 0)
    worker = start()
    await worker.until(lambda: worker.is_ready)
    task = worker.task("in")
    await asyncio.sleep(0.02)
    task.observe(kafka.answer(task.partition, 0)._replace(written=5))
    (obstacle,) = kafka.obstacles.lasting(0).values()
    assert "at offset 0 of partition 0 of in stays open" in obstacle.cause
    kafka.produce("in", STEP[:5])
    await worker.until(lambda: not kafka.obstacles.lasting(0))


@in_a_loop
async def test_a_task_that_keeps_failing_backs_off(kafka, start):
    worker, partition = start(), TopicPartition("in", 0)
    failures = Failures(worker._context)
    pauses = [failures.pause_after(partition, MustRecover("fenced")) for _ in range(10)]
    assert pauses[:3] == [0.2, 0.4, 0.8] and pauses[-2:] == [30, 30]
    assert counted(worker, "task_restarts", topic="in") == 10
    assert kafka.obstacles.lasting(0)[Aim("resume", partition)].cause == "fenced"
