"""Runs faults under load, then compares the output topics with `replay`."""

import json
import random
from collections import Counter
from contextlib import suppress
from typing import NamedTuple

from shiftwatch_agents.kafka.local import LocalKafka
from tests.support import expected
from tests.support.kafka import create_topic, read_all
from tests.support.shops import monitors_for
from tests.support.worker import write_config
from tests.worker.faults.havoc import SESSION_SECONDS, Havoc
from tests.worker.faults.load import EAGER_COMPACTION, ORDERS, PAYMENTS, Load, fill_compacted_topic

APP = "faults"
_CHANGELOGS = [(f"{APP}.{PAYMENTS}.changelog", 4), (f"{APP}.{PAYMENTS}.repartition.changelog", 4)]
_OUTPUTS = [*_CHANGELOGS, (f"{APP}.{PAYMENTS}.repartition", 4), (f"{APP}.estimates", 4)]
_ORDERS_MONITOR = {"topic": ORDERS, "kind": "rate", "value": "failed", "key": "key", "time": "at"}


class Tally(NamedTuple):
    expected: int
    lost: int
    repeated_or_wrong: int

    @classmethod
    def of(cls, wanted, found):
        wanted, found = Counter(map(repr, wanted)), Counter(map(repr, found))
        return cls(wanted.total(), (wanted - found).total(), (found - wanted).total())


class Result(NamedTuple):
    faults: Counter
    records: int
    aborted_inputs: int
    changelog_share_left: float  # of its offsets, after compaction
    tallies: dict


def run(plan, seed, folder, outage_seconds=60, on_fault=lambda fault: None):
    """`plan` lists each fault with its moment."""
    with LocalKafka(properties={"log.cleaner.backoff.ms": 500}) as kafka:
        brokers, load = kafka.brokers, Load(kafka.brokers, seed)
        fill_compacted_topic(brokers, seed)
        for topic, partitions in _CHANGELOGS:
            create_topic(brokers, topic, partitions, EAGER_COMPACTION)
        timing = {"checkpoint_every": "2s", "session_timeout": f"{SESSION_SECONDS}s"}
        monitors = {**monitors_for(PAYMENTS), "orders": _ORDERS_MONITOR}
        config = write_config(folder, brokers, APP, monitors, worker=timing)
        havoc = Havoc(kafka, config, _OUTPUTS, random.Random(seed))
        try:
            havoc.top_up(2)
            havoc.settle()
            load.start()
            for fault, moment in plan:
                havoc.strike(fault, moment, outage_seconds)
                on_fault(havoc.done)
            load.finish()
            havoc.top_up(2)
            records, tallies = _compare(brokers, config, monitors, havoc.workers)
        finally:
            havoc.end()
        left = [m for m in read_all(brokers, _CHANGELOGS[0][0]) if m.partition() == 0]
        return Result(havoc.done, records, load.aborted, len(left) / left[-1].offset(), tallies)


def _compare(brokers, config, monitors, workers):
    changes, estimates, bad, records = [], {}, [], 0
    for topic in (PAYMENTS, ORDERS):
        events = _read_input(brokers, topic, bad)
        records += len(events)
        estimates |= expected.replayed_estimates(config, events, topic)
        for name in (name for name, monitor in monitors.items() if monitor["topic"] == topic):
            changes += expected.replayed_changes(config, events, "--monitor", name)
    with suppress(TimeoutError):  # the tally will show what is missing
        workers[0].wait(lambda: expected.published_estimates(brokers, APP) == estimates, 120)
    for worker in workers:
        assert worker.url and worker.stop() == 0, worker.log
    return records, {
        "changes": Tally.of(changes, expected.published_changes(brokers, APP)),
        "estimates": Tally.of(
            estimates.items(), expected.published_estimates(brokers, APP).items()
        ),
        "rejected records": Tally.of(bad, expected.rejected_origins(brokers, APP)),
    }


def _read_input(brokers, topic, bad):
    """The committed events in time order. Adds the records that must be rejected to `bad`."""
    events = []
    for message in read_all(brokers, topic):
        value = message.value()
        if value.endswith(b"}"):
            events.append(json.loads(value))
        if b"lots" in value or not value.endswith(b"}"):
            bad.append((topic, message.partition(), message.offset(), value))
    return sorted(events, key=lambda event: event["at"])
