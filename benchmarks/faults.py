"""The long fault run: are the topics right, whatever happened to workers and brokers?"""

import argparse
import random
import shutil
import sys
import tempfile
import time
from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import chain, islice
from pathlib import Path

from tests.worker.faults import harness
from tests.worker.faults.havoc import MOMENTS

_WEIGHTS = {
    "kill": 8,
    "freeze": 4,
    "leave": 3,
    "join": 2,
    "broker restart": 0.6,
    "broker crash": 1,
    "broker freeze": 1,
    "unclean election": 0.6,
    "outage": 0.2,
}
_IN_A_COMMIT = "in a commit"
_COMMIT_SHARE = 0.2
_ROUND = 100  # faults, after which the topics are compared and new brokers start


class Plan:
    """Each kind of fault once, then by chance, until enough are done and have hit a commit."""

    def __init__(self, count: int, seed: int, kinds: Sequence[str], moments: Sequence[str]) -> None:
        self._count, self._chance = count, random.Random(seed)
        self._kinds, self._moments = kinds, moments
        self._done = self._earlier = Counter[tuple[str, str]]()

    def __iter__(self) -> Iterator[tuple[str, str]]:
        chance, weights = self._chance, [_WEIGHTS[kind] for kind in self._kinds]
        firsts = chance.sample(self._kinds, len(self._kinds))
        while (done := self._done.total()) < self._count:
            kind = firsts.pop() if firsts else chance.choices(self._kinds, weights)[0]
            yield kind, chance.choice(self._moments)
        # Aiming at a commit may miss, and then counts as any moment.
        while self._lacks_commits() and self._done.total() < 2 * done:
            yield chance.choices(self._kinds, weights)[0], _IN_A_COMMIT

    def note(self, done: Counter[tuple[str, str]]) -> None:
        """Takes the faults of the present round."""
        so_far = self._earlier + done
        for fault, moment in so_far - self._done:
            print(f"{time.strftime('%X')} {so_far.total()} {fault}, {moment}", file=sys.stderr)
        self._done = so_far

    def rounds(self) -> Iterator[Iterator[tuple[str, str]]]:
        faults = iter(self)
        for first in faults:
            yield chain([first], islice(faults, _ROUND - 1))
            self._earlier = self._done

    def _lacks_commits(self) -> bool:
        hits = sum(count for (_, moment), count in self._done.items() if moment == _IN_A_COMMIT)
        return _IN_A_COMMIT in self._moments and hits < _COMMIT_SHARE * self._count


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--faults", type=int, default=500, help="at least so many")
    parser.add_argument("--seed", type=int, default=random.randrange(10**6))
    parser.add_argument("--moment", choices=MOMENTS, help="aim every fault at this moment")
    parser.add_argument("--only", choices=_WEIGHTS, action="append", help="only these faults")
    parser.add_argument("--brokers", type=int, choices=(1, 3), default=3)
    parser.add_argument("--checkpoint-every", default="2s", help="100ms puts most faults in one")
    given = parser.parse_args()
    kinds = [k for k in given.only or _WEIGHTS if given.brokers > 1 or k != "unclean election"]
    if not kinds:
        parser.error("an unclean election needs three brokers")
    folder = Path(tempfile.mkdtemp(prefix="shiftwatch-faults-"))
    print(f"Seed {given.seed}. After a failure, logs and topics stay in {folder}.", file=sys.stderr)
    plan = Plan(given.faults, given.seed, kinds, [given.moment] if given.moment else MOMENTS)
    results, settings = [], {"replicas": given.brokers, "checkpoint_every": given.checkpoint_every}
    for seed, faults in enumerate(plan.rounds(), given.seed):
        (logs := folder / str(seed)).mkdir()
        results.append(harness.run(faults, seed, logs, on_fault=plan.note, **settings))
        _report(results)
        if wrong := [each for each in results[-1].tallies.values() if not each.is_clean]:
            print(*(example for each in wrong for example in each.examples), sep="\n")
            return 1
    shutil.rmtree(folder)
    return 0


def _report(results: Sequence[harness.Result]) -> None:
    """The sums of all rounds so far."""
    faults = sum((each.faults for each in results), Counter[tuple[str, str]]())
    print(f"\n| Fault | {' | '.join(map(str.capitalize, MOMENTS))} |\n|---|---:|---:|---:|")
    for fault in _WEIGHTS:
        print(f"| {fault} | {' | '.join(str(faults[fault, at]) for at in MOMENTS)} |")
    print("\n| Output | Expected | Lost | Repeated or wrong | Lost by Kafka |")
    print("|---|---:|---:|---:|---:|")
    for name in results[0].tallies:
        columns = zip(*(each.tallies[name].counts for each in results), strict=True)
        print(f"| {name} | {' | '.join(f'{sum(column):,}' for column in columns)} |")
    print(
        f"\n{faults.total()} faults, {sum(each.records for each in results):,} events and"
        f" {sum(each.aborted_inputs for each in results):,} aborted input transactions. Compaction"
        f" left at most {max(each.changelog_share_left for each in results):.1%} of a changelog."
        f" Workers reported {sum(each.truncations_logged for each in results)} truncations.\n",
        flush=True,
    )


if __name__ == "__main__":
    sys.exit(main())
