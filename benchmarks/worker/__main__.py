"""One worker against Quix Streams, ordinary Faust and loops that only count, on a local Kafka.

Prints the figures in docs/reference/benchmarks.md. Each round's own figures go to standard error.
"""

import argparse
import os
import platform
import signal
import statistics
import sys
from collections import defaultdict
from importlib.metadata import version

import psutil

from benchmarks.worker import report
from benchmarks.worker.load import PARTITIONS
from benchmarks.worker.rig import open_rig
from benchmarks.worker.rows import FEW_KEYS, ROWS, Figures, Sizes
from benchmarks.worker.running import Failed

_DISK_BYTES_PER_EVENT = 650  # all backlogs, and the topics of one run
_MOST_KEYS = 10_000_000  # names have seven digits
_PEERS = {
    "Quix Streams": "quixstreams",
    "Faust": "faust-streaming",
    "aiokafka": "aiokafka",
    "confluent-kafka": "confluent-kafka",
}


def main() -> None:
    parser = argparse.ArgumentParser(prog="python do bench worker", description=__doc__)
    parser.add_argument("rows", nargs="*", help=f"of {', '.join(ROWS)}; by default all")
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--events", type=int, default=50_000_000, help="in a backlog")
    parser.add_argument("--keys", type=int, default=1_000_000, help="in the row `million`")
    given = parser.parse_args()
    if unknown := set(given.rows) - ROWS.keys():
        parser.error(f"there is no row {min(unknown)!r}; choose from {', '.join(ROWS)}")
    if given.rounds < 1 or given.events < FEW_KEYS or not PARTITIONS <= given.keys <= _MOST_KEYS:
        parser.error(
            f"give 1 round or more, {FEW_KEYS} events or more,"
            f" and from {PARTITIONS} to {_MOST_KEYS} keys"
        )
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # so that the topics are removed
    try:
        figures = measure(given.rows or list(ROWS), given.rounds, Sizes(given.events, given.keys))
    except Failed as failure:
        sys.exit(str(failure))
    except KeyboardInterrupt:
        sys.exit(130)
    print(f"{describe_setting(given.rounds)}\n\n{report.results(figures, given.keys)}")
    if "many" in figures:
        print(f"\n{report.sizing(figures, given.keys)}")


def measure(rows: list[str], rounds: int, sizes: Sizes) -> Figures:
    found: dict[str, list[float]] = defaultdict(list)
    with open_rig(sizes.events * _DISK_BYTES_PER_EVENT) as rig:
        # On a first run, kernels compile and the broker creates its own topics.
        first = rig.backlog(FEW_KEYS, min(sizes.events // 10, 100 * FEW_KEYS))
        for key_field in (None, "merchant"):
            with rig.app() as app, rig.worker(first.topic, app, key_field) as worker:
                worker.track(first.events)
                worker.stop()
        for number in range(1, rounds + 1):
            for row in rows:
                figures = ROWS[row](rig, sizes)
                shown = ", ".join(f"{name} {value:.4g}" for name, value in figures.items())
                print(f"Round {number}, {row}: {shown}", file=sys.stderr)
                for name, value in figures.items():
                    found[name].append(value)
    return {name: statistics.median(values) for name, values in found.items()}


def describe_setting(rounds: int) -> str:
    memory = psutil.virtual_memory().total / 2**30
    packages = {**_PEERS, "River": "river"}
    return (
        f"Medians of {rounds} {'round' if rounds == 1 else 'rounds'} on {os.cpu_count()}"
        f" {platform.machine()} cores with {memory:.0f} GiB, which the broker shares."
        f" Python {platform.python_version()}, "
        + ", ".join(f"{name} {version(package)}" for name, package in packages.items())
        + "."
    )


if __name__ == "__main__":
    main()
