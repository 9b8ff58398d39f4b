"""What incidents cost a worker: its speed and memory beside the same monitor without them.

The monitor has four `by` fields with 10,000 leaves. The row `delay` times live incidents. The
rows `idle_partitions` and `idle_topics` give the processor time of a worker to which nothing comes.
"""

import argparse
import signal
import sys
from statistics import median

from benchmarks.incident_cost.rows import BUCKET_SECONDS, delays, idle_share, make_backlog, work_off
from benchmarks.worker.rig import Rig, open_rig
from benchmarks.worker.running import Failed
from shiftwatch_agents.config import WorkerConfig

_KEYS = {"few": 10_000, "million": 1_000_000}
_IDLE = {"idle_partitions": (1, 256), "idle_topics": (20, 4)}  # topics, and partitions of each
_DISK_BYTES_PER_EVENT = 600


def main() -> None:
    rows = [*_KEYS, "delay", *_IDLE]
    parser = argparse.ArgumentParser(prog="python do bench incident_cost", description=__doc__)
    parser.add_argument("rows", nargs="*", help=f"of {', '.join(rows)}; by default all")
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--events", type=int, default=24_000_000, help="in a backlog")
    parser.add_argument(
        "--rate", type=int, default=5000, help="its events a second, by their times"
    )
    given = parser.parse_args()
    if unknown := set(given.rows) - set(rows):
        parser.error(f"there is no row {min(unknown)!r}; choose from {', '.join(rows)}")
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # so that the topics are removed
    try:
        with open_rig(given.events * _DISK_BYTES_PER_EVENT) as rig:
            for row in given.rows or rows:
                if row in _KEYS:
                    _print_cost(rig, _KEYS[row], given)
                elif row in _IDLE:
                    _print_idle(rig, *_IDLE[row])
                else:
                    _print_delay(rig)
    except Failed as failure:
        sys.exit(str(failure))


def _print_cost(rig: Rig, keys: int, given: argparse.Namespace) -> None:
    backlog = make_backlog(rig, keys, given.events, given.rate)
    buckets = given.events / given.rate / BUCKET_SECONDS
    print(f"{keys:,} keys, {backlog.events:,} events in {buckets:.0f} buckets:")
    speeds, cpu_speeds, added = [], [], []
    for number in range(given.rounds):
        order = (False, True) if number % 2 else (True, False)
        works = {has: work_off(rig, backlog, has) for has in order}
        plain, full = works[False], works[True]
        speeds.append(plain.seconds / full.seconds)
        cpu_speeds.append(plain.cpu_seconds / full.cpu_seconds)
        quarters = [(a - b) / 1e6 for a, b in zip(full.resident, plain.resident, strict=True)]
        added.append((max(full.resident) - max(plain.resident)) / 1e6)
        print(
            f"  round {number + 1}: {backlog.events / full.seconds:,.0f} events a second against"
            f" {backlog.events / plain.seconds:,.0f}; MB added in each quarter:"
            f" {', '.join(f'{each:.0f}' for each in quarters)}",
            flush=True,
        )
    print(
        f"  medians: speed {median(speeds):.2f} (by processor time {median(cpu_speeds):.2f}),"
        f" {median(added):.0f} MB added at the peak"
    )


def _print_idle(rig: Rig, topics: int, partitions: int) -> None:
    share = idle_share(rig, topics, partitions)
    print(f"Idle, with {topics} x {partitions} partitions: {share:.1%} of a core", flush=True)


def _print_delay(rig: Rig) -> None:
    found, wait = delays(rig), WorkerConfig().seconds("merge_wait")
    print(
        f"From a bucket's end to a reader, of {len(found)} records: median {median(found):.2f} s,"
        f" at most {max(found):.2f} s, with a merge_wait of {wait:g} s"
    )


if __name__ == "__main__":
    main()
