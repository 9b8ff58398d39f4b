"""A checkpoint of many keys under a produce quota."""

import time
from typing import NamedTuple

from benchmarks.strain.workers import running
from benchmarks.worker.rig import Rig
from benchmarks.worker.running import Failed
from tests.support.quotas import limit_writes

KEYS, BYTES_A_SECOND = 500_000, 200_000
_PATIENCE_SECONDS = 3600


class Figures(NamedTuple):
    seconds: float  # until every partition has made a checkpoint
    written: float  # bytes
    restarts: float
    is_named: bool


def measure(rig: Rig) -> Figures:
    backlog = rig.backlog(KEYS, 4 * KEYS)
    monitor = {"topic": backlog.topic, "kind": "rate", "value": "status", "match": "declined"}
    with running(rig, {"failures": monitor}) as (app, [worker]):
        limit_writes(rig.brokers, app, BYTES_A_SECOND)
        started, partitions = time.monotonic(), worker.ready().metric("partitions")
        while worker.metric("checkpoint_seconds_count") < partitions:
            if time.monotonic() > started + _PATIENCE_SECONDS or worker.process.poll() is not None:
                raise Failed(f"There is no checkpoint:\n{worker.log}")
            time.sleep(2)
        written, restarts = map(worker.metric, ("checkpoint_bytes_total", "task_restarts_total"))
        is_named = "producer_byte_rate" in worker.log
        return Figures(time.monotonic() - started, written, restarts, is_named)
