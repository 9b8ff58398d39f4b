"""Section 9: an upper quantile, up to its first alarm."""

import numpy as np

from shiftwatch._methods.auto import constants as c
from tests.library.reference.common import Dependence, threshold

RISES = c.ODDS_RATIOS > 1


def with_odds(share, ratio):
    return ratio * share / (1 + (ratio - 1) * share)


class Sketch:
    """9.1, the largest first."""

    def __init__(self, least_tail):
        self.least_tail, self.means, self.counts = least_tail, np.zeros(0), np.zeros(0)

    def add(self, x):
        at = np.count_nonzero(self.means >= x)
        means, counts = np.insert(self.means, at, x), np.insert(self.counts, at, 1)
        if len(means) == c.CENTROIDS:
            above = self.least_tail * counts.sum() + np.cumsum(counts) - counts
            at = np.argmin((counts[:-1] + counts[1:]) / above[:-1])
            means[at] = np.average(means[at : at + 2], weights=counts[at : at + 2])
            counts[at] += counts[at + 1]
            means, counts = np.delete(means, at + 1), np.delete(counts, at + 1)
        self.means, self.counts = means, counts

    def value_at(self, tail):
        ranks = np.cumsum(self.counts) - self.counts / 2
        return np.interp(tail * self.counts.sum(), ranks, self.means)

    def cuts_near(self, tails):
        """For values without ties."""
        above = np.cumsum(self.counts)
        at = np.searchsorted(above, tails * above[-1])
        return self.means[at], above[at] - (self.counts[at] - 1) / 2


class Quantile:
    def __init__(self, budget, quantile):
        self.budget, self.tail, self.values = budget, 1 - quantile, []
        self.tails = with_odds(self.tail, c.CUT_ODDS)
        self.baseline, self.sums = Sketch(self.tails[0]), np.zeros(c.HYPOTHESES)
        self.highs, self.of_highs, self.of_all = [0] * c.RECENT, Dependence(), Dependence()
        self.trials = self.first_trials = self.bulk_correlation = 0

    def update(self, x):
        """Returns whether the alarm goes off."""
        if self.trials:
            self.add_evidence(x)
        self.note_correlation(x)
        self.values.append(x)
        self.baseline.add(x)
        total, size = self.sums.sum(), len(self.values)
        is_calm = total <= c.SUSPICION / self.tail and self.sums[0] < 1 / self.tail
        is_due = self.trials and self.trials >= 2 * self.first_trials and x <= self.cuts[1]
        if size == c.RECENT or (is_calm and is_due):
            self.cuts, self.above = self.baseline.cuts_near(self.tails)
            self.trials = self.first_trials = size + 1
        inflation = max(self.of_highs.inflation(c.SHARE_BURST_MARGIN), 1 + self.bulk_correlation)
        return total > max(np.exp(threshold(self.budget, inflation)), c.SUSPICION**2 / self.tail)

    def note_correlation(self, x):
        index, stretch = len(self.values), c.RECENT // 2
        if index > stretch:
            earlier = self.values[((index - 1) // stretch - 1) * stretch]
            self.of_all.add_gaps(abs(x - self.values[-1]), abs(x - earlier))
            shown = min(self.of_all.far / c.PRIOR_DISTANCES, 1)
            self.bulk_correlation = min(shown * self.of_all.correlation, c.MOST_SHARE_CORRELATION)

    def add_evidence(self, x):
        """9.2"""
        index, highs = len(self.values), self.of_highs
        self.highs.append(int(x > self.cuts[1]))
        highs.add_outcomes(self.highs)
        highs.innovations[1].append(self.highs[-1] - highs.correlation * self.highs[-2])
        if index % c.BLOCK == 0:
            highs.end_block(index)
        p, meant = self.above / self.trials, with_odds(self.tails, c.ODDS_RATIOS)
        least = with_odds(p, np.sqrt(c.ODDS_RATIOS))
        q = np.where(RISES, np.maximum(meant, least), np.minimum(meant, least))
        passes, passed = x > self.cuts, self.values[-1] > self.cuts
        p, q = np.where(passes, [p, q], [1 - p, 1 - q])
        rhos = np.array([highs.correlation, max(highs.correlation, self.bulk_correlation)])
        carried, most = rhos / (1 - rhos)
        if_repeat = np.where(q > p, np.maximum(p + most, c.LEAST_REPEAT), p + carried)
        ratios = np.minimum(1 + (q - p) / np.where(passes == passed, if_repeat, p), c.MOST_RATIO)
        sums = self.sums + 1 / c.HYPOTHESES
        leak = self.tail / c.SUSPICION * (sums < c.SUSPICION / self.tail)
        self.sums = sums * ratios * (1 - leak)
        self.above, self.trials = self.above + passes, self.trials + 1
