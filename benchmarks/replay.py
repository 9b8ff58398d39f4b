"""How fast `shiftwatch replay` reads a large CSV, and in how much memory.

It runs beside a Python loop over `csv` with one of River's ADWINs per key. Replay is timed as a
whole command, start-up included; the loop is timed without its imports, and reads no times.
"""

import argparse
import csv
import os
import subprocess
import sys
import tempfile
import time
from collections import defaultdict
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

_KINDS = {"rate": "failed", "mix": "status", "level": "latency_ms"}
_STATUSES = np.array(["ok", "slow", "declined", "error"])
_ROWS_AT_ONCE = 50_000
_ENOUGH_ROWS_A_SECOND, _ENOUGH_RATIO, _MOST_GROWTH = 1e6, 10, 1.1


class Cost(NamedTuple):
    seconds: float
    cpu_seconds: float
    megabytes: float = 0


def write_file(path: Path, rows: int, keys: int) -> None:
    """A hundred rows a second. Halfway through, one key in ten changes in every column."""
    random = np.random.default_rng(0)
    with path.open("w") as file:
        file.write("at,shop,failed,status,latency_ms\n")
        for start in range(0, rows, _ROWS_AT_ONCE):
            numbers = np.arange(start, min(start + _ROWS_AT_ONCE, rows))
            times = np.datetime64("2025-01-01T00:00:00.000") + numbers * 10
            shops = random.integers(keys, size=len(numbers))
            changed = (shops % 10 == 0) & (numbers >= rows // 2)
            failed = random.random(len(numbers)) < np.where(changed, 0.3, 0.05)
            statuses = _STATUSES[random.binomial(3, np.where(changed, 0.4, 0.1))]
            latencies = random.lognormal(np.where(changed, 5, 4), 0.5).round(1)
            columns = (times.astype(str), shops, failed.astype(int), statuses, latencies)
            lines = map("{}Z,shop-{},{},{},{}\n".format, *(each.tolist() for each in columns))
            file.write("".join(lines))


def replay(path: Path, kind: str, rows: int) -> Cost:
    flags = ["--kind", kind, "--value", _KINDS[kind], "--key", "shop", "--time", "at", "--json"]
    command = [sys.executable, "-m", "shiftwatch_agents", "replay", str(path), *flags]
    started = time.perf_counter()
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE) as process:
        said = process.stderr.read().decode() if process.stderr else ""
        _, status, usage = os.wait4(process.pid, 0)
    if status or f" in {rows:,} events" not in said:
        sys.exit(f"Replay did not track every row:\n{said}")
    peak = usage.ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)
    return Cost(time.perf_counter() - started, usage.ru_utime + usage.ru_stime, peak)


def river_loop(path: Path) -> Cost:
    from river.drift import ADWIN

    started, cpu_started = time.perf_counter(), time.process_time()
    detectors: dict[str, Any] = defaultdict(ADWIN)
    changes = 0
    with path.open(newline="") as file:
        rows = csv.reader(file)
        next(rows)
        for _, shop, failed, _, _ in rows:
            detector = detectors[shop]
            detector.update(float(failed))
            changes += detector.drift_detected
    return Cost(time.perf_counter() - started, time.process_time() - cpu_started)


def main(argv: list[str]) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=10_000_000)
    parser.add_argument("--keys", type=int, default=1000)
    parser.add_argument("--kind", choices=_KINDS, action="append", help="default: all three")
    given = parser.parse_args(argv)
    rows, kinds, costs, smaller = given.rows, given.kind or list(_KINDS), {}, {}
    with tempfile.TemporaryDirectory() as folder:
        tenth, whole = Path(folder) / "tenth.csv", Path(folder) / "whole.csv"
        print(f"Writing {rows:,} rows of {given.keys:,} keys.", file=sys.stderr)
        write_file(tenth, rows // 10, given.keys)
        write_file(whole, rows, given.keys)
        for kind in kinds:
            print(f"Replaying a {kind}.", file=sys.stderr)
            replay(tenth, kind, rows // 10)  # so that the kernels are compiled
            smaller[kind], costs[kind] = replay(tenth, kind, rows // 10), replay(whole, kind, rows)
        print("Running the Python loop.", file=sys.stderr)
        loop = river_loop(whole)
    target = min(_ENOUGH_ROWS_A_SECOND, _ENOUGH_RATIO * rows / loop.seconds)
    print("| Program | Rows a second | Rows a CPU second | CPU ratio | MiB | MiB, a tenth |")
    print("|---|--:|--:|--:|--:|--:|")
    print(f"| `csv` and ADWIN, rate | {_speeds(loop, rows)} | 1 | | |")
    for kind, cost in costs.items():
        ratio = loop.cpu_seconds / cost.cpu_seconds
        print(
            f"| `replay`, {kind} | {_speeds(cost, rows)} | {ratio:.1f}"
            f" | {cost.megabytes:.0f} | {smaller[kind].megabytes:.0f} |"
        )
    print(f"\nTargets: {target:,.0f} rows a second, and {_MOST_GROWTH} times the tenth's memory.")
    for kind, cost in costs.items():
        speed = "met" if rows / cost.seconds >= target else "MISSED"
        memory = "met" if cost.megabytes <= _MOST_GROWTH * smaller[kind].megabytes else "MISSED"
        print(f"{kind}: speed {speed}, memory {memory}")


def _speeds(cost: Cost, rows: int) -> str:
    return f"{round(rows / cost.seconds, -3):,.0f} | {round(rows / cost.cpu_seconds, -3):,.0f}"


if __name__ == "__main__":
    main(sys.argv[1:])
