"""What docs/how-it-works/auto.md promises, on smaller samples and seeds of its own."""

from statistics import geometric_mean

import numpy as np
import pytest
from river.drift import ADWIN

import shiftwatch
from benchmarks.auto import accuracy, flights, rivals, streams, tcpd
from shiftwatch._registry import make_method
from shiftwatch._store import StateStore
from shiftwatch_agents.commands.demo.flights import read_months


@pytest.fixture
def rng():
    return np.random.default_rng(7)


def error(runs):
    return accuracy.least_error(runs, lambda stream: [rivals.estimates(stream)])


@pytest.mark.parametrize(
    ("name", "most"), list(zip(streams.PAPER, [0.035, 0.047, 0.022, 0.028], strict=True))
)
def test_error_and_coverage_on_the_papers_streams(rng, name, most):
    runs = [streams.PAPER[name](rng) for _ in range(4)]
    assert error(runs) <= most
    assert 0.92 <= accuracy.coverage(runs) <= 0.99


@pytest.mark.parametrize("name", streams.DRIFTING)
def test_drift_is_followed_nearly_as_well_as_by_the_best_slwe(rng, name):
    runs = [streams.DRIFTING[name](rng) for _ in range(3)]
    assert error(runs) <= 1.1 * accuracy.least_error(runs, rivals.every_slwe)


@pytest.mark.parametrize("name", ["rate 0.3", "mix of 4", "level"])
def test_the_interval_covers_a_steady_truth(rng, name):
    assert 0.92 <= accuracy.coverage(streams.STEADY[name](rng) for _ in range(60)) <= 0.99


@pytest.mark.parametrize("name", streams.INDEPENDENT | streams.CORRELATED)
def test_false_alarms_stay_within_the_budget(rng, name):
    kind, make = (streams.INDEPENDENT | streams.CORRELATED)[name]
    trace = shiftwatch.tracker(kind, false_alarm_every=5000).run(make(rng, 150_000))
    assert len(trace.changes) <= (30 if name in streams.INDEPENDENT else 90)


@pytest.mark.parametrize(
    ("name", "most"),
    [("rate 0.01", 0), ("normal", 0), ("normal, AR 0.8", 0.02), ("rate 0.01, repeats 0.8", 0.3)],
)
def test_few_young_keys_have_a_false_alarm(rng, name, most):
    kind, make = (streams.INDEPENDENT | streams.CORRELATED)[name]
    keys = (shiftwatch.tracker(kind).run(make(rng, 2000)).changes for _ in range(300))
    assert np.mean([bool(changes) for changes in keys]) <= most


def test_rate_steps_are_found_sooner_than_by_adwin(rng):
    ratios = []
    for step in (0.2, 0.8), (0.4, 0.6), (0.01, 0.05):
        delays = []
        for onset in range(2000, 2030):
            values = streams.rate(rng, np.repeat(step, [onset, 2000])).values
            both = rivals.own_alarms("rate", values, "auto"), rivals.river_alarms(ADWIN(), values)
            delays.append([next((i - onset for i in found if i >= onset), 2000) for found in both])
        ratios.append(np.divide(*np.mean(delays, axis=0)))
    assert geometric_mean(ratios) <= 0.7


def test_a_level_step_of_one_deviation_is_found_within_60_events(rng):
    runs = [rng.normal(np.repeat([0, 1], [500, 300])) for _ in range(50)]
    assert np.mean([next(rivals.own_alarms("level", run, "auto")) - 500 for run in runs]) <= 60


def test_the_onset_of_a_large_step_is_within_three_events(rng):
    errors = []
    for onset in range(1000, 1060):
        values = rng.random(onset + 200) < np.repeat([0.2, 0.8], [onset, 200])
        errors.append(abs(shiftwatch.tracker("rate").run(values).changes[0].start - onset))
    assert np.median(errors) <= 3


@pytest.mark.parametrize(("kind", "most"), [("rate", 700), ("mix", 1000), ("level", 1000)])
def test_saved_state_is_small(kind, most):
    tracker = shiftwatch.tracker(kind, false_alarm_every=1e12, min_change=0.125)
    tracker.run(["north", "south", "east", "west"] if kind == "mix" else [0, 1])
    assert len(tracker.to_bytes()) <= most


def test_a_rate_leaves_room_for_a_million_keys():
    assert StateStore(make_method("rate", "auto", {})).fixed_size <= 448


def test_cancellations_are_predicted_better_than_by_any_slwe():
    year = [flight for month in read_months() for flight in month]
    for key in "origin", "carrier":
        auto, slwe = flights.log_losses(flights.series(year, "cancelled", key))
        assert auto < slwe


def test_annotated_series_are_scored_as_published():
    series = tcpd.Series("two annotators", np.zeros(100), [[50], []])
    assert tcpd.f1(series, [55]) == 1
    assert tcpd.f1(series, [56]) == pytest.approx(2 * 0.5 * 0.75 / 1.25)
    assert tcpd.covering(series, [50]) == tcpd.covering(series, []) == 0.75
