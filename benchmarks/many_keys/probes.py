"""Times changes under a steady load.

A key among a million gets two events a minute, and so hardly ever changes. So probes go with the
load: new keys whose whole history, with a sharp rise at its end, comes in one batch.
"""

import asyncio
import itertools
import json
import time
import uuid
from collections.abc import Callable
from datetime import datetime

from aiokafka import AIOKafkaConsumer, AIOKafkaProducer

from benchmarks.worker import load
from benchmarks.worker.running import Failed

_PROBES_PER_SECOND = 19  # out of step with the load's batches
_HISTORY = [b'{"status":"approved"}'] * 120 + [b'{"status":"declined"}'] * 40
_WARM_UP_SECONDS, _LAST_CHANGE_SECONDS, _FOR_EVER = 3, 120, 10**6


async def time_changes(
    brokers: str, topic: str, app: str, keys: int, rate: int, meanwhile: Callable[[], object]
) -> list[float]:
    """For each probe sent while `meanwhile` runs, the seconds until a reader has its change."""
    unanswered, waits, prefix = set[str](), list[float](), uuid.uuid4().hex[:6]

    async def probe(producer: AIOKafkaProducer) -> None:
        started = time.time()
        for number in itertools.count():
            due, key = started + number / _PROBES_PER_SECOND, f"probe-{prefix}-{number}"
            await asyncio.sleep(due - time.time())
            batch = producer.create_batch()
            for value in _HISTORY:  # stamped when it is due, so a late send counts as latency
                batch.append(timestamp=int(due * 1000), key=key.encode(), value=value)
            unanswered.add(key)
            await producer.send_batch(batch, topic, partition=number % load.PARTITIONS)

    async def read(consumer: AIOKafkaConsumer) -> None:
        async for record in consumer:
            if (change := json.loads(record.value))["key"] in unanswered:
                unanswered.remove(change["key"])
                waits.append(
                    time.time() - datetime.fromisoformat(change["detected_at"]).timestamp()
                )

    reading = {"auto_offset_reset": "earliest", "isolation_level": "read_committed"}
    async with (
        AIOKafkaConsumer(f"{app}.changes", bootstrap_servers=brokers, **reading) as consumer,
        AIOKafkaProducer(bootstrap_servers=brokers) as producer,
        asyncio.TaskGroup() as group,
    ):
        jobs = [load.pace(brokers, topic, keys, rate, _FOR_EVER), read(consumer)]
        running = list(map(group.create_task, jobs))
        await asyncio.sleep(_WARM_UP_SECONDS)
        probing = group.create_task(probe(producer))
        await asyncio.to_thread(meanwhile)
        probing.cancel()
        deadline = time.monotonic() + _LAST_CHANGE_SECONDS
        while unanswered and time.monotonic() < deadline:  # the slowest changes count too
            await asyncio.sleep(0.1)
        for job in running:
            job.cancel()
    if unanswered:
        raise Failed(f"{len(unanswered)} probes led to no change.")
    return waits
