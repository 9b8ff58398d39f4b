"""Runs faults under load, then compares the output topics with `replay` and the producer."""

import random
from collections import Counter
from typing import NamedTuple

from tests.support.kafka import create_topic, read_all
from tests.support.replicated import replicated_kafka
from tests.support.shops import monitors_for
from tests.support.worker import write_config
from tests.worker.faults.havoc import SESSION_SECONDS, Havoc
from tests.worker.faults.load import (
    BUCKET_SECONDS,
    CLICK_PARTITIONS,
    CLICKS,
    EAGER_COMPACTION,
    MAY_LOSE,
    ORDERS,
    PAYMENTS,
    Load,
    fill_compacted_topic,
)
from tests.worker.faults.tallies import APP, Tally, compare

__all__ = ["APP", "Result", "Tally", "run"]

_COMPACTED = {
    f"{APP}.{PAYMENTS}.changelog": 4,
    f"{APP}.{PAYMENTS}.repartition.changelog": 4,
    f"{APP}.{CLICKS}.changelog": CLICK_PARTITIONS,
    f"{APP}.{CLICKS}.repartition.changelog": 2,
    f"{APP}.{PAYMENTS}.sums.changelog": 1,
    f"{APP}.problems.findings.changelog": 1,
    f"{APP}.estimates": 4,
}
_LOGS = {
    f"{APP}.changes": 1,
    f"{APP}.incidents": 1,
    f"{APP}.problems": 1,
    f"{APP}.rejected": 4,
    f"{APP}.{CLICKS}.repartition": 2,
}
# The payments and the topics between their stages lose nothing, so `replay` knows the results.
_LOSSY = {**_COMPACTED, **_LOGS}
_BETWEEN = {f"{PAYMENTS}.repartition": 4, f"{PAYMENTS}.sums": 1, "problems.findings": 1}
_OUTPUTS = [*_LOSSY.items(), *((f"{APP}.{topic}", count) for topic, count in _BETWEEN.items())]
_RATE = {"kind": "rate", "value": "failed"}
_MONITORS = {
    **monitors_for(PAYMENTS),
    "orders": {**_RATE, "topic": ORDERS, "key": "key", "time": "at"},
    "outages": {
        "topic": PAYMENTS, "kind": "rate", "value": "declined", "time": "at",
        "incidents": {"by": ["region"], "bucket": f"{BUCKET_SECONDS}s"},
    },
    "clicks": {**_RATE, "topic": CLICKS},
    "clicks-merged": {**_RATE, "topic": CLICKS, "key": "id"},
}  # fmt: skip


class Result(NamedTuple):
    faults: Counter
    records: int
    aborted_inputs: int
    changelog_share_left: float  # of its offsets, after compaction
    tallies: dict
    truncations_logged: int


def run(
    plan,
    seed,
    folder,
    outage_seconds=60,
    on_fault=lambda done: None,
    replicas=1,
    checkpoint_every="2s",
):
    """`plan` lists each fault with its moment. There are as many brokers as `replicas`."""
    with replicated_kafka(replicas, {"log.cleaner.backoff.ms": 500}, folder) as kafka:
        brokers, load = kafka.brokers, Load(kafka.brokers, seed, replicas)
        fill_compacted_topic(brokers, seed, replicas)
        for topic, partitions in _LOSSY.items():
            settings = MAY_LOSE | (EAGER_COMPACTION if topic in _COMPACTED else {})
            create_topic(brokers, topic, partitions, settings, replicas)
        configs = [
            _configure(folder / f"standbys-{n}", brokers, n, checkpoint_every) for n in (0, 1)
        ]
        havoc = Havoc(
            kafka,
            configs,
            [*_OUTPUTS, (CLICKS, CLICK_PARTITIONS)],
            {*_LOSSY, CLICKS},
            random.Random(seed),
        )
        try:
            havoc.top_up(2)
            havoc.settle()
            load.start()
            for fault, moment in plan:
                havoc.strike(fault, moment, outage_seconds)
                on_fault(havoc.done)
            load.finish()
            havoc.top_up(2)
            records, tallies = compare(brokers, configs[0], _MONITORS, havoc, load)
        finally:
            havoc.end()
        left = [m for m in read_all(brokers, next(iter(_COMPACTED))) if m.partition() == 0]
    logs = [worker.log for worker in (*havoc.gone, *havoc.workers)]
    assert not any("Traceback" in log for log in logs), f"See the logs in {folder}"
    truncations = sum(log.count("Kafka has truncated") for log in logs)
    share_left = len(left) / left[-1].offset()
    return Result(havoc.done, records, load.aborted, share_left, tallies, truncations)


def _configure(folder, brokers, standbys, checkpoint_every):
    """The setting of the group's leader holds, so a long run has times with and without them."""
    folder.mkdir()
    timing = {"checkpoint_every": checkpoint_every, "session_timeout": f"{SESSION_SECONDS}s"}
    worker = {**timing, "standbys": standbys}
    return write_config(folder, brokers, APP, _MONITORS, worker=worker, problems=True)
