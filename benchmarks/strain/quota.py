"""A checkpoint of many keys under a produce quota."""

import time
from typing import NamedTuple

from benchmarks.strain.workers import running
from benchmarks.worker.rig import Rig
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
        worker.wait(
            lambda: worker.metric("checkpoint_seconds_count") >= partitions or time.sleep(2),
            _PATIENCE_SECONDS,
        )
        counts = (worker.metric(f"{name}_total") for name in ("checkpoint_bytes", "task_restarts"))
        return Figures(time.monotonic() - started, *counts, "producer_byte_rate" in worker.log)
