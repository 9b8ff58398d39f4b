"""Sections 1 to 3: what all kinds share."""

import numpy as np

from shiftwatch._methods.auto import constants as c


def merged(weights, sizes, *others, offset=0, power=2):
    """1.2: the hypotheses with the two neighbours that matter least as one."""
    a, b = weights[:-1] + 1e-20, weights[1:] + 1e-20
    apart = np.abs(np.diff(sizes)) / (sizes[:-1] + sizes[1:] + offset)
    at = np.argmin(a * b / (a + b) * apart**power)
    newer = b[at] / (a[at] + b[at])
    pairs = [
        np.r_[x[:at], [x[at] + newer * (x[at + 1] - x[at])], x[at + 2 :]] for x in (sizes, *others)
    ]
    return np.r_[weights[:at], a[at] + b[at], weights[at + 2 :]], *pairs


class Estimate:
    """1: a mean, or for a mix a vector of them. Rows are hypotheses or averages."""

    def __init__(self, mean, size, memories):
        mean, count = np.atleast_1d(mean).astype(float), c.HYPOTHESES
        self.weights, self.hazards = np.full(count, 1 / count), np.full(count, c.FIRST_HAZARD)
        self.sizes, self.totals = np.full(count, float(size)), np.tile(size * mean, (count, 1))
        self.gains, self.averages = 1 / np.c_[list(memories)], np.tile(mean, (len(memories), 1))
        self.lags, self.usual, self.spread = 0 * self.averages, mean, 1.0
        # The filter, then the averages, then the averages with their lag corrected.
        self.models = np.r_[0.5, np.full(2 * len(memories), 0.25 / len(memories))]

    @property
    def means(self):
        return self.totals / self.sizes[:, None]

    @property
    def forecasts(self):
        trends = self.averages + c.LAG_CORRECTION * self.lags
        return np.vstack([self.weights @ self.means, self.averages, trends])

    @property
    def value(self):
        return self.models @ self.forecasts

    def add_hypothesis(self, size, total):
        """1.1"""
        leaving = c.EVENTS_PER_HYPOTHESIS * self.hazards * self.weights
        hazard = min((1 + c.HAZARD_GROWTH) * leaving @ self.hazards / leaving.sum(), c.MOST_HAZARD)
        calmer = self.hazards * (1 - c.EVENTS_PER_HYPOTHESIS * c.HAZARD_GROWTH * self.hazards)
        weights, sizes, totals, hazards = merged(
            self.weights - leaving, self.sizes, self.totals, np.maximum(calmer, c.LEAST_HAZARD)
        )
        self.weights, self.hazards = np.r_[weights, leaving.sum()], np.r_[hazards, hazard]
        self.sizes, self.totals = np.r_[sizes, size], np.vstack([totals, total])
        self.models += np.r_[c.STEP_REVIVAL, np.full(len(self.models) - 1, c.AVERAGE_REVIVAL)]

    def weigh(self, of_hypotheses, of_models):
        """1.4: Bayes's rule."""
        self.weights = self.weights * of_hypotheses / (self.weights @ of_hypotheses)
        self.models = self.models * of_models / (self.models @ of_models)

    def add(self, value, size, first_gain):
        """1.3"""
        self.sizes, self.totals = self.sizes + size, self.totals + size * value
        self.usual = self.usual + max(size / c.LONG_MEMORY, first_gain) * (value - self.usual)
        gains = np.minimum(size * self.gains, 1)
        moves = np.clip(gains, first_gain, 1) * (value - self.averages)
        self.averages = self.averages + moves
        if first_gain < 1 / c.TREND_AFTER:
            self.lags = (1 - gains) * (self.lags + moves)

    def note_spread(self, squared_distance, index):
        self.spread += (squared_distance - self.spread) / min(index / c.BLOCK + 1, c.SPREAD_MEMORY)

    def errors(self, estimate, events):
        """1.5: the noise for each standard deviation of one event, and the disagreement."""
        weights = np.r_[self.models[0] * self.weights, self.models[1:]]
        spans = np.tile(np.minimum(c.AVERAGE_SPAN / self.gains[:, 0], events), 2)
        span = weights @ np.r_[self.sizes, spans]
        disagreement = weights @ np.abs(np.vstack([self.means, self.forecasts[1:]]) - estimate)
        widening = 1 + c.HAZARD_WIDENING * np.sqrt(self.models[0] * self.weights @ self.hazards)
        widening *= 1 - c.STEADY_NARROWING * min(span / events, 1)
        noise = c.NOISE_WEIGHT / np.sqrt(span)
        return widening * noise, widening * c.DISAGREEMENT_WEIGHT * disagreement


class Dependence:
    """2"""

    def __init__(self):
        self.near = self.far = self.correlation = self.dispersion = self.blocks = 0.0
        self.innovations = [[], []]  # of the block before, and of this one

    def add_distances(self, near, far):
        self.near, self.far = self.near + near, self.far + far
        if self.far > c.DISTANCE_MEMORY:
            self.near, self.far = self.near / 2, self.far / 2

    def nearness(self, prior=1.0):
        return min((self.near + prior * c.PRIOR_DISTANCES) / (self.far + c.PRIOR_DISTANCES), 1)

    def add_outcomes(self, outcomes):
        """2.1, for the latest of `outcomes`."""
        differs = outcomes[-1] != [0, *outcomes[-2:]][-2]
        if len(outcomes) > c.FAR_LAG:
            self.add_distances(differs, outcomes[-1] != outcomes[-1 - c.FAR_LAG])
        if differs:
            self.correlation = min(1 - self.nearness(), c.MOST_SHARE_CORRELATION)

    def add_gaps(self, near, far):
        """2.1, for numbers."""
        if near or far:
            self.add_distances(*np.square([near, far]) / (near**2 + far**2))
        chance = min(c.CHANCE_ERRORS / np.sqrt(self.far or 1e-9), c.MOST_CHANCE_CORRELATION)
        correlation = 1 - self.nearness(c.LEVEL_PRIOR_NEARNESS) ** 2 * (1 + chance)
        most = c.MOST_LEVEL_CORRELATION if near else c.STEADY_CORRELATION
        self.correlation = np.clip(correlation, 0, most)

    def end_block(self, age):
        """2.2"""
        earlier, latest = (np.array(block) for block in self.innovations)
        self.innovations = [self.innovations[1], []]
        if age < 2 * c.BLOCK:
            return
        both = np.r_[earlier, latest]
        squares = (both**2).sum(0)
        variation = squares - both.sum(0) ** 2 / (2 * c.BLOCK)
        varies = np.atleast_1d(variation > 1e-3 * squares + 1e-12)
        if varies.any():
            difference = np.atleast_1d(earlier.sum(0) - latest.sum(0))
            chi2 = np.mean(difference[varies] ** 2 / np.atleast_1d(variation)[varies])
            excess = min(chi2, c.MOST_BLOCK_RATIO * max(1 + self.dispersion, 1)) - 1
            self.blocks = min(self.blocks + 1, c.BLOCK_MEMORY)
            self.dispersion += (excess - self.dispersion) / (self.blocks + c.PRIOR_BLOCKS)

    def inflation(self, margin):
        """2.3"""
        chance = c.CHANCE_ERRORS * np.sqrt(2 / (self.blocks + c.PRIOR_BLOCKS))
        proven = 1 + max(self.dispersion - chance, 0)
        return proven**c.DISPERSION_POWER * (1 + margin * self.correlation)


def threshold(budget, inflation=1.0):
    """3"""
    return min(inflation * np.log(c.BUDGET_MARGIN * budget), c.MOST_EVIDENCE)


def error_inflation(correlation):
    steady = min(correlation, c.STEADY_CORRELATION)
    return np.sqrt((1 + steady) / (1 - steady))


def wilson(share, noise, disagreement):
    k = (c.Z_95 * noise) ** 2
    centre = (share + k / 2) / (1 + k)
    chance = np.sqrt(k * (share * (1 - share) + k / 4)) / (1 + k)
    half = np.hypot(chance, c.Z_95 * disagreement)
    return np.maximum(centre - half - c.LOW_SLACK * k, 0), np.minimum(centre + half, 1)
