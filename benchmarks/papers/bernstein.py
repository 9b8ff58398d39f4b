"""Bhaduri et al.: the power of Bernstein's bound beside Hoeffding's, and their Table 2."""

import gzip
import math
import sys
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from scipy.special import expit

import shiftwatch
from benchmarks.papers.table import print_table
from shiftwatch._methods.windows.pdda import LevelPdda, critical_gap
from shiftwatch._registry import make_method
from shiftwatch._store import StateStore

ALPHA, TRIALS = 0.05, 10_000
BOUNDS = ("hoeffding", "unimodal")
SHIFTS = (0, 1, 2, 3, 6)
Law = Callable[[np.random.Generator, float, tuple[int, int]], np.ndarray]
LAWS: dict[str, Law] = {
    "Beta(3, 4 + δ)": lambda rng, shift, shape: rng.beta(3, 4 + shift, shape),
    "Logit-normal(−δ/4, 1)": lambda rng, shift, shape: expit(rng.normal(-shift / 4, 1, shape)),
}


class DataSet(NamedTuple):
    file: str
    separator: str
    column: int
    paper: tuple[int, int]  # drifts under Hoeffding's bound and under Bernstein's


DATA_SETS = {
    "Ozone, mean wind speed": DataSet("ozone_eighthr.csv.gz", ",", 26, (30, 262)),
    "Air quality, CO": DataSet("AirQualityUCI.csv.gz", ";", 2, (247, 708)),
    "Occupancy, temperature": DataSet("occupancy_datatraining.txt.gz", ",", 2, (13, 228)),
    "Saugeen river flow": DataSet("saugeen_daily.csv.gz", ",", 1, (265, 281)),
    "Household power": DataSet("household_power_piece.txt.gz", ";", 2, (4721, 35_507)),
}


def power_rows() -> Iterator[list[object]]:
    rng = np.random.default_rng(0)
    tests = [make_method("level", "pdda", {"bound": bound}).settings() for bound in BOUNDS]
    for name, law in LAWS.items():
        for n in (20, 50, 200):
            limits = [critical_gap(n, -math.log(ALPHA), t["variance"], t["slack"]) for t in tests]
            older = law(rng, 0, (TRIALS, n)).mean(axis=1)
            gaps = (older - law(rng, shift, (TRIALS, n)).mean(axis=1) for shift in SHIFTS)
            cells = (" / ".join(f"{(gap >= at).mean():.2f}" for at in limits) for gap in gaps)
            yield [name, n, *cells]


def print_power() -> None:
    print_table(
        "Bhaduri et al., Figures 6 and 7: power, Hoeffding / Bernstein",
        ["Law", "n", *(f"δ = {shift}" for shift in SHIFTS)],
        power_rows(),
    )


def read_column(path: Path, data: DataSet) -> np.ndarray:
    if not path.is_file():
        sys.exit(f"{path} is missing. docs/reference/papers.md says where to get it.")
    with gzip.open(path, "rt", encoding="utf-8") as lines:
        cells = [line.split(data.separator)[data.column].replace(",", ".") for line in lines]
    values = np.genfromtxt([cell.strip() or "?" for cell in cells])
    return values[values >= 0]  # drops headers and the files' marks for a missing value


class UnscaledPdda(LevelPdda):
    """Applies the bounds for values from 0 to 1 to values that are not, as Table 2 seems to."""

    def settings(self) -> Mapping[str, Any]:
        return {**super().settings(), "low": 0.0, "span": 1.0}


def count_drifts(method: type[LevelPdda], values: np.ndarray, bound: str) -> int:
    options = {"alpha": ALPHA, "bound": bound, "direction": "down", "size": 100_000}
    options |= {"low": values.min(), "high": values.max()}
    return len(shiftwatch.Tracker(StateStore(method("level", options), rows=1)).run(values).changes)


def drift_rows(folder: Path) -> Iterator[list[str]]:
    for name, data in DATA_SETS.items():
        values = read_column(folder / data.file, data)
        ours = ([count_drifts(m, values, b) for b in BOUNDS] for m in (LevelPdda, UnscaledPdda))
        pairs = (" / ".join(f"{count:,}" for count in pair) for pair in (data.paper, *ours))
        yield [name, f"{len(values):,}", *pairs]


def print_drifts(folder: Path) -> None:
    print_table(
        "Bhaduri et al., Table 2: drifts, Hoeffding / Bernstein",
        ["Data", "Values here", "Paper", "Ours", "Ours, not scaled"],
        drift_rows(folder),
    )
