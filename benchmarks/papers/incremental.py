"""Tschumitschew and Klawonn: their two worked examples, and the accuracy of iQPres."""

from collections.abc import Iterator
from functools import partial

import numpy as np
from scipy.stats import expon, norm, uniform

import shiftwatch
from benchmarks.papers.table import print_table
from shiftwatch import stats

QUANTILES = (0.25, 0.5, 0.75)
# The law, and the published mean squared errors (Tables 3 to 5).
LAWS = {
    "Exponential, mean 4": (expon(scale=4), (2.1e-5, 7.5e-4, 1.1e-4)),
    "Standard normal": (norm(), (5.6e-6, 1.8e-5, 3.6e-7)),
    "Uniform": (uniform(), (1.5e-6, 1.8e-5, 8.4e-7)),
}


def example_rows() -> Iterator[list[str]]:
    median = stats.BufferQuantile(size=4)
    median.extend([3.8, 5.2, 6.1, 4.2, 7.5, 6.3, 5.4, 5.9, 3.9])
    ours = repr(median).removeprefix("<BufferQuantile ").removesuffix(">")
    yield ["Buffer median", "5.4: 3 below [5.2, 5.4, 5.9, 6.1], 2 above", ours]
    throws = {1: 30, 2: 25, 3: 18, 4: 10, 5: 22, 6: 15}
    test = stats.chi2_fit(throws, dict.fromkeys(range(1, 7), 1 / 6))
    assert test is not None
    yield ["The die", "χ² = 12.9, p = 0.024", f"χ² = {test.statistic:.1f}, p = {test.p_value:.3f}"]


def accuracy_rows() -> Iterator[list[object]]:
    for name, (law, published) in LAWS.items():
        samples = law.rvs((300, 10_000), random_state=np.random.default_rng(0))
        for quantile, paper in zip(QUANTILES, published, strict=True):
            trackers = (
                shiftwatch.tracker("level", "iqpres", quantile=quantile, size=147) for _ in samples
            )
            ours = np.array(
                [t.run(s).estimates[-1] for t, s in zip(trackers, samples, strict=True)]
            )
            both = ours, np.quantile(samples, quantile, axis=1)
            errors = (np.mean((found - law.ppf(quantile)) ** 2) for found in both)
            yield [name, quantile, *(f"{error:.1e}" for error in (paper, *errors))]


def detection_rows() -> Iterator[list[object]]:
    rng, steady, each = np.random.default_rng(0), 10_000_000, 20_000
    for quantile in (0.5, 0.95, 0.99):
        make = partial(shiftwatch.tracker, "level", "iqpres", quantile=quantile)
        false = len(make().run(rng.exponential(size=steady)).changes)
        runs = (make().run(rng.exponential(np.repeat([1, 2], each))).changes for _ in range(30))
        delays = [next((c.index - each for c in run if c.index >= each), np.inf) for run in runs]
        gap = f"{steady // false:,} ({false})" if false else "none"
        yield [quantile, gap, f"{np.median(delays):,.0f}"]


def main() -> None:
    print_table("Tschumitschew and Klawonn: examples", ["Example", "Paper", "Ours"], example_rows())
    print_table(
        "Tschumitschew and Klawonn, Tables 3 to 5: mean squared error after 10,000 values",
        ["Law", "Quantile", "Paper", "`iqpres`", "Exact sample quantile"],
        accuracy_rows(),
    )
    print_table(
        "iQPres as a detector, on exponential values (the paper has no such figure)",
        ["Quantile", "Steady events per false change (counted)", "Median delay of a doubling"],
        detection_rows(),
    )
