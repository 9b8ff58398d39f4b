"""Section 4: a rate, and a mix. Outcomes count from 0 in the order in which they first come."""

import numpy as np

from shiftwatch._methods.auto import constants as c
from tests.library.reference.common import (
    Dependence,
    Estimate,
    error_inflation,
    merged,
    threshold,
    wilson,
)


class Shares:
    """A rate has one share, of the outcome 1. A mix has one for each of `categories`."""

    def __init__(self, budget, categories=None):
        self.budget, self.is_mix, self.outcomes = budget, bool(categories), []
        self.tracked = np.arange(categories) if categories else np.array([1])
        prior = (np.zeros(categories), 0) if categories else (0.5, 1)
        self.filter, self.dependence = Estimate(*prior, c.SHARE_MEMORIES), Dependence()
        self.size, self.total = 0.0, np.zeros(len(self.tracked))  # the baseline
        self.clear_alarm()

    def clear_alarm(self):
        self.sums, self.sizes = np.zeros((2, c.HYPOTHESES))
        self.totals = np.zeros((c.HYPOTHESES, len(self.tracked)))

    def chance(self, shares, outcome):
        return shares[..., outcome] if self.is_mix else np.abs(1 - outcome - shares[..., 0])

    def update(self, outcome):
        """Returns the start, before and after of a change, or None."""
        index, previous = len(self.outcomes), [0, *self.outcomes][-1]
        is_new = self.is_mix and outcome not in self.outcomes
        self.outcomes.append(outcome)
        kinds = max(self.outcomes) + 1 if self.is_mix else 2
        if index and index % c.EVENTS_PER_HYPOTHESIS == 0:
            self.add_hypotheses(index, kinds)
        self.dependence.add_outcomes(self.outcomes)
        if not is_new:
            self.weigh(outcome)
            self.sums *= self.ratios(outcome, outcome == previous, kinds)
        hits = 1.0 * (self.tracked == outcome)
        self.filter.add(hits, 1, 1 / (index + (1 if self.is_mix else 2)))
        carried = self.dependence.correlation * (self.tracked == previous)
        self.dependence.innovations[1].append(hits - carried)
        self.size, self.total = self.size + 1, self.total + hits
        self.sizes, self.totals = self.sizes + 1, self.totals + hits
        needed = threshold(self.budget, self.dependence.inflation(c.SHARE_BURST_MARGIN))
        return self.restart(index) if not is_new and self.sums.sum() >= np.exp(needed) else None

    def add_hypotheses(self, index, kinds):
        """4.1"""
        usual, exists = self.filter.usual, self.tracked < kinds
        if index % c.BLOCK == 0:
            self.dependence.end_block(self.size)
            variances = usual * (kinds - 1 if self.is_mix else 1 - usual) + 1e-9
            self.filter.note_spread(
                min(sum((self.filter.value - usual) ** 2 / variances), 1), index
            )
        like = min(c.PRIOR_LIKENESS / self.filter.spread, c.MOST_PRIOR_SHARES)
        is_open = index % (c.OPEN_EVERY * c.EVENTS_PER_HYPOTHESIS) == 0
        like, even = (0, 1) if is_open else (like, 2 * c.LEAST_PRIOR)
        self.filter.add_hypothesis(like + even, like * usual + exists * even / kinds)
        step = c.EVENTS_PER_HYPOTHESIS
        sums, sizes, totals = merged(self.sums, self.sizes, self.totals, offset=step, power=4)
        self.sums, self.sizes = np.r_[sums, step], np.r_[sizes, 0]
        self.totals = np.vstack([totals, 0 * usual])

    def weigh(self, outcome):
        runs = np.maximum(self.chance(self.filter.means, outcome), 1e-7)
        filtered, forecasts = self.filter.weights @ runs, self.filter.forecasts[1:]
        given = forecasts[:, outcome if self.is_mix else 0]
        averages = given if self.is_mix or outcome else 1 - given
        self.filter.weigh(runs, np.r_[filtered, np.maximum(averages, c.LEAST_FORECAST * filtered)])

    def ratios(self, outcome, repeats, kinds):
        """4.2"""
        expected = (self.total + 1 / 2) / (self.size + kinds / 2)
        learnt = (self.totals + kinds * expected + 1 / kinds) / (self.sizes[:, None] + kinds + 1)
        p, q, rho = (
            *(self.chance(x, outcome) for x in (expected, learnt)),
            self.dependence.correlation,
        )
        carried = repeats * rho / (1 - rho)
        ratios = np.clip((q + carried) / (p + carried), 1e-7, c.MOST_RATIO)
        least = repeats * (c.LEAST_REPEAT + c.YOUNG_REPEATS / (self.size + c.YOUNG_REPEATS))
        return np.minimum(ratios, 1 + (q - p) / least) if p + carried < least else ratios

    def restart(self, index):
        """4.3"""
        best = np.argmax(self.sums * ((self.sizes >= 2) & (self.sizes <= self.size - 2)))
        size, total = self.sizes[best], self.totals[best]
        before, after = (self.total - total) / (self.size - size), total / size
        spanning = (c.FAR_LAG - 1) * sum((after - before) ** 2) / (2 if self.is_mix else 1)
        self.dependence.far = max(self.dependence.far - spanning, 0)
        self.size, self.total = size, total
        self.clear_alarm()
        return index + 1 - int(size + 0.5), before, after

    def read(self):
        """The estimate, and the ends of its interval."""
        mean = np.clip(self.filter.forecasts[0], 1e-7, 1 - 1e-7)
        shares = np.clip(self.filter.value, mean / 2, (1 + mean) / 2)
        noise, disagreement = self.filter.errors(shares, len(self.outcomes))
        noise *= error_inflation(1 - self.dependence.nearness())
        low, high = wilson(shares, noise * (c.MIX_WIDENING if self.is_mix else 1), disagreement)
        return shares / (shares.sum() if self.is_mix else 1), low, high
