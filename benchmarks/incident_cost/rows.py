"""The measurements. Each gives the figures of one round, by name."""

import asyncio
import json
import tempfile
import time
from collections.abc import AsyncIterator, Iterator
from contextlib import AbstractContextManager, asynccontextmanager, contextmanager
from datetime import datetime
from typing import Any, NamedTuple

import psutil
from aiokafka import AIOKafkaClient, AIOKafkaConsumer

from benchmarks.incident_cost.load import BY, Fleet
from benchmarks.worker.rig import Backlog, Rig
from benchmarks.worker.running import Failed
from tests.support.kafka import create_topic, read_all
from tests.support.worker import Worker, write_config

BUCKET_SECONDS = 60
_LIVE_BUCKET, _LIVE_RATE, _LIVE_HISTORY, _OUTAGE_BUCKETS, _OUTAGES = 2, 4000, 200, 3, 6
_LOOK_SECONDS, _SETTLING_SECONDS = 0.25, 20
_MONITOR = {"kind": "rate", "value": "status", "match": "declined"}


class Work(NamedTuple):
    """What one backlog took."""

    seconds: float
    cpu_seconds: float
    resident: list[int]  # the most bytes in each quarter of it


def make_backlog(rig: Rig, keys: int, events: int, rate: int) -> Backlog:
    """`rate` is in events a second of their own time."""

    async def fill() -> int:
        fleet, start = Fleet(keys), time.time() - events / rate - 3600
        async with _client(rig, topic) as client:
            while fleet.sent < events:
                await fleet.send(client, topic, start + fleet.sent / rate)
        return fleet.sent

    topic = rig.create_topic(f"fleet-{keys}-{events}")
    return Backlog(topic, asyncio.run(fill()))


def work_off(rig: Rig, backlog: Backlog, with_incidents: bool) -> Work:
    """From its first event until all are tracked, and their sums are judged."""
    with _worker(rig, backlog.topic, {"by": BY} if with_incidents else False) as (app, worker):
        usage, resident = psutil.Process(worker.process.pid), [0] * 4
        worker.wait(lambda: worker.metric("partitions", state="running"))
        started, cpu = time.monotonic(), sum(usage.cpu_times()[:2])
        while (done := worker.metric("events_total")) < backlog.events or (
            worker.metric("consumer_lag_records") > 100  # senders go on telling of their progress
        ):
            quarter = min(int(4 * done / backlog.events), 3)
            resident[quarter] = max(resident[quarter], usage.memory_info().rss)
            time.sleep(_LOOK_SECONDS)
        work = Work(time.monotonic() - started, sum(usage.cpu_times()[:2]) - cpu, resident)
        if with_incidents and not worker.metric("incidents_judged_until_seconds"):
            raise Failed("No bucket was judged. Give more --events, or a lower --rate.")
        if late := worker.metric("incident_late_events_total"):
            raise Failed(f"In a steady backlog, {late:,.0f} events were late.")
        for message in read_all(rig.brokers, f"{app}.incidents") if with_incidents else ():
            record = json.loads(message.value())
            if record["scopes"] != [{"records": "missing"}]:  # they are, after the backlog's end
                raise Failed(f"A steady backlog led to an incident: {record['summary']}")
    return work


def idle_share(rig: Rig, topics: int, partitions: int) -> float:
    """The share of a core that a worker takes for quiet topics, each with `key` and incidents."""
    names = [f"idle-{time.time_ns()}-{number}" for number in range(topics)]
    for name in names:
        create_topic(rig.brokers, name, partitions)  # which waits until all are served
    settings = {"key": "country", "incidents": {"by": BY}}
    monitors = {name: {**_MONITOR, "topic": name, **settings} for name in names}

    async def fill() -> int:
        fleet = Fleet(10_000)
        async with _client(rig, *names) as client:
            for name in names:
                await fleet.send(client, name, time.time())
        return fleet.sent

    events = asyncio.run(fill())
    with _running(rig, monitors) as (_, worker):
        worker.ready().tracked(events)
        usage = psutil.Process(worker.process.pid)
        time.sleep(_SETTLING_SECONDS)
        return float(usage.cpu_percent(BUCKET_SECONDS)) / 100


def delays(rig: Rig) -> list[float]:
    """For each record of a few live outages, the seconds from its bucket's end to a reader."""
    topic = rig.create_topic(f"live-{time.time_ns()}")
    with _worker(rig, topic, {"by": BY, "bucket": f"{_LIVE_BUCKET}s"}) as (app, worker):
        worker.ready()
        return asyncio.run(_time_outages(rig, topic, app))


async def _time_outages(rig: Rig, topic: str, app: str) -> list[float]:
    fleet, found, live = Fleet(10_000), list[float](), time.time() + 30
    first, spell = live - _LIVE_HISTORY * _LIVE_BUCKET, 5 * _OUTAGE_BUCKETS * _LIVE_BUCKET

    async def read(consumer: AIOKafkaConsumer) -> None:
        async for message in consumer:
            at = datetime.fromisoformat(json.loads(message.value)["at"])
            found.append(time.time() - at.timestamp())

    settings = {"bootstrap_servers": rig.brokers, "isolation_level": "read_committed"}
    async with (
        AIOKafkaConsumer(f"{app}.incidents", **settings) as consumer,
        _client(rig, topic) as client,
    ):
        reading = asyncio.create_task(read(consumer))
        while (due := first + fleet.sent / _LIVE_RATE) < live + _OUTAGES * spell:
            await asyncio.sleep(due - time.time())
            number, into = divmod(due - live, spell)
            is_out = number >= 0 and into < _OUTAGE_BUCKETS * _LIVE_BUCKET
            await fleet.send(client, topic, due, int(number) if is_out else -1)
        reading.cancel()
    if len(found) < _OUTAGES:
        raise Failed(f"{_OUTAGES} outages led to only {len(found)} records.")
    return found


def _worker(rig: Rig, topic: str, incidents: object) -> AbstractContextManager[tuple[str, Any]]:
    return _running(rig, {"failures": {**_MONITOR, "topic": topic, "incidents": incidents}})


@contextmanager
def _running(rig: Rig, monitors: dict[str, Any]) -> Iterator[tuple[str, Any]]:
    with (
        rig.app() as app,
        tempfile.TemporaryDirectory() as folder,
        Worker(write_config(folder, rig.brokers, app, monitors, worker={})) as worker,
    ):
        yield app, worker


@asynccontextmanager
async def _client(rig: Rig, *topics: str) -> AsyncIterator[AIOKafkaClient]:
    client = AIOKafkaClient(bootstrap_servers=rig.brokers)
    try:
        await client.bootstrap()
        await client.set_topics(topics)
        await asyncio.sleep(1)  # a new partition has no leader for a moment
        yield client
    finally:
        await client.close()
