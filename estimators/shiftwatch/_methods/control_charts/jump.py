"""The sample mean with jumps.

`mean` is the paper's p̃, the mean of `count` (ñ) events; `weak` is its p̂, the weak estimator.
"""

from collections.abc import Mapping
from functools import lru_cache
from typing import Any

import numpy as np
from scipy.special import chdtri

from shiftwatch._compile import Record, kernel
from shiftwatch._method import CHANGE, MAX_CATEGORIES, QUIET, Method
from shiftwatch._methods.averaging.slwe import RETENTION, effective_memory, weak_update
from shiftwatch._options import Choice, Number

# `parted` is the latest event at which `weak` crossed `mean`: where a change seems to start.
_PAIR = [("mean", "<f8"), ("weak", "<f8"), ("parted", "<i8")]
# `first_weight` is λ to the power of ñ - 1.
_CLOCK = [("count", "<i8"), ("first_weight", "<f8")]


@kernel(allocates=False, forceinline=True)
def _tick(state: Record, settings: Record, index: int) -> float:
    """Count an event, and return the variance of `weak` - `mean` over p(1 - p) (Theorem 1)."""
    retention = settings.retention
    state.count += 1
    state.first_weight = weak_update(state.first_weight, 0.0, retention) if index else 1.0
    squared_weights = (1 - retention + 2 * retention * state.first_weight**2) / (1 + retention)
    return squared_weights - 1 / state.count


@kernel(allocates=False, forceinline=True)
def _follow(pair: Record, settings: Record, value: float, count: int, index: int) -> None:
    gap = pair.weak - pair.mean
    pair.weak = weak_update(pair.weak, value, settings.retention if index else 0.0)
    pair.mean += (value - pair.mean) / count
    if gap * (pair.weak - pair.mean) <= 0:
        pair.parted = index


@kernel(allocates=False, forceinline=True)
def _jump(state: Record, pair: Record, settings: Record, value: float) -> None:
    if settings.to_latest:
        pair.weak = value
    pair.mean = pair.weak
    state.count, state.first_weight = settings.memory, settings.first_weight


@kernel(allocates=False)
def _step(
    state: Record, cells: Record, settings: Record, value: float, index: int, report: Record
) -> int:
    scale = _tick(state, settings, index)
    _follow(state, settings, value, state.count, index)
    variance = scale * state.mean * (1 - state.mean)
    squared_gap = (state.weak - state.mean) ** 2
    if squared_gap <= settings.limits[1] * variance or variance <= 1e-20:
        return QUIET
    if (index + 1) % settings.test_every:
        return QUIET
    report.start, report.evidence = state.parted, np.sqrt(squared_gap / variance)
    report.before[0], report.after[0] = state.mean, state.weak
    _jump(state, state, settings, value)
    return CHANGE


@kernel(allocates=False)
def _read(state: Record, cells: Record, settings: Record, events: int, estimate: Record) -> None:
    estimate[0] = state.mean


class Jump(Method):
    """A sample mean that jumps when a weak estimator has moved significantly away from it.

    It tracks abrupt changes closely, in 40 bytes. Its `alpha` is per test, so it jumps some
    hundreds of times in a million steady events: harmless for tracking, too often for paging.

    Options:
        retention: λ of the weak estimator. Lower finds large changes sooner; higher finds
            smaller ones.
        alpha: The chance that one test jumps for nothing. Lower jumps less often, and later.
            With a low `retention` it may never jump near 0.5: keep z² below (1 + λ) / (1 - λ),
            where z is the normal quantile of `alpha`.
        test_every: D, the events between tests. More means fewer false jumps, and later ones.
        jump_to: "weak" goes on from the weak estimate. "latest" forgets all but the latest
            event, which is unbiased but noisy.
        memory: ñ, how many events the estimate counts for after a jump. Fewer settles sooner,
            and wavers more. By default 1 / (1 - λ), or 1 with "latest".

    >>> import numpy as np, shiftwatch
    >>> events = np.random.default_rng(1).random(1200) < np.repeat([0.2, 0.8], 600)
    >>> trace = shiftwatch.tracker("rate", "jump", retention=0.9, alpha=1e-5).run(events)
    >>> [(change.index, change.direction) for change in trace.changes]
    [(609, 'up')]

    Hammer and Yazidi, "Parameter estimation in abruptly changing dynamic environments using
    stochastic learning weak estimator", Algorithm 1. Its conference version has `memory=1`.
    """

    name = "jump"
    options = {
        "retention": RETENTION,
        "alpha": Number(0.001, 0, 1, exclusive=True),
        "test_every": Number(1, 1, 1e9, whole=True),
        "jump_to": Choice("weak", ("weak", "latest")),
        "memory": Number(None, 1, 1e9, whole=True),
    }
    reporting_options = frozenset({"alpha", "test_every", "jump_to", "memory"})
    state = np.dtype(_CLOCK + _PAIR)
    step, read = _step, _read

    def settings(self) -> Mapping[str, Any]:
        retention, to_latest = self.chosen["retention"], self.chosen["jump_to"] == "latest"
        memory = self.chosen["memory"] or (1 if to_latest else effective_memory(retention))
        return {
            "retention": retention,
            "test_every": self.chosen["test_every"],
            "to_latest": to_latest,
            "memory": memory,
            "first_weight": retention ** (memory - 1),
            "limits": _chi_squared_limits(self.chosen["alpha"]),
        }


@lru_cache(maxsize=32)
def _chi_squared_limits(alpha: float) -> np.ndarray:
    """The critical values, by degrees of freedom."""
    return np.append(np.inf, chdtri(np.arange(1, MAX_CATEGORIES), alpha))


@kernel(allocates=False)
def _mix_step(
    state: Record, cells: Record, settings: Record, category: int, index: int, report: Record
) -> int:
    scale = _tick(state, settings, index)
    for other in range(len(cells)):
        _follow(cells[other], settings, 1.0 * (other == category), state.count, index)
    if (index + 1) % settings.test_every or scale <= 1e-12:
        return QUIET
    statistic, largest, start, present = 0.0, 0.0, index, 0
    for other in range(len(cells)):
        pair = cells[other]
        variance = pair.mean if settings.pearson else pair.mean * (1 - pair.mean)
        if variance > 0:
            term = (pair.weak - pair.mean) ** 2 / variance / scale
            statistic += term
            present += 1
            if term > largest:
                largest, start = term, pair.parted
    if present < 2 or statistic <= settings.limits[present - 1]:
        return QUIET
    report.start, report.evidence = start, statistic
    for other in range(len(cells)):
        report.before[other], report.after[other] = cells[other].mean, cells[other].weak
        _jump(state, cells[other], settings, 1.0 * (other == category))
    return CHANGE


@kernel(allocates=False)
def _mix_read(state: Record, cells: Record, settings: Record, events: int, shares: Record) -> None:
    for category in range(len(cells)):
        shares[category] = cells[category].mean


class MixJump(Jump):
    """The sample mean with jumps for a mix, under one χ² test for all categories (Algorithm 2).

    Options, besides those for a rate:
        statistic: "pearson" divides each squared gap by p, and keeps to `alpha`. "printed"
            divides by p(1 - p), as Theorem 3 does, and jumps several times as often.

    >>> import numpy as np, shiftwatch
    >>> rng = np.random.default_rng(1)
    >>> events = [*rng.choice(list("aaabc"), 600), *rng.choice(list("abccc"), 600)]
    >>> trace = shiftwatch.tracker("mix", "jump", alpha=1e-5).run(events)
    >>> [(change.index, sorted(change.moved)) for change in trace.changes]
    [(612, ['a', 'c'])]
    """

    options = {**Jump.options, "statistic": Choice("pearson", ("pearson", "printed"))}
    reporting_options = Jump.reporting_options | {"statistic"}
    state = np.dtype(_CLOCK)
    cell = np.dtype(_PAIR)
    step, read = _mix_step, _mix_read  # type: ignore[assignment]

    def settings(self) -> Mapping[str, Any]:
        return {**super().settings(), "pearson": self.chosen["statistic"] == "pearson"}
