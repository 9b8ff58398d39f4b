"""Section 6: a level's jumps and excursions. `h` is the threshold for independent values."""

import numpy as np

from shiftwatch._methods.auto import constants as c


def shortest_run(h):
    return np.clip(h / 2, 3, c.RECENT / 2)


class Jump:
    """6.1"""

    def __init__(self):
        self.record = self.ties = self.length = 0

    def update(self, values, age, expected, limit, correlation, chance, h):
        """`age` is how many values the baseline had before the latest."""
        if age < 3:
            return False
        x, previous = values[-1], values[-2]
        middles = (min(lag, age - 1) for lag in (c.JUMP_LAG, 2 * c.JUMP_LAG))
        before, earlier = (np.median(values[-m - 2 : len(values) - m + 1]) for m in middles)
        self.record, side = max(self.record, abs(before - earlier)), 1 if x > before else -1
        youth = max(c.RECENT / age, 1) / age
        least = self.record + h * (c.RECORD_MARGIN * self.record + c.YOUTH_MARGIN * limit * youth)
        least += 2 * max(side * (before - earlier), 0) * (correlation > c.STEADY_CORRELATION)
        lasts = self.length and self.side * (x - self.edge) > chance
        if abs(x - before) > least + chance and (not lasts or self.length > c.RECENT):
            self.length, self.worth, self.side, self.edge = 1, 1, side, before + side * least
            self.origin = np.clip(expected, before - least / 2, before + least / 2)
        elif lasts:
            distance = min(abs(x - self.origin), abs(previous - self.origin))
            is_huge = distance > c.MOST_GAP_RATIO * abs(self.edge - self.origin)
            may_be_burst = abs(x - previous) > distance or (x == previous and self.ties > 0.5)
            self.length += 1
            self.worth += c.BURST_WORTH if may_be_burst and not is_huge else 1
        else:
            self.ties += ((x == previous) - self.ties) / min(age - 2, c.BLOCK)
            self.length = 0
            return False
        first = len(values) + 1 - self.length
        return self.worth >= max(shortest_run(h), h * (c.RECENT / first) ** 2)


class Excursions:
    """6.2"""

    def __init__(self):
        self.area = self.peak = self.length = 0
        self.earlier = np.zeros(0)

    def moments(self):
        """The earlier areas' mean and their doubt; None while they are too few."""
        areas = self.earlier
        if not areas.any() or (count := areas.sum() ** 2 / (areas @ areas)) <= c.FIRST_EXCURSIONS:
            return None
        mean = np.average(areas, weights=areas)
        deviation = np.sqrt(np.average((areas - mean) ** 2, weights=areas))
        return mean, deviation + mean / (count - c.FIRST_EXCURSIONS)

    def update(self, distance, correlation, h):
        side, usual = np.sign(self.peak or distance), self.earlier @ self.earlier
        slack = usual / self.earlier.sum() / 2 if usual else 0
        self.area, self.length = self.area + distance, self.length + 1
        self.peak = max(self.peak, self.area, key=lambda area: side * area)
        if abs(self.peak - self.area) > slack:
            mean, doubt = self.moments() or (np.inf, 0)
            self.earlier = np.r_[self.earlier, min(abs(self.peak), mean + c.CHANCE_ERRORS * doubt)]
            self.area = self.peak = self.area - self.peak + side * slack
            self.length = 1
        mean, doubt = self.moments() or (np.inf, 0)
        return correlation > 0.5 and abs(self.peak) > mean + h * (c.RECORD_MARGIN * mean + doubt)
