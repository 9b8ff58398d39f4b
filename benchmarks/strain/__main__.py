"""A worker under strain: hundreds of monitors, on one worker and on two; and a produce quota."""

import argparse
import signal
import sys

import numpy as np

from benchmarks.strain import monitors, quota
from benchmarks.worker.rig import Rig, open_rig
from benchmarks.worker.running import Failed

_WORKERS = {"monitors": 1, "two_workers": 2}
_ROWS = [*_WORKERS, "quota"]


def main() -> None:
    parser = argparse.ArgumentParser(prog="python do bench strain", description=__doc__)
    parser.add_argument("rows", nargs="*", help=f"of {', '.join(_ROWS)}; by default all")
    parser.add_argument("--monitors", type=int, default=200)
    parser.add_argument("--seconds", type=float, default=60)
    given = parser.parse_args()
    if unknown := set(given.rows) - set(_ROWS):
        parser.error(f"There is no row {unknown.pop()!r}.")
    signal.signal(signal.SIGTERM, lambda *_: sys.exit("Stopped."))
    try:
        with open_rig(1e9) as rig:
            for row in given.rows or _ROWS:
                print(
                    _quota(rig) if row == "quota" else _many(rig, _WORKERS[row], given), flush=True
                )
    except Failed as failure:
        sys.exit(str(failure))


def _many(rig: Rig, workers: int, given: argparse.Namespace) -> str:
    found = monitors.measure(rig, given.monitors, workers, given.seconds)
    half, most = np.quantile(found.changes, [0.5, 0.99])
    return (
        f"{given.monitors} monitors on {workers}: the longest stall {found.stall:.2f} s; of"
        f" {len(found.changes)} changes, half within {half:.2f} s and 99% within {most:.2f} s;"
        f" the busiest worker judges {max(found.judged) / sum(found.judged):.0%},"
        f" {found.lag:.0f} s behind; {found.cpu:.0%} of a core"
    )


def _quota(rig: Rig) -> str:
    found = quota.measure(rig)
    return (
        f"{quota.KEYS:,} keys at {quota.BYTES_A_SECOND / 1000:.0f} kB/s: a checkpoint of each"
        f" partition after {found.seconds:.0f} s and {found.written / 1e6:.0f} MB;"
        f" {found.restarts:.0f} restarts; the quota is {'' if found.is_named else 'not '}named"
    )


if __name__ == "__main__":
    main()
