"""The long fault run: are the topics what `replay` gives, whatever happened to the workers?"""

import argparse
import random
import shutil
import sys
import tempfile
from collections import Counter
from collections.abc import Sequence
from pathlib import Path

from tests.worker.faults import harness
from tests.worker.faults.havoc import MOMENTS

_WEIGHTS = {
    "kill": 8,
    "freeze": 4,
    "leave": 3,
    "join": 2,
    "broker restart": 0.5,
    "broker crash": 0.5,
}
_FAULTS_PER_OUTAGE = 100


def plan(count: int, seed: int, moments: Sequence[str]) -> list[tuple[str, str]]:
    chance, outages = random.Random(seed), count // _FAULTS_PER_OUTAGE
    faults = chance.choices(list(_WEIGHTS), list(_WEIGHTS.values()), k=count - outages)
    faults += ["outage"] * outages
    chance.shuffle(faults)
    return [(fault, chance.choice(moments)) for fault in faults]


def show_progress(done: Counter[tuple[str, str]]) -> None:
    print(f"\r{done.total()} faults", end="", file=sys.stderr, flush=True)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--faults", type=int, default=200, help="at least so many")
    parser.add_argument("--seed", type=int, default=random.randrange(10**6))
    parser.add_argument("--moment", choices=MOMENTS, help="aim every fault at this moment")
    arguments = parser.parse_args()
    folder = Path(tempfile.mkdtemp(prefix="shiftwatch-faults-"))
    print(f"Seed {arguments.seed}. After a failure, the logs stay in {folder}.", file=sys.stderr)
    moments = [arguments.moment] if arguments.moment else MOMENTS
    faults = plan(arguments.faults, arguments.seed, moments)
    result = harness.run(faults, arguments.seed, folder, on_fault=show_progress)
    print(f"\n\n| Fault | {' | '.join(map(str.capitalize, MOMENTS))} |\n|---|---:|---:|---:|")
    for fault in [*_WEIGHTS, "outage"]:
        print(f"| {fault} | {' | '.join(str(result.faults[fault, at]) for at in MOMENTS)} |")
    print("\n| Output | By replay | Lost | Repeated or wrong |\n|---|---:|---:|---:|")
    for name, tally in result.tallies.items():
        print(f"| {name} | {' | '.join(f'{count:,}' for count in tally)} |")
    print(
        f"\n{result.faults.total()} faults, {result.records:,} events and"
        f" {result.aborted_inputs:,} aborted input transactions. Compaction left"
        f" {result.changelog_share_left:.1%} of a changelog."
    )
    if any(tally.lost or tally.repeated_or_wrong for tally in result.tallies.values()):
        return 1
    shutil.rmtree(folder)
    return 0


if __name__ == "__main__":
    sys.exit(main())
