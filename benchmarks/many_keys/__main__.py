"""A worker with a million keys: its latency, its takeovers and its speed, on a local Kafka.

Prints the figures in docs/reference/benchmarks.md. Each round's own figures go to standard error.
"""

import argparse
import os
import signal
import statistics
import sys
from collections import defaultdict
from collections.abc import Callable, Sequence

from benchmarks.many_keys.rows import ROWS, SESSION_SECONDS, Sizes
from benchmarks.worker.rig import open_rig
from benchmarks.worker.running import Failed

_DISK_BYTES_PER_EVENT = 300

# For each figure: its label, which round counts, and the target, if it has one.
_TABLE: dict[str, tuple[str, Callable[[Sequence[float]], float], str, float]] = {
    "median": ("Seconds within which half of the changes come", max, "", 0),
    "p99": ("Seconds within which 99% of the changes come", max, "at most", 0.25),
    "leave": ("Seconds to the latest change when a worker leaves", max, "at most", 2),
    "kill": ("The same after `kill -9`", max, "at most", 2 + SESSION_SECONDS),
    "join": ("The same when a worker joins", max, "", 0),
    "speed": ("Speed, against 10,000 keys", statistics.median, "at least", 0.6),
    "cpu_speed": ("The same by the worker's processor time", statistics.median, "", 0),
}


def main() -> None:
    parser = argparse.ArgumentParser(prog="python do bench many_keys", description=__doc__)
    parser.add_argument("rows", nargs="*", help=f"of {', '.join(ROWS)}; by default all")
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--keys", type=int, default=1_000_000)
    parser.add_argument("--rate", type=int, default=40_000, help="events a second")
    parser.add_argument("--seconds", type=int, default=60, help="of a round of `latency`")
    parser.add_argument("--events", type=int, default=50_000_000, help="in a backlog of `speed`")
    given = parser.parse_args()
    if unknown := set(given.rows) - ROWS.keys():
        parser.error(f"there is no row {min(unknown)!r}; choose from {', '.join(ROWS)}")
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # so that the topics are removed
    sizes = Sizes(given.keys, given.rate, given.seconds, given.events)
    found: dict[str, list[float]] = defaultdict(list)
    try:
        with open_rig(sizes.events * _DISK_BYTES_PER_EVENT) as rig:
            for row in given.rows or ROWS:
                for number, figures in enumerate(ROWS[row](rig, sizes, given.rounds), 1):
                    shown = ", ".join(f"{name} {value:.4g}" for name, value in figures.items())
                    load = f"load average {os.getloadavg()[0]:.1f}"
                    print(f"Round {number}, {row}: {shown}; {load}", file=sys.stderr)
                    for name, value in figures.items():
                        found[name].append(value)
    except Failed as failure:
        sys.exit(str(failure))
    except KeyboardInterrupt:
        sys.exit(130)
    print(f"| {sizes.keys:,} keys, {given.rounds} rounds | Measured | Target | Met |")
    print("|---|--:|---|---|")
    for name, (label, pick, bound, target) in _TABLE.items():
        if name in found:
            value = pick(found[name])
            is_met = value <= target if bound == "at most" else value >= target
            verdict = f"{bound} {target:g} | {'yes' if is_met else 'no'}" if bound else "|"
            print(f"| {label} | {value:.2f} | {verdict} |")


if __name__ == "__main__":
    main()
