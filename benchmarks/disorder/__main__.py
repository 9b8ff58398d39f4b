"""A simulated day of 20 producers that flush every 1 to 60 s, one with a clock up to 10 min off.

Each day is run for each kind: once as it is, for the false incidents, and once with a fault of ten
minutes every two hours.
"""

import argparse
from statistics import median

import numpy as np

from benchmarks.disorder.hosts import REGIONS, Fault, Host, monitor, requests
from benchmarks.disorder.live import Live
from benchmarks.incidents.traffic import DAY, HOUR, MINUTE, MONDAY, seconds_of

_HOSTS, _PARTITIONS, _FAULT_SECONDS = 20, 4, 10 * MINUTE


def main() -> None:
    parser = argparse.ArgumentParser(prog="python do bench disorder", description=__doc__)
    parser.add_argument("--days", type=int, default=2)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--kinds", nargs="+", default=["rate", "level", "volume"])
    given = parser.parse_args()
    for seed in range(given.seed, given.seed + given.days):
        rng = np.random.default_rng(seed)
        clocks = np.r_[(-1) ** seed * rng.uniform(0, 10 * MINUTE), np.zeros(_HOSTS - 1)]
        hosts = [Host(rng.uniform(1, 60), clock) for clock in clocks]
        starts = np.arange(2 * HOUR, DAY - HOUR, 2 * HOUR) + rng.uniform(0, 30 * MINUTE)
        faults = [Fault(at, at + _FAULT_SECONDS, n % REGIONS) for n, at in enumerate(starts)]
        for kind in given.kinds:
            calm, faulty = (_run(kind, hosts, each, seed) for each in ([], faults))
            delays = [delay for each in faults if (delay := _delay(faulty, each)) is not None]
            critical = {each.id for each in calm.records if each.severity == "critical"}
            print(
                f"Day {seed}, {kind}, a clock off by {clocks[0]:+.0f} s:"
                f" {len(calm.opened())} false incidents, {len(critical)} critical;"
                f" {calm.late / len(calm.topic.arrivals):.3%} of the events late;"
                f" {len(delays)} of {len(faults)} faults found,"
                f" half within {median(delays or [np.nan]):.0f} s",
                flush=True,
            )


def _run(kind: str, hosts: list[Host], faults: list[Fault], seed: int) -> Live:
    topic = requests(kind, hosts, DAY, faults, _PARTITIONS, seed=seed)
    return Live(monitor(kind), topic, tick=20).until(MONDAY + DAY)


def _delay(live: Live, fault: Fault) -> float | None:
    """By the wall clock. A slow host's part of the fault lies in buckets before its start."""
    for record, published in zip(live.records, live.published, strict=True):
        is_within = published - MONDAY > fault.start
        is_within &= seconds_of(record.at) - MONDAY <= fault.stop + MINUTE
        if record.state == "opened" and is_within:
            return published - MONDAY - fault.start
    return None


if __name__ == "__main__":
    main()
