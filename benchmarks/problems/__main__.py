"""Prints how well faults become problems.

python do bench problems [FOLDER] [--only PART ...] [--seed N] [--systems N] [--sizes N ...]

FOLDER holds the labelled data; docs/how-it-works/problems.md says what.
Without it, those parts are left out.
"""

import argparse
from collections.abc import Callable, Sequence
from pathlib import Path

from benchmarks.problems import labelled, simulated
from benchmarks.problems.delay import delays
from benchmarks.problems.simulated import Trial

LABELLED = ("servers", "boutique", "petshop")
PARTS = (*LABELLED, "systems", "delay")
_SORTS = {
    "One service is slow or fails": ("slow", "errors"),
    "One dies, and reports nothing": ("dead",),
    "A bad canary": ("canary",),
    "Two unrelated faults at once": ("two",),
    "All single faults": ("slow", "errors", "dead", "canary"),
}


def row(*cells: object) -> None:
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def print_labelled(folder: Path, parts: Sequence[str]) -> None:
    print("\n| Labelled faults | |\n|---|---|")
    if "servers" in parts:
        own = labelled.servers(folder)
        row(
            "servers, critical problems: F1; pages for each fault found",
            f"{own.f1:.2f}; {own.pages_each:.2f}",
        )
    if "boutique" in parts:
        for title, own in zip(("all", "critical"), labelled.boutique(folder), strict=True):
            figures = (
                f"{own.found / own.faults:.0%}; {own.named / own.faults:.0%}; {own.pages_each:.2f}"
            )
            row(f"boutique, {title} problems: found; right service first; pages for each", figures)
    if "petshop" in parts:
        row(
            "petshop, explain with calls: right service first",
            "{} of {}".format(*labelled.petshop(folder)),
        )


def print_systems(trials: Sequence[Trial]) -> None:
    scores: dict[str, Callable[[Trial], bool]] = {
        "One page each": lambda trial: trial.has_a_page_each,
        "Right service in it": lambda trial: trial.names_each(),
        "In the last record": lambda trial: trial.names_each(at_last=True),
        "Right deploy, or rightly none": lambda trial: trial.names_deploy,
    }
    print()
    row("Simulated faults", "Runs", *scores)
    print("|---" * (2 + len(scores)) + "|")
    for title, sorts in _SORTS.items():
        if own := [each for each in trials if each.sort in sorts]:
            row(
                title,
                len(own),
                *(f"{sum(map(score, own)) / len(own):.0%}" for score in scores.values()),
            )
    harmless = [each for each in trials if each.sort == "harmless"]
    paged, told = sum(bool(t.pages) for t in harmless), sum(bool(t.records) for t in harmless)
    print(f"\nOf {len(harmless)} harmless releases, {paged} paged, and {told} had any problem.")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, nargs="?")
    parser.add_argument("--only", choices=PARTS, nargs="+", default=PARTS)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--systems", type=int, default=2, help="of each size")
    parser.add_argument("--sizes", type=int, nargs="+", default=simulated.SIZES)
    given = parser.parse_args()
    if given.folder and set(given.only) & set(LABELLED):
        print_labelled(given.folder, given.only)
    if "systems" in given.only:
        seeds = range(given.seed, given.seed + given.systems)
        print_systems([t for size in given.sizes for s in seeds for t in simulated.trials(size, s)])
    if "delay" in given.only:
        told, judged = delays()
        print(
            f"\nAt most {max(told):.2f} s from an incident's record to its problem's, and"
            f" {max(judged):.2f} s from its judgement, over {len(told)} live incidents."
        )


if __name__ == "__main__":
    main()
