"""Streams whose truth is known. Each maker takes a random generator."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from scipy.signal import lfilter
from scipy.stats import norm


class Stream(NamedTuple):
    kind: str
    values: np.ndarray
    truth: np.ndarray  # for a mix, a column for each category


def rate(rng: Generator, truth: np.ndarray) -> Stream:
    return Stream("rate", (rng.random(len(truth)) < truth).astype(float), truth)


def mix(rng: Generator, truth: np.ndarray) -> Stream:
    edges = truth.cumsum(axis=1)[:, :-1]
    return Stream("mix", (rng.random((len(truth), 1)) > edges).sum(axis=1), truth)


def level(rng: Generator, truth: np.ndarray) -> Stream:
    return Stream("level", truth + rng.normal(size=len(truth)), truth)


def cycle(levels: list[float], lengths: list[int] | int, events: int) -> np.ndarray:
    return np.resize(np.repeat(levels, lengths), events)


def wave(centre: float, height: float, period: int, events: int) -> np.ndarray:
    return centre + height * np.sin(2 * np.pi * np.arange(events) / period)


def walk(rng: Generator, pace: float, events: int) -> np.ndarray:
    """A random walk that is reflected at 0.1 and 0.9."""
    return 0.1 + np.abs((0.4 + rng.normal(0, pace, events).cumsum()) % 1.6 - 0.8)


def random_steps(rng: Generator, levels: np.ndarray, mean_length: int, events: int) -> np.ndarray:
    return levels[(rng.random(events) < 1 / mean_length).cumsum() % len(levels)]


def spikes(rng: Generator, events: int) -> np.ndarray:
    """Every 600 events, another of four categories has a share of 0.8."""
    leaders = rng.integers(1, 4, events // 600).cumsum() % 4
    return np.repeat(np.where(np.eye(4)[leaders], 0.8, 0.2 / 3), 600, axis=0)


def zipf(categories: int) -> np.ndarray:
    weights = 1 / np.arange(1, categories + 1) ** 1.3
    return weights / weights.sum()


def turning_shares(period: int, events: int) -> np.ndarray:
    return 0.25 + 0.2 * np.sin(2 * np.pi * (np.arange(events)[:, None] / period + np.arange(4) / 4))


def sticky(rng: Generator, values: np.ndarray, correlation: float) -> np.ndarray:
    """Each event repeats the one before with probability `correlation`."""
    fresh = np.where(rng.random(len(values)) < correlation, 0, np.arange(len(values)))
    return values[np.maximum.accumulate(fresh)]


def autoregressive(rng: Generator, correlation: float, events: int) -> np.ndarray:
    shocks = rng.normal(size=events + 100) * np.sqrt(1 - correlation**2)
    return lfilter([1], [1, -correlation], shocks)[100:]


N = 60_000
Maker = Callable[[Generator], Stream]

PAPER: dict[str, Maker] = {
    "rate 0.2 ↔ 0.8": lambda r: rate(r, cycle([0.2, 0.8], 600, N)),
    "rate 0.4 ↔ 0.6": lambda r: rate(r, cycle([0.4, 0.6], 600, N)),
    "mix of 4, one at 0.8": lambda r: mix(r, spikes(r, N)),
    "mix of 4, flat Dirichlet": lambda r: mix(r, r.dirichlet([1] * 4, N // 600).repeat(600, 0)),
}

STEPPED: dict[str, Maker] = {
    **PAPER,
    "rate 0.01 ↔ 0.05": lambda r: rate(r, cycle([0.01, 0.05], 3000, N)),
    "rate 0.001 ↔ 0.005": lambda r: rate(r, cycle([0.001, 0.005], 15_000, 2 * N)),
    "rate 0.99 ↔ 0.9": lambda r: rate(r, cycle([0.99, 0.9], 1500, N)),
    "rate, steps at random": lambda r: rate(r, random_steps(r, r.random(999), 400, N)),
    "rate, a step every 100": lambda r: rate(r, r.random(N // 100).repeat(100)),
    "rate, short outages": lambda r: rate(r, cycle([0.02, 0.9], [2950, 50], N)),
    "rate, calm then turmoil": lambda r: rate(
        r, np.r_[np.full(40_000, 0.1), r.random(50).repeat(200)]
    ),
    "mix of 30, steps": lambda r: mix(r, r.dirichlet(40 * zipf(30), 10).repeat(3000, 0)),
    "level, steps of 1 sd": lambda r: level(r, cycle([0, 1], 600, N)),
    "level, steps at random": lambda r: level(r, random_steps(r, r.normal(0, 5, 999), 400, N)),
}

DRIFTING: dict[str, Maker] = {
    "rate, fast wave": lambda r: rate(r, wave(0.5, 0.3, 500, N)),
    "rate, wave": lambda r: rate(r, wave(0.5, 0.3, 3000, N)),
    "rate, slow wave": lambda r: rate(r, wave(0.3, 0.1, 20_000, N)),
    "rate, rare wave": lambda r: rate(r, wave(0.02, 0.015, 10_000, N)),
    "rate, slow drift": lambda r: rate(r, np.linspace(0.1, 0.6, 20_000)),
    "rate, random walk": lambda r: rate(r, walk(r, 0.004, N)),
    "mix of 4, waves": lambda r: mix(r, turning_shares(4000, N)),
    "level, wave": lambda r: level(r, wave(0, 2, 2000, N)),
    "level, slow drift": lambda r: level(r, np.linspace(0, 2, 20_000)),
    "level, random walk": lambda r: level(r, r.normal(0, 0.03, N).cumsum()),
}

STEADY: dict[str, Maker] = {
    "rate 0.3": lambda r: rate(r, np.full(10_000, 0.3)),
    "rate 0.01": lambda r: rate(r, np.full(10_000, 0.01)),
    "mix of 4": lambda r: mix(r, np.tile([0.7, 0.2, 0.08, 0.02], (10_000, 1))),
    "level": lambda r: level(r, np.zeros(10_000)),
}

# Streams in which nothing changes: the kind, and a maker of so many events.
Quiet = tuple[str, Callable[[Generator, int], np.ndarray]]


def _yes_or_no(p: float, correlation: float, rng: Generator, events: int) -> np.ndarray:
    return sticky(rng, rng.random(events) < p, correlation)


def _categories(count: int, correlation: float, rng: Generator, events: int) -> np.ndarray:
    return sticky(rng, rng.choice(count, events, p=zipf(count)), correlation)


INDEPENDENT: dict[str, Quiet] = {
    **{f"rate {p}": ("rate", partial(_yes_or_no, p, 0)) for p in (0.001, 0.01, 0.1, 0.5, 0.99)},
    "mix of 4, one at 0.97": ("mix", lambda r, n: r.choice(4, n, p=[0.97, 0.02, 0.009, 1e-3])),
    **{f"mix of {k}, Zipf": ("mix", partial(_categories, k, 0)) for k in (4, 30)},
    "normal": ("level", lambda r, n: r.normal(size=n)),
    "log-normal, σ = 1.5": ("level", lambda r, n: r.lognormal(0, 1.5, n)),
    "Cauchy": ("level", lambda r, n: r.standard_cauchy(n)),
    "counts, mean 3": ("level", lambda r, n: r.poisson(3, n)),
    "counts, mean 0.05": ("level", lambda r, n: r.poisson(0.05, n)),
    "log-normal, 90% zeros": ("level", lambda r, n: r.lognormal(0, 1, n) * (r.random(n) < 0.1)),
}  # fmt: skip

CORRELATED: dict[str, Quiet] = {
    **{
        f"rate {p}, repeats {c}": ("rate", partial(_yes_or_no, p, c))
        for p in (0.001, 0.01, 0.1, 0.5)
        for c in (0.3, 0.8)
    },
    "rate 0.02, hidden AR 0.9": ("rate", lambda r, n: autoregressive(r, 0.9, n) < norm.ppf(0.02)),
    "rate 0.5, hidden AR 0.95": ("rate", lambda r, n: autoregressive(r, 0.95, n) < 0),
    **{f"mix of {k}, repeats 0.8": ("mix", partial(_categories, k, 0.8)) for k in (4, 30)},
    "normal, AR 0.4": ("level", lambda r, n: autoregressive(r, 0.4, n)),
    "normal, AR 0.8": ("level", lambda r, n: autoregressive(r, 0.8, n)),
    "log-normal, AR 0.8": ("level", lambda r, n: np.exp(1.5 * autoregressive(r, 0.8, n))),
    "log-normal, repeats 0.8": ("level", lambda r, n: sticky(r, r.lognormal(0, 1.5, n), 0.8)),
    "counts, repeats 0.8": ("level", lambda r, n: sticky(r, r.poisson(0.5, n), 0.8)),
}


def hourly_orders(rng: Generator, hours: int) -> np.ndarray:
    """A daily cycle from 200 to 1,000, which varies by 5% more than chance."""
    return rng.poisson(wave(600, 400, 24, hours) * rng.lognormal(0, 0.05, hours)).astype(float)


def some_slow(rng: Generator, calm: int, slow: int) -> np.ndarray:
    """Latencies. After the first `calm`, 2% take twenty times as long."""
    is_slow = np.r_[np.zeros(calm, bool), rng.random(slow) < 0.02]
    return rng.lognormal(0, 0.5, calm + slow) * np.where(is_slow, 20, 1)


# Levels to put a step on. Those that have a standard deviation have one of 1.
SHAPES: dict[str, Callable[[Generator, int], np.ndarray]] = {
    "normal": lambda r, n: r.normal(size=n),
    "uniform": lambda r, n: r.uniform(0, 12**0.5, n),
    "log-normal": lambda r, n: r.lognormal(0, 1, n) / 2.16,
    "counts, mean 4": lambda r, n: r.poisson(4, n) / 2,
    "AR 0.8": lambda r, n: autoregressive(r, 0.8, n),
    "AR 0.99": lambda r, n: autoregressive(r, 0.99, n + 400)[400:],
    "daily cycle": lambda r, n: hourly_orders(r, n + 24)[r.integers(24) :][:n] / 286,
    "repeats 0.8": lambda r, n: sticky(r, r.normal(size=n), 0.8),
    "slow wave": lambda r, n: wave(0, 2**0.5, 500, n),
    "ramp": lambda r, n: np.arange(n) * 12**0.5 / n,
    "random walk": lambda r, n: r.normal(size=n).cumsum() * (6 / n) ** 0.5,
    "constant": lambda r, n: np.full(n, r.normal()),
}


def _counts(
    rng: Generator, totals: np.ndarray | int, shares: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    return rng.binomial(totals, shares), np.broadcast_to(totals, shares.shape)


def _day_and_night(rows: int) -> np.ndarray:
    return cycle([10, 10_000], 300, rows).astype(int)


# Counts in which nothing changes: the yeses, and their totals.
COUNTS: dict[str, Callable[[Generator, int], tuple[np.ndarray, np.ndarray]]] = {
    "3% of 400": lambda r, n: _counts(r, 400, np.full(n, 0.03)),
    "0.01% of 400": lambda r, n: _counts(r, 400, np.full(n, 1e-4)),
    "1% ± 0.5 of a billion": lambda r, n: _counts(r, 10**9, r.beta(4, 396, n)),
    "1% ± 1.8 of 1,000": lambda r, n: _counts(r, 1000, r.beta(0.3, 29.7, n)),
    "30% ± 12 of 1 to a million": lambda r, n: _counts(
        r, (10 ** r.uniform(0, 6, n)).astype(int), r.beta(4, 9.3, n)
    ),
    "1% ± 0.5 of 10 by night, 10,000 by day": lambda r, n: _counts(
        r, _day_and_night(n), r.beta(4, 396, n)
    ),
    "1% ± 0.3 of 10,000, AR 0.8": lambda r, n: _counts(
        r, 10_000, 0.01 * np.exp(0.3 * autoregressive(r, 0.8, n))
    ),
}
