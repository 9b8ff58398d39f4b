"""Which scopes explain a departure best. Incidents and `explain` both ask this."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.special import xlogy

from shiftwatch_agents.engine.incidents.state import GAUSSIAN, SHARE

_MOST_PARTS = 4
_SPLIT_MARGIN = 1.1  # several scopes must explain this much more than one


def gains(family: int, x: np.ndarray, n: np.ndarray, e: np.ndarray) -> np.ndarray:
    """The log likelihood ratio of sums `x` having their own level, not `e`; negative below `e`."""
    if family == GAUSSIAN:
        return (x - e) * np.abs(x - e) / (2 * np.maximum(n, 1e-300))
    x, e = np.maximum(x, 0), np.maximum(e, 1e-9 * x + 1e-200)
    gain = xlogy(x, x / e) + e - x
    if family == SHARE:
        others, expected = np.maximum(n - x, 0), np.maximum(n - e, 1e-6 * n + 1e-200)
        gain += xlogy(others, others / expected) + expected - others
    return np.copysign(gain, x - e)


class Sums(NamedTuple):
    """Of each scope."""

    x: np.ndarray
    n: np.ndarray
    e: np.ndarray


@dataclass(frozen=True)
class Evidence:
    """Parts of the traffic over some buckets, and the scopes that each is in.

    A scope's expected sum is its parts' `base` times its `level`; for a level, plus `n` times that.
    """

    family: int
    members: np.ndarray  # for each part and column, a scope or NONE
    x: np.ndarray
    n: np.ndarray
    base: np.ndarray
    level: np.ndarray
    penalty: np.ndarray  # the gain that naming each scope costs
    noise: float
    wander: np.ndarray  # each scope's ordinary variance, as in a view
    sign: int  # of the departures that count; 0 for both

    def total(self, values: np.ndarray) -> np.ndarray:
        """Adds up a number for each part by scope."""
        repeated = np.repeat(values, self.members.shape[1])
        return np.bincount(self.members.ravel() + 1, repeated, len(self.level) + 1)[1:]

    def sums(self) -> Sums:
        """What each scope had, and should have had."""
        n, base = self.total(self.n), self.total(self.base)
        e = base + n * self.level if self.family == GAUSSIAN else base * self.level
        return Sums(self.total(self.x), n, np.minimum(e, n) if self.family == SHARE else e)

    def holds(self, scopes: list[int]) -> np.ndarray:
        """Whether each part is in any of `scopes`."""
        return np.asarray(np.isin(self.members, scopes).any(axis=1))

    def only(self, is_kept: np.ndarray) -> "Evidence":
        """With these parts alone."""
        kept = {name: getattr(self, name)[is_kept] for name in ("members", "x", "n", "base")}
        return replace(self, **kept)

    def scores(self) -> tuple[np.ndarray, np.ndarray]:
        """Each scope's gain less its penalty, and its z-score once its wander is allowed for."""
        x, n, e = self.sums()
        gain = gains(self.family, x, n, e) / self.noise
        gain = np.maximum(gain * self.sign, 0) if self.sign else np.abs(gain)
        if self.family == GAUSSIAN:
            size = (x - e) / np.maximum(n, 1e-300)
        else:
            size = np.log((np.maximum(x, 0) + 0.03 * e + 1e-200) / (1.03 * e + 1e-200))
            if self.family == SHARE:
                size -= np.log((n - x + 0.03 * (n - e) + 1e-9) / (1.03 * (n - e) + 1e-9))
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            z = np.nan_to_num((0.5 / gain + self.wander / size**2) ** -0.5)
        return np.where(gain > 0, gain - self.penalty, -np.inf), z

    def explanation(self, allowed: np.ndarray, least_z: float) -> list[tuple[int, float]]:
        """Scopes that together explain the most, each with its z-score. The first is `allowed`.

        Two faults at once can make a scope that holds both look best, so narrower starts are tried.
        """
        score, z = self.scores()
        score = np.where(allowed & (z >= least_z), score, -np.inf)
        ranked = [int(each) for each in np.argsort(-score, kind="stable")[:4] if score[each] > 0]
        best: list[tuple[int, float]] = []
        best_total = 0.0
        for scope in ranked:
            if score[scope] < 0.25 * score[ranked[0]]:
                break
            plan, total = self._go_on([(scope, float(z[scope]))], float(score[scope]), least_z)
            if not best or total > _SPLIT_MARGIN * best_total:
                best, best_total = plan, total
        return best

    def _go_on(
        self, plan: list[tuple[int, float]], total: float, least_z: float
    ) -> tuple[list[tuple[int, float]], float]:
        rest = self
        while len(plan) < _MOST_PARTS:
            rest = rest.only(~rest.holds([plan[-1][0]]))
            score, z = rest.scores()
            score = np.where(z >= least_z, score - 2, -np.inf)
            if score[scope := int(score.argmax())] <= 0:
                break
            plan, total = [*plan, (scope, float(z[scope]))], total + float(score[scope])
        return plan, total


def penalties(tiers: np.ndarray, ids: np.ndarray, is_named: np.ndarray) -> np.ndarray:
    """A scope that is one of many must fit better. Equal fits go to the lower tier."""
    sizes = np.bincount(tiers[is_named], minlength=tiers.max() + 1)
    penalty = 0.7 * np.log(np.maximum(sizes[tiers], 1)) + 0.01 * tiers + ids % np.uint64(997) * 1e-6
    return np.where(is_named, penalty, np.inf)
