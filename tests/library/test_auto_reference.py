"""The compiled kernels do what the equations in docs/how-it-works/auto-model.md say."""

import re
from pathlib import Path

import numpy as np
import pytest

import shiftwatch
from benchmarks.auto.streams import autoregressive, hourly_orders, sticky
from shiftwatch._methods.auto import constants
from tests.library.reference.level import Counts, Level
from tests.library.reference.quantile import Quantile
from tests.library.reference.shares import Shares

BUDGET = 10_000
STEPS = np.repeat([0.1, 0.7, 0.3, 0.98], 250)
SHARES = {
    "steps": ("rate", lambda r: r.random(1000) < STEPS),
    "outage": ("rate", lambda r: r.random(1000) < np.repeat([0, 1, 0.01], [500, 30, 470])),
    "bursts": ("rate", lambda r: sticky(r, r.random(2000) < STEPS.repeat(2), 0.5)),
    "mix": ("mix", lambda r: np.r_[0, 1, 2, r.binomial(2, STEPS), r.integers(0, 4, 300)]),
}
LEVELS = {
    "small steps": lambda r: r.normal(np.repeat([0, 1, 0.3, 3], [300, 300, 400, 100])),
    "skewed, far steps": lambda r: r.lognormal(np.repeat([0, 5, 0], 200), 0.5),
    "correlated": lambda r: autoregressive(r, 0.7, 600) + np.repeat([0, 10, 7], [20, 280, 300]),
    "a cycle halves": lambda r: hourly_orders(r, 700) * np.repeat([1, 0.5], [500, 200]),
    "a cycle stops": lambda r: hourly_orders(r, 700) * np.repeat([1, 0, 1], [500, 100, 100]),
    "constants": lambda r: np.repeat([5.0, 7, 5, 7, 5, 9], [22, 30, 30, 100, 50, 50]),
    "noisier": lambda r: r.normal(np.repeat([0, 9], 200), np.repeat([1, 8], 200)),
}


def assert_same_changes(trace, found, tolerance):
    wanted = [(index, *change) for index, change in enumerate(found) if change]
    assert [(c.index, c.start) for c in trace.changes] == [each[:2] for each in wanted] != []
    for change, (_, _, *ends) in zip(trace.changes, wanted, strict=True):
        for given, end in zip((change.before, change.after), ends, strict=True):
            numbers = list(given.values()) if isinstance(given, dict) else [given]
            assert numbers == pytest.approx(np.atleast_1d(end)[: len(numbers)], abs=tolerance)


@pytest.mark.parametrize("name", SHARES)
def test_a_rate_and_a_mix(name):
    kind, make = SHARES[name]
    values = make(np.random.default_rng(0)).astype(int)
    trace = shiftwatch.tracker(kind, false_alarm_every=BUDGET).run(values)
    reference = Shares(BUDGET, values.max() + 1 if kind == "mix" else None)
    found, readings = zip(*((reference.update(x), reference.read()) for x in values), strict=True)
    assert_same_changes(trace, found, 1e-4)
    # A category has no interval before its first event, and a mix of one is not widened.
    compiled = np.stack([trace.estimates, trace.low, trace.high], 1).reshape(np.shape(readings))
    exists = (compiled[:, 2:] > 0) & (np.arange(len(values)) > 0)[:, None, None]
    assert np.abs((compiled - readings) * exists).max() < 1e-4


@pytest.mark.parametrize("name", LEVELS)
def test_a_level(name):
    values, reference = LEVELS[name](np.random.default_rng(0)), Level(BUDGET)
    trace = shiftwatch.tracker("level", false_alarm_every=BUDGET).run(values)
    found, readings = zip(*((reference.update(x), reference.read()) for x in values), strict=True)
    assert_same_changes(trace, found, 1e-5 * np.ptp(values))
    compiled = np.transpose([trace.estimates, trace.low, trace.high])
    assert np.abs(compiled - readings).max() < 1e-4 * np.ptp(values)


@pytest.mark.parametrize("largest", [50, 10**9])
def test_counts(largest):
    rng, reference = np.random.default_rng(0), Counts(BUDGET)
    totals = rng.integers(1, largest, len(STEPS))
    hits = rng.binomial(totals, rng.beta(50 * STEPS, 50 * (1 - STEPS)))
    trace = shiftwatch.tracker("rate", false_alarm_every=BUDGET).run(hits, out_of=totals)
    rows = zip(hits.tolist(), totals.astype(float).tolist(), strict=True)
    found, estimates = zip(*((reference.update(*r), reference.estimate) for r in rows), strict=True)
    assert_same_changes(trace, found, 1e-3)
    assert trace.estimates == pytest.approx(np.clip(estimates, 0, 1), abs=1e-3)


@pytest.mark.parametrize(("quantile", "factor", "share"), [(0.99, 20, 0.03), (0.5, 3, 1)])
def test_a_quantile_up_to_its_first_change(quantile, factor, share):
    rng, reference = np.random.default_rng(0), Quantile(BUDGET, quantile)
    values = rng.lognormal(0, 0.5, 5000)
    values[3000:] *= np.where(rng.random(2000) < share, factor, 1)
    trace = shiftwatch.tracker("level", false_alarm_every=BUDGET, quantile=quantile).run(values)
    index = 0
    while not reference.update(values[index]):
        wanted = reference.baseline.value_at(1 - quantile)
        assert trace.estimates[index] == pytest.approx(wanted, rel=1e-4)
        index += 1
    assert trace.changes[0].evidence == pytest.approx(np.log(reference.sums.sum()), rel=1e-4)
    assert 3000 < index <= trace.changes[0].index < index + 100


def test_the_page_gives_every_constant_with_its_value():
    page = (Path(__file__).parents[2] / "docs/how-it-works/auto-model.md").read_text("utf-8")
    given = dict(re.findall(r"`([A-Z][A-Z_0-9]+)`(?:\s\(([-\d.,e]+)\))?", page))
    assert given.keys() == set(filter(str.isupper, vars(constants)))
    for name, text in given.items():
        value = getattr(constants, name)
        assert np.ndim(value) or float(text.replace(",", "")) == value, name
