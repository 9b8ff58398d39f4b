"""The kernels against the equations, and the life cycle's table."""

from itertools import product

import numpy as np
import pytest

from benchmarks.incidents.traffic import HOUR, MONDAY, Traffic, monitor_of
from shiftwatch_agents.engine.incidents.constants import FIRST
from shiftwatch_agents.engine.incidents.judge import FIRST_BUCKETS, Judge
from shiftwatch_agents.engine.incidents.lifecycle.states import (
    OPEN,
    TRANSITIONS,
    Event,
    State,
    outcome_of,
)
from shiftwatch_agents.engine.incidents.likelihood import chance
from shiftwatch_agents.engine.incidents.rules import COUNT, RULES, SHARE
from shiftwatch_agents.engine.incidents.sums.measure import Measure
from shiftwatch_agents.engine.incidents.sums.summer import Summer
from tests.engine.incidents import reference


def readings(seed, days):
    hours = np.arange(24 * days)
    noise = np.random.default_rng(seed).uniform(-4, 4, len(hours))
    return 100 + 4 * np.sin(2 * np.pi * hours / 24) + hours / 100 + noise


def states(values):
    """The model's arrays after each bucket, from the one at which it starts."""
    monitor = monitor_of("level", {"bucket": "1h"})
    judge, traffic = (
        Judge(Measure(monitor)),
        Traffic(MONDAY + HOUR * np.arange(len(values)), values),
    )
    for t in range(len(values)):
        cells = Summer(monitor).cells(traffic.extracted(monitor, slice(t, t + 1)))
        assert judge.advance(cells, MONDAY // HOUR + t + 1) == []
        if t >= FIRST_BUCKETS - 1:
            yield judge.model.arrays


SKIPPED = FIRST_BUCKETS - 1 - FIRST


@pytest.mark.parametrize("seed", range(2))
def test_the_forecast_and_its_doubt(seed):
    values = readings(seed, 33)
    found = [each.forecasts[0, 0][["value", "doubt"]].tolist() for each in states(values)]
    assert found == pytest.approx(reference.forecasts(values).T[SKIPPED:], abs=1e-3)


@pytest.mark.parametrize("seed", range(3))
def test_the_views_and_the_score(seed):
    values = readings(seed, 5)
    found = [[*each.views["z"][0, 0], each.scores["score"][0, 0]] for each in states(values)]
    wanted = np.array([[*z, score] for z, score in reference.scores(values)])
    assert found == pytest.approx(wanted[SKIPPED:], abs=2e-3)


@pytest.mark.parametrize("family", [SHARE, COUNT])
def test_a_squared_z_score_of_counts_is_their_deviance(family):
    rules, rng = np.zeros(1, RULES)[0], np.random.default_rng(1)
    rules["family"] = family
    for seen, usual in product([0, 0.001, 0.3, 1], [0.0002, 0.02, 0.9]):
        n, known = rng.uniform(1, 1000, 2)
        found = (seen - usual) ** 2 / chance(rules, float(seen), usual, n, known, usual)
        assert found == pytest.approx(reference.deviance(seen, usual, n, known, family == SHARE))


def test_an_open_scope_takes_every_event_and_a_closed_one_none():
    assert set(TRANSITIONS) == set(product(OPEN, Event))


@pytest.mark.parametrize(
    ("events", "end"),
    [
        ("bad calm calm held", State.RECOVERED),
        ("calm bad calm bad", None),
        ("bad reversed", State.RECOVERED),
        ("calm bad overdue", State.NEW_NORMAL),
        ("calm silent", State.ABANDONED),
    ],
)
def test_the_ways_to_an_end(events, end):
    state = State.BAD
    for event in events.split():
        state = TRANSITIONS[state, Event(event)]
    assert outcome_of([state]) == end


@pytest.mark.parametrize("other", State)
def test_an_incident_has_recovered_only_if_all_its_scopes_have(other):
    assert outcome_of([State.RECOVERED, other]) == (None if other in OPEN else other)
