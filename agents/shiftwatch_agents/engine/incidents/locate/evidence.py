"""Parts of the traffic, each with what it had and should have had, and the scopes that it is in."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import xlogy

from shiftwatch.internal import kernel
from shiftwatch_agents.engine.incidents import constants
from shiftwatch_agents.engine.incidents.rules import GAUSSIAN, NONE, SHARE, TINY


def gains(family: int, x: np.ndarray, n: np.ndarray, e: np.ndarray) -> np.ndarray:
    """The log likelihood ratio of sums `x` having their own level, not `e`; negative below `e`."""
    if family == GAUSSIAN:
        return (x - e) * np.abs(x - e) / (2 * np.maximum(n, TINY))
    x, e = np.maximum(x, 0), np.maximum(e, 1e-9 * np.abs(x) + 1e-200)
    gain = xlogy(x, x / e) + e - x
    if family == SHARE:
        others, expected = np.maximum(n - x, 0), np.maximum(n - e, 1e-6 * n + 1e-200)
        gain += xlogy(others, others / expected) + expected - others
    return np.copysign(gain, x - e)


def totals(members: np.ndarray, values: np.ndarray, scopes: int) -> np.ndarray:
    """Adds up a number for each part by scope."""
    found = np.zeros(scopes)
    _add_up(np.ascontiguousarray(members, np.int32), np.array(values, float), found)
    return found


@kernel(allocates=False)
def _add_up(members: np.ndarray, values: np.ndarray, found: np.ndarray) -> None:
    for part in range(len(members)):
        for scope in members[part]:
            if scope != NONE:
                found[scope] += values[part]


def holds(members: np.ndarray, scopes: list[int], count: int) -> np.ndarray:
    """Whether each part is in any of `scopes`, of which there are `count` in all."""
    is_chosen = np.zeros(count + 1, np.bool_)
    is_chosen[scopes] = True
    return np.asarray(is_chosen[members].any(axis=1))


def penalties(tiers: np.ndarray, is_named: np.ndarray) -> np.ndarray:
    """A scope that is one of many must fit better. Equal fits go to the lower tier."""
    sizes = np.bincount(tiers[is_named], minlength=tiers.max() + 1)
    penalty = constants.CONSTANTS.penalty + np.log(np.maximum(sizes[tiers], 1)) + 0.01 * tiers
    return np.where(is_named, penalty, np.inf)


@dataclass(frozen=True)
class Evidence:
    """Sums are weighted so that they vary as the family's do, with a noise of 1."""

    family: int
    members: np.ndarray  # for each part and column, a scope or NONE
    x: np.ndarray
    n: np.ndarray
    e: np.ndarray
    traffic: np.ndarray  # each part's size
    penalty: np.ndarray  # the gain that naming each scope costs
    is_odd: np.ndarray  # whether each scope may be chosen for its own sake
    sign: int  # of the departures that count; 0 for both

    def total(self, values: np.ndarray) -> np.ndarray:
        """Adds up a number for each part by scope."""
        return totals(self.members, values, len(self.penalty))

    def holds(self, scopes: list[int]) -> np.ndarray:
        """Whether each part is in any of `scopes`."""
        return holds(self.members, scopes, len(self.penalty))

    def only(self, is_kept: np.ndarray) -> "Evidence":
        """With these parts alone."""
        names = ("members", "x", "n", "e", "traffic")
        return replace(self, **{name: getattr(self, name)[is_kept] for name in names})

    def without(self, scopes: list[int]) -> "Evidence":
        """What these scopes leave to be explained."""
        return self.only(~self.holds(scopes)) if scopes else self

    def shares(self, scopes: list[int]) -> np.ndarray:
        """The share of each scope's traffic that is in `scopes`."""
        inside = self.total(self.traffic * self.holds(scopes))
        return inside / np.maximum(self.total(self.traffic), TINY)

    @cached_property
    def scores(self) -> np.ndarray:
        """Each scope's gain, less its penalty."""
        gain = gains(self.family, *(self.total(each) for each in (self.x, self.n, self.e)))
        gain = gain * self.sign if self.sign else np.abs(gain)
        return np.where(gain > 0, gain - self.penalty, -np.inf)

    def score_of(self, scopes: list[int]) -> float:
        """Of several scopes together."""
        total, rest = 0.0, self
        for scope in scopes:
            total, rest = total + max(float(rest.scores[scope]), 0.0), rest.without([scope])
        return total
