"""Hosts that send requests to one topic, each at its own rhythm and by its own clock."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from benchmarks.disorder.live import Topic
from benchmarks.incidents.traffic import MONDAY, Traffic, monitor_of
from shiftwatch_agents.engine.monitor import Monitor

REGIONS = 4


@dataclass(frozen=True)
class Host:
    """In seconds."""

    flush: float = 0  # it sends what it has gathered so often
    clock: float = 0  # its clock is so fast
    delay: float = 0  # its records are so long on their way


@dataclass(frozen=True)
class Fault:
    """In one region, a third of the requests fail, all take thrice as long, or 70% are lost."""

    start: float  # in seconds after the first event
    stop: float
    region: int = 0


def monitor(kind: str, **settings: object) -> Monitor:
    value = None if kind == "volume" else "v"
    return monitor_of(kind, {"by": ["host", "region"], **settings}, value=value)


def requests(
    kind: str,
    hosts: Sequence[Host],
    seconds: float,
    faults: Sequence[Fault] = (),
    partitions: int = 2,
    rate: float = 10,
    seed: int = 0,
) -> Topic:
    """`rate` is in requests a second, of all hosts. A host keeps to one partition."""
    rng = np.random.default_rng(seed)
    count = rng.poisson(rate * seconds)
    times = np.sort(rng.uniform(0, seconds, count))
    host, region = rng.integers(len(hosts), size=count), rng.integers(REGIONS, size=count)
    is_bad = np.zeros(count, np.bool_)
    for fault in faults:
        is_bad |= (region == fault.region) & (times >= fault.start) & (times < fault.stop)
    values = {
        "level": rng.lognormal(-2, 0.4, count) * np.where(is_bad, 3, 1),
        "volume": np.ones(count),
    }.get(kind, 1 * (rng.random(count) < np.where(is_bad, 0.33, 0.02)))
    flush, clock, delay = np.array([(h.flush or 0.01, h.clock, h.delay) for h in hosts])[host].T
    phase = rng.random(len(hosts))[host] * flush
    arrivals = np.ceil((times - phase) / flush) * flush + phase + delay
    kept = ~is_bad | (kind != "volume") | (rng.random(count) < 0.3)
    by = {"host": host[kept], "region": region[kept]}
    traffic = Traffic((MONDAY + times + clock)[kept], values[kept], by)
    return Topic(traffic, MONDAY + arrivals[kept], host[kept] % partitions)
