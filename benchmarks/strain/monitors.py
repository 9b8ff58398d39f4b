"""Hundreds of monitors with incidents on one topic, under a steady load."""

import asyncio
import json
import random
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager
from datetime import datetime
from typing import Any, NamedTuple

import aiohttp
import numpy as np
import psutil
from confluent_kafka import Consumer, Producer, TopicPartition

from benchmarks.strain.workers import running
from benchmarks.worker.rig import Rig
from benchmarks.worker.running import Failed
from tests.support.kafka import wait_until

RATE, BUCKET_SECONDS = 1000, 60  # events a second
_HISTORY_BUCKETS, _KEYS, _TICK_SECONDS, _PROBE_SECONDS = 25, 100, 0.02, 0.1
_CATCHING_UP_SECONDS, _UNSETTLED = 120, ("blind", "learning")
_PROBE = [b'{"status":"approved"}'] * 120 + [b'{"status":"declined"}'] * 40


class Figures(NamedTuple):
    stall: float  # the longest that /healthz took to answer
    changes: np.ndarray  # for each probe, the seconds until a reader had its change
    judged: list[int]  # the monitors on each worker
    lag: float  # of judging, at the end
    cpu: float  # cores, of all workers


def measure(rig: Rig, monitors: int, workers: int, seconds: float) -> Figures:
    """Every monitor tracks every payment. One also sees the probes: new keys that rise at once."""
    topic = rig.create_topic(f"many-{time.time_ns()}")
    incidents = {"by": ["processor"], "bucket": f"{BUCKET_SECONDS}s"}
    rate = {"topic": topic, "kind": "rate", "value": "status", "match": "declined"}
    probed = {**rate, "incidents": incidents}
    others = {f"m{n}": {**probed, "where": {"currency": "EUR"}} for n in range(monitors - 1)}
    with ExitStack() as stack:
        app, started = stack.enter_context(running(rig, {"probed": probed, **others}, workers))
        for each in started:
            each.wait(lambda each=each: each.metric("partitions", state="running"))
        stack.enter_context(payments(rig.brokers, topic, _HISTORY_BUCKETS * BUCKET_SECONDS))
        deadline = time.monotonic() + _CATCHING_UP_SECONDS
        while (status := json.loads(started[0].get("/api/status")[1]))["verdict"] in _UNSETTLED:
            if time.monotonic() > deadline:
                raise Failed(f"The workers do not catch up: {status.get('why', 'still learning')}.")
            time.sleep(2)
        usage = [psutil.Process(each.process.pid) for each in started]
        before = sum(sum(each.cpu_times()[:2]) for each in usage)
        with _probes(rig.brokers, topic, app) as changes:
            stall = asyncio.run(_longest_answer(started, seconds))
            cpu = (sum(sum(each.cpu_times()[:2]) for each in usage) - before) / seconds
        samples = [_samples(each, "judging_lag_seconds") for each in started]
        lag = max(value for values in samples for value in values)
        if any(each.metric("incident_late_events_total") for each in started):
            raise Failed("Events came late, though the producer is prompt.")
        return Figures(stall, np.array(changes), [*map(len, samples)], lag, cpu)


def _samples(worker: Any, name: str) -> list[float]:
    lines = worker.get("/metrics")[1].splitlines()
    return [float(line.split()[-1]) for line in lines if line.startswith(f"shiftwatch_{name}")]


async def _longest_answer(workers: list[Any], seconds: float) -> float:
    async def poll(url: str) -> float:
        longest, end = 0.0, time.monotonic() + seconds
        async with aiohttp.ClientSession() as session:
            while (asked := time.monotonic()) < end:
                async with session.get(f"{url}/healthz"):
                    longest = max(longest, time.monotonic() - asked)
                await asyncio.sleep(_TICK_SECONDS)
        return longest

    return max(await asyncio.gather(*(poll(each.url) for each in workers)))


@contextmanager
def payments(
    brokers: str, topic: str, history: float, rate: int = RATE, thinning: int = 100
) -> Iterator[None]:
    """One in `thinning` of the last `history` seconds at once, and then each when it is due."""

    def send_due(sent: int) -> int:
        for number in range(
            sent, due := int((time.time() - start) * rate), 1 if sent else thinning
        ):
            payment = {
                "status": "declined" if chance.random() < 0.05 else "approved",
                "processor": chance.randrange(10),
                "currency": "EUR",
            }
            stamp, key = int(1000 * (start + number / rate)), f"m{chance.randrange(_KEYS)}"
            producer.produce(topic, json.dumps(payment), key, timestamp=stamp)
        producer.poll(0)
        return due

    settings = {"queue.buffering.max.messages": 0, "log_level": 0}
    producer = Producer({"bootstrap.servers": brokers, **settings})
    chance, start = random.Random(0), time.time() - history
    try:
        with _repeated(send_due, _TICK_SECONDS):
            yield
    finally:
        producer.flush(60)


@contextmanager
def _probes(brokers: str, topic: str, app: str) -> Iterator[list[float]]:
    def send(sent: int) -> int:
        unanswered.add(key := f"probe-{sent}")
        for value in _PROBE:
            producer.produce(topic, value, key)
        producer.poll(0)
        return sent + 1

    def read(_: int) -> int:
        if (message := consumer.poll(0.1)) and not message.error():
            change = json.loads(message.value() or b"")
            if change["key"] in unanswered:
                unanswered.remove(change["key"])
                sent_at = datetime.fromisoformat(change["detected_at"]).timestamp()
                waits.append(time.time() - sent_at)
        return 0

    unanswered, waits = set[str](), list[float]()
    producer = Producer({"bootstrap.servers": brokers})
    consumer = Consumer({"bootstrap.servers": brokers, "group.id": "probes"})
    consumer.assign([TopicPartition(f"{app}.changes", 0, 0)])
    producer.list_topics(topic, 60)
    with closing(consumer), _repeated(read, 0):
        time.sleep(2)  # for the reader to connect
        with _repeated(send, _PROBE_SECONDS):
            yield waits
        producer.flush(60)
        wait_until(lambda: not unanswered)  # the slowest changes count too


@contextmanager
def _repeated(step: Callable[[int], int], pause: float) -> Iterator[None]:
    """In a thread. Each step gets what the last one returned."""

    def repeat() -> None:
        count = 0
        while not stopping.wait(pause):
            count = step(count)

    stopping, thread = threading.Event(), threading.Thread(target=repeat)
    thread.start()
    try:
        yield
    finally:
        stopping.set()
        thread.join()
