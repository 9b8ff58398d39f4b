"""Naïve Bayes on the electricity market: `python do bench bayes FOLDER`.

Each half-hour's label is predicted first and learnt afterwards.
"""

import argparse
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from shiftwatch import bayes

# As in the paper, no prices: the label is made from them.
FEATURES = ("period", "nswdemand", "vicdemand", "transfer")
# The file's columns run from 0 to 1. Ten equal bins need no look at the data.
BINS = dict.fromkeys(FEATURES, np.arange(1, 10) / 10)
DAY = 48
# Odd, so that the second test meets every time of day.
LOOK_BACK_EVERY = 47

Example = tuple[dict[str, float], int]


class Entry(NamedTuple):
    make: Callable[..., bayes.Model]
    paper: tuple[float, float] | None = None  # Table 3: on the next example, on the last 48
    learns: int | None = None  # examples, after which it is frozen


WINDOWS = {
    ("fixed", 32): (71.54, 79.13),
    ("fixed", 128): (68.78, 72.29),
    ("fixed", 512): (67.14, 68.34),
    ("fixed", 2048): (64.25, 65.02),
    ("flushing", 32): (71.62, 78.57),
    ("flushing", 128): (70.12, 73.46),
}
ENTRIES = {
    "Static, learnt on the first 30 days": Entry(partial(bayes.counting, "mean"), learns=30 * DAY),
    "Never forgetting": Entry(partial(bayes.counting, "mean")),
    "ADWIN counts": Entry(bayes.counting),
    "ADWIN counts, test_every=1": Entry(partial(bayes.counting, test_every=1), (72.71, 76.61)),
    "Rebuilt on ADWIN's signal": Entry(bayes.rebuilding),
    "Rebuilt on ADWIN's, test_every=1": Entry(
        partial(bayes.rebuilding, test_every=1), (46.86, 60.29)
    ),
    "Rebuilt on DDM's signal": Entry(partial(bayes.rebuilding, "ddm"), (45.87, 45.94)),
    **{
        f"Counts in {method} windows of {size}": Entry(
            partial(bayes.counting, method, size=size), paper
        )
        for (method, size), paper in WINDOWS.items()
    },
}


def read_examples(path: Path) -> list[Example]:
    rows = np.genfromtxt(path, delimiter=",", names=True)
    return [({name: float(row[name]) for name in FEATURES}, int(row["class"])) for row in rows]


def hits(model: bayes.Model, examples: list[Example]) -> list[bool]:
    return [model.predict(features) == label for features, label in examples]


def accuracies(entry: Entry, examples: list[Example]) -> tuple[float, float]:
    model, ahead, behind = entry.make(bins=BINS), list[bool](), list[bool]()
    for seen, example in enumerate(examples, 1):
        ahead += hits(model, [example])
        if entry.learns is None or seen <= entry.learns:
            model.update(*example)
        if seen >= DAY and seen % LOOK_BACK_EVERY == 0:
            behind += hits(model, examples[seen - DAY : seen])
    return float(np.mean(ahead[1:])), float(np.mean(behind))


def retrained_accuracies(examples: list[Example], peek: int = 0) -> tuple[float, float]:
    """The paper's "static" model: learnt afresh on the last 24, and on the last 48.

    With `peek` 1, it has learnt the very example that it is asked about.
    """
    ahead, behind = list[bool](), list[bool]()
    for seen in range(DAY, len(examples), 5):
        ahead += hits(learnt(examples[seen + peek - DAY // 2 : seen + peek]), [examples[seen]])
    for seen in range(DAY, len(examples), LOOK_BACK_EVERY):
        behind += hits(learnt(examples[seen - DAY : seen]), examples[seen - DAY : seen])
    return float(np.mean(ahead)), float(np.mean(behind))


def learnt(examples: list[Example]) -> bayes.Model:
    model = bayes.counting("mean", bins=BINS)
    for example in examples:
        model.update(*example)
    return model


def with_last_label(examples: list[Example]) -> list[Any]:
    labels = [None, *(label for _, label in examples)]
    return [({**x, "last": last}, y) for (x, y), last in zip(examples, labels, strict=False)]


def results(examples: list[Example]) -> Iterator[tuple[str, tuple[float, ...], Any]]:
    labels = np.array([label for _, label in examples])
    yield "Repeating the last label", (float(np.mean(labels[1:] == labels[:-1])),), None
    yield "The commonest label", (float(np.bincount(labels).max() / len(labels)),), None
    yield "Static, learnt afresh at each step", retrained_accuracies(examples), (94.40, 91.62)
    yield "The same, shown the answer", retrained_accuracies(examples, peek=1)[:1], None
    for name, entry in ENTRIES.items():
        yield name, accuracies(entry, examples), entry.paper
    informed = accuracies(ENTRIES["ADWIN counts"], with_last_label(examples))
    yield "ADWIN counts, told the last label", informed, None


def main(argv: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(prog="bench bayes", description=__doc__)
    parser.add_argument("folder", type=Path, help="the folder that holds elec2.csv.gz")
    path = parser.parse_args(argv).folder / "elec2.csv.gz"
    if not path.is_file():
        parser.error(f"{path} is missing. docs/guides/bayes.md says where to get it.")
    print(f"{'Accuracy, %':38}{'Next':>6}{'Paper':>7}{'Last 48':>10}{'Paper':>7}")
    for name, ours, paper in results(read_examples(path)):
        theirs = [f"{value:.1f}" for value in paper] if paper else ["", ""]
        cells = (f"{100 * a:6.1f}{b:>7}" for a, b in zip(ours, theirs, strict=False))
        print(f"{name:38}{'    '.join(cells)}".rstrip(), flush=True)


if __name__ == "__main__":
    main()
