"""Levels whose events span orders of magnitude, are often 0, or stand still."""

import numpy as np
import pytest

from benchmarks.incidents.traffic import DAY, HOUR, MONDAY, Traffic, histories, monitor_of
from tests.engine.incidents.test_real_fleets import daily, during, opened_at

pytestmark = pytest.mark.filterwarnings("error")
BUCKET, FAULT = 300, 3.5 * DAY


class Requests:
    """Three routes, each called by all clients."""

    def __init__(self, a_bucket, clients, days=4):
        self.rng, starts = np.random.default_rng(5), np.arange(0, days * DAY, BUCKET)
        self.seconds = np.repeat(starts, self.rng.poisson(a_bucket * daily(starts, 0.4)))
        self.size = len(self.seconds)
        self.route, self.client = (self.rng.integers(each, size=self.size) for each in (3, clients))

    def slowed(self, route, factor):
        return np.where((self.route == route) & during(self.seconds, FAULT, 2 * HOUR), factor, 1)

    def run(self, values, quantile):
        settings = {"bucket": "5m", "by": ["route"], "quantile": quantile}
        traffic = Traffic(MONDAY + self.seconds, values, {"route": self.route}, self.client)
        return traffic.run(monitor_of("level", settings, key="client"))


@pytest.mark.parametrize("clients", [10, 300])
@pytest.mark.parametrize("quantile", [None, 0.9])
@pytest.mark.parametrize("route", [0, 2])
def test_a_fault_of_the_fastest_or_the_slowest_route_is_one_incident(route, quantile, clients):
    """Slowed, the fastest is still faster than the others. Without the slowest, all are faster."""
    made = Requests(150, clients)
    values = np.array([1, 20, 400])[made.route] * made.rng.lognormal(0, 0.4, made.size)
    records = made.run(values * made.slowed(route, 4), quantile)
    assert opened_at(records) == [FAULT + BUCKET]
    assert records[-1].scopes == [{"route": str(route)}]


@pytest.mark.parametrize("quantile", [None, 0.9])
@pytest.mark.parametrize("shape", ["zeros", "two modes", "wide", "small counts"])
def test_thin_keys_with_wild_values_are_no_incidents(shape, quantile):
    made = Requests(90, 200)
    chance, usual = made.rng.random(made.size), made.rng.lognormal(2, 0.3, made.size)
    values = {
        "zeros": usual * (chance > 0.3),
        "two modes": usual * np.where(chance > 0.4, 1, 0.01),
        "wide": made.rng.lognormal(3, 2, made.size),
        "small counts": made.rng.poisson(0.7, made.size),
    }[shape]
    [opened] = opened_at(made.run(values * made.slowed(0, 10), quantile))
    assert FAULT < opened <= FAULT + 3 * BUCKET


@pytest.mark.parametrize("quantile", [None, 0.9])
def test_events_that_were_all_zero_become_usual_once(quantile):
    made = Requests(60, 60, days=7)
    values = made.rng.lognormal(2, 0.3, made.size) * (made.seconds >= FAULT)
    [history] = histories(made.run(values, quantile))
    assert history[-1].scopes == [{}] and history[-1].outcome == "new_normal"


@pytest.mark.parametrize("kind", ["level", "volume"])
@pytest.mark.parametrize("keys", [1, 4])
@pytest.mark.parametrize(
    ("usual", "meanwhile"), [(0, "moving"), (5, "moving"), ("moving", 0), ("moving", 5)]
)
def test_a_reading_that_starts_or_stops_moving_for_days_is_one_incident(
    usual, meanwhile, keys, kind
):
    seconds = np.repeat(np.arange(0, 10 * DAY, BUCKET), keys)
    key = np.arange(len(seconds)) % keys
    moving = np.random.default_rng(5).normal(25, 1.2, len(key))
    usual, meanwhile = (moving if each == "moving" else each for each in (usual, meanwhile))
    values = np.where(during(seconds, FAULT, 3 * DAY), meanwhile, usual)
    traffic = Traffic(MONDAY + seconds, np.where(key == 0, values, moving), keys=key)
    [history] = histories(traffic.run(monitor_of(kind, {"bucket": "5m"}, key="k")))
    assert history[-1].outcome == "new_normal"
