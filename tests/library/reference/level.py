"""Sections 5, 7 and 8: a level. Counts are a level whose `binomial` variance is not 0."""

import numpy as np

from shiftwatch._methods.auto import constants as c
from tests.library.reference.common import Dependence, Estimate, error_inflation, threshold
from tests.library.reference.extremes import Excursions, Jump, shortest_run


def noise_of(values):
    """5.1: the limit of a few values, and their variance in squared limits."""
    gaps = np.abs(np.diff(values))
    if not gaps.any():
        return 0.0, 0.0
    limit = c.GAPS_PER_LIMIT * np.quantile(gaps[gaps > 0], 0.5, method="inverted_cdf")
    return limit, np.mean(np.minimum(gaps / limit, 1) ** 2) / 2


def likelihood(miss):
    return (1 + np.minimum(miss**2, c.MOST_MISS**2) / 32) ** -16


class Level:
    def __init__(self, budget):
        self.budget, self.h, self.values, self.trials = budget, threshold(budget), [], []
        self.dependence, self.jump, self.excursions = Dependence(), Jump(), Excursions()
        self.sums, self.lengths, self.sizes, self.means = np.zeros((4, c.HYPOTHESES))
        self.onset = self.start = self.score = self.limit = self.estimate = self.binomial = 0
        self.size, self.before, self.after, self.went_back, self.is_held = 0, 0, 0, False, False

    def limit_for(self, trials):
        """8.1; for a plain level, just `limit`."""
        if not self.binomial:
            return self.limit + 0 * trials
        chance = self.binomial * (1 / trials + 1 / self.size) + 1 / trials**2
        return np.sqrt(self.limit**2 + c.DEVIATIONS_PER_LIMIT**2 * chance)

    def unit_for(self, trials):
        return self.limit_for(trials) * (c.COUNT_LIMITS if self.binomial else 1)

    def weight_for(self, trials):
        """8.2; for a plain level, 1."""
        extra = (self.limit / c.DEVIATIONS_PER_LIMIT) ** 2 / self.binomial if self.binomial else 0
        return 1 / (1 / trials + extra)

    def chance_for(self, trials):
        return c.CHANCE_ERRORS * np.sqrt(self.binomial / trials)

    def latest(self, count):
        return np.array(self.values[-count:]), np.array(self.trials[-count:], float)

    def level_of(self, count):
        """5.1: the latest values' mean, winsorised about their median; and their weight."""
        values, trials = self.latest(count)
        weights, limits = self.weight_for(trials), self.limit_for(trials)
        median = min(x for x in values if weights @ np.where(values <= x, 1, -1) >= -1e-9)
        deviations = np.clip(values - median, -limits, limits)
        return median + np.average(deviations, weights=weights), weights.sum()

    def update(self, x, trials=1):
        """Returns the start, before and after of a change, or None."""
        self.values.append(x)
        self.trials.append(trials)
        seen, rho, chance = len(self.values), self.dependence.correlation, self.chance_for(trials)
        jump_given = self.limit, rho, chance, self.h
        if seen <= c.FIRST_VALUES:
            self.jump.update(self.values, seen - 1, self.estimate, *jump_given)
            self.begin(seen)
            self.learn_gaps()
            return None
        unit, weight, expected = self.unit_for(trials), self.weight_for(trials), self.mean
        least = c.LEAST_VARIANCE * self.limit**2 + self.binomial / trials
        variance = max(
            self.variance,
            c.LATEST_WEIGHT * self.latest_variance,
            min(self.long_variance, c.LULL * self.variance),
            least / unit**2 if unit else 1,
        )
        self.follow(unit, unit * np.sqrt(variance), weight)
        distance, age = np.clip(x - expected, -unit, unit), seen - self.onset
        score = distance / unit if unit else 0
        self.add_evidence(score - rho * self.score, variance * (1 + rho), age)
        self.add_to_baseline(expected + distance, score, weight, age)
        inflation = self.dependence.inflation(1) / np.sqrt(1 - rho)
        shifts = np.log(self.sums.sum()) >= threshold(self.budget, inflation)
        strays = self.excursions.update(distance * weight / self.usual_weight, rho, self.h)
        jumps = self.jump.update(self.values, age - 1, expected, *jump_given)
        if seen % c.BLOCK == 0:
            self.dependence.end_block(age)
        self.learn_gaps()
        if shifts or strays or jumps:
            self.restart(shifts)
        behind = (self.mean - x) * np.sign(self.mean - self.before)
        if self.is_held and not behind > self.unit_for(trials) > 0:
            self.is_held = False
            return self.start, self.before, self.mean
        return None

    def begin(self, count):
        self.limit, self.variance = noise_of(self.values)
        self.long_variance = self.latest_variance = self.variance
        self.gaps, self.size = np.count_nonzero(np.diff(self.values)), np.inf
        self.estimate, size = self.level_of(count)
        self.mean, self.size, self.usual_weight = self.estimate, size / 2, size / count
        self.filter = Estimate(self.estimate, count, c.LEVEL_MEMORIES)

    def learn_gaps(self):
        """5.1 and 2.1"""
        seen = len(self.values)
        if (lag := min(c.RECENT - 1 - seen % c.FAR_LAG, seen - 1 - self.onset)) < 3:
            return
        near, far = (abs(self.values[-1] - self.values[-1 - ago]) for ago in (1, lag))
        self.dependence.add_gaps(near, far)
        if self.latest_variance > 0.5:
            self.gaps = min(self.gaps, c.UNSURE_GAPS)
        if not far:
            return
        trials = 2 / (1 / self.trials[-1] + 1 / self.trials[-1 - lag])
        weight, limit, growth = self.weight_for(trials), self.limit_for(trials), 1
        ratio = c.GAPS_PER_LIMIT * far / (limit or 1)
        if not self.limit or (self.gaps < c.RECENT / 4 and ratio < c.MOST_GAP_RATIO**-2):
            self.limit, self.gaps = c.GAPS_PER_LIMIT * far, self.gaps + 1
        else:
            worth = (self.limit / limit) ** 2
            self.gaps += worth
            growth = np.clip(ratio, 1 / c.MOST_GAP_RATIO, c.MOST_GAP_RATIO) ** (worth / self.gaps)
            self.limit *= growth
        if self.binomial:
            self.rescale(min(self.weight_for(trials) / weight, 1))
        else:
            self.variance /= growth**2
            self.long_variance /= growth**2

    def rescale(self, factor):
        self.size, self.sizes = self.size * factor, self.sizes * factor
        self.usual_weight *= factor

    def follow(self, unit, deviation, weight):
        """5.2"""
        f, three, seen, earlier = self.filter, self.values[-3:], len(self.values), self.usual_weight
        self.usual_weight += (weight - earlier) / min(seen, c.VARIANCE_MEMORY)
        f.sizes, f.totals = (each * earlier / self.usual_weight for each in (f.sizes, f.totals))
        size, middle = weight / self.usual_weight, np.median(three)
        centre = np.clip(self.estimate, min(three), max(three))
        if abs(centre - self.estimate) > unit:
            f.add_hypothesis(2, 2 * middle)
            f.weights[-1] += c.JUMP_WEIGHT
        elif (seen - 1) % c.EVENTS_PER_HYPOTHESIS == 0:
            prior = min(c.PRIOR_LIKENESS / f.spread, c.MOST_PRIOR_VALUES) + c.LEAST_PRIOR
            f.add_hypothesis(prior, prior * np.clip(f.usual, middle - unit, middle + unit))
        x = np.clip(three[-1], centre - unit, centre + unit)
        if unit:
            wider = np.sqrt(1 + size / f.sizes)
            runs = likelihood((x - f.means[:, 0]) / deviation / wider) / wider
            averages = likelihood((x - f.forecasts[1:, 0]) / deviation)
            f.weigh(runs, np.r_[np.average(runs, weights=f.weights), averages])
            if (seen - 1) % c.BLOCK == 0:
                distance = min(abs(self.estimate - f.usual[0]) / deviation, c.MOST_MISS)
                f.note_spread(distance**2, seen - 1)
        f.add(x, size, size / seen)
        self.estimate = f.value[0] if unit else centre

    def add_evidence(self, innovation, variance, age):
        """5.4"""
        self.dependence.innovations[1].append(innovation)
        z = innovation / np.sqrt(variance * (1 + c.CHANCE_ERRORS / np.sqrt(age)))
        y = np.maximum(c.SHIFTS * z, -1)
        ratios = np.minimum((1 + y + y**2 / 2) / (1 + c.SHIFTS**2 / 2), c.MOST_LEVEL_RATIO)
        older = self.sums / (self.sums + 1 / c.HYPOTHESES)
        self.lengths, self.sizes = older * self.lengths + 1, older * self.sizes
        self.sums = np.minimum((self.sums + 1 / c.HYPOTHESES) * ratios, np.exp(c.MOST_EVIDENCE + 1))

    def add_to_baseline(self, x, score, weight, age):
        """5.3"""
        square, self.score = (score - self.score) ** 2 / 2 + 1e-9, score
        self.long_variance += (square - self.long_variance) / min(age, c.LONG_MEMORY)
        self.variance += (square - self.variance) / min(age, c.VARIANCE_MEMORY)
        self.latest_variance += (square - self.latest_variance) / c.BLOCK
        weight *= max(self.long_variance / max(self.variance, c.LEAST_VARIANCE), 1)
        self.size, self.sizes = self.size + weight, self.sizes + weight
        self.mean += weight / self.size * (x - self.mean)
        self.means += weight / self.sizes * (x - self.means)

    def find_onset(self, shifts):
        """7.1: the values since the onset, the level before it, and their mean and weight."""
        if self.jump.length:
            return self.jump.length, self.jump.origin, None, None
        area, length = self.excursions.peak, self.excursions.length
        offers = [(length, area / length, length * self.usual_weight)]
        if shifts:
            offers = list(zip(self.lengths, self.means - self.mean, self.sizes, strict=True))
        for count in range(1, min(c.RECENT, len(self.values) - self.onset - 2) + 1):
            values, trials = self.latest(count)
            units, weights = self.unit_for(trials), self.weight_for(trials)
            shift = np.average(np.clip(values - self.mean, -units, units), weights=weights)
            offers.append((count, shift, weights.sum()))
        lengths, shifts, sizes = np.transpose(offers)
        odds = sizes / np.maximum(self.size - sizes, self.size / c.RECENT)
        best = np.argmax(shifts**2 * odds)
        before, mean = self.mean - shifts[best] * odds[best], self.mean + shifts[best]
        return int(lengths[best] + 0.5), before, mean, sizes[best]

    def restart(self, shifts):
        """7.2 and 7.3"""
        length, before, mean, size = self.find_onset(shifts)
        seen, count = len(self.values), min(length, c.RECENT)
        values, trials = self.latest(count)
        (limit, variance), usual = noise_of(values), self.limit_for(1 / np.mean(1 / trials))
        is_noisier = not self.jump.length and limit > c.NOISIER * usual
        stands_out = length * (values.mean() - before) ** 2 >= 2 * self.h * variance * limit**2
        is_near = abs(values[-1] - (self.before + self.after) / 2) < abs(self.after - self.before)
        goes_back = is_near and seen - self.start < 2 * c.BLOCK
        if length < shortest_run(self.h) or (is_noisier and not stands_out):
            return
        if goes_back and self.went_back:
            return
        if 0 < limit < self.limit / c.MOST_GAP_RATIO or limit > usual * np.sqrt(c.MOST_GAP_RATIO):
            self.limit, self.gaps = limit, count
        latest, latest_size = self.level_of(count)
        deviation = self.limit_for(latest_size / count) / c.DEVIATIONS_PER_LIMIT
        by_sum = shifts and not self.jump.length
        if not by_sum or length <= c.RECENT or abs(mean - latest) > deviation:
            values, trials = self.latest(few := min(count, c.JUMP_LAG + 1))
            low, high = min(values - self.chance_for(trials)), max(values + self.chance_for(trials))
            mean, size, length = (
                np.clip(latest, low, high),
                latest_size,
                count if by_sum else length,
            )
            if low == high:
                self.limit, self.gaps, self.estimate, count = 0, 0, mean, few
                self.filter = Estimate(mean, few, c.LEVEL_MEMORIES)
        self.before, self.after = self.before if self.is_held else before, mean
        self.mean, self.size, self.start, self.onset = mean, size, seen - length, seen - count
        self.went_back, self.is_held, self.gaps = goes_back, True, min(self.gaps, c.UNSURE_GAPS)
        self.score = self.jump.record = self.jump.length = self.sums[:] = 0
        self.excursions = Excursions()

    def read(self):
        """The estimate, and the ends of its interval."""
        noise, disagreement = self.filter.errors(self.estimate, len(self.values))
        rho = min(self.dependence.correlation, c.STEADY_CORRELATION)
        noise *= self.limit * np.sqrt(self.variance / (1 - rho))
        noise *= error_inflation(1 - self.dependence.nearness() ** 2)
        half = c.Z_95 * np.hypot(noise, disagreement[0])
        return self.estimate, self.estimate - half, self.estimate + half


class Counts(Level):
    """8"""

    def variance_of_a_trial(self, share, trials):
        return share * (1 - share) + (1 - 2 * share) ** 2 / 2 / (max(self.size, trials) + 2)

    def update(self, hits, trials):
        self.binomial = self.variance_of_a_trial(
            self.mean if self.values else hits / trials, trials
        )
        change = super().update(hits / trials, trials)
        weight = self.weight_for(trials)
        self.binomial = self.variance_of_a_trial(self.mean, trials)
        self.rescale(self.weight_for(trials) / weight)
        return change
