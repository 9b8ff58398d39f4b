"""One bucket beside earlier ones, without a learnt model."""

from dataclasses import replace

import numpy as np

from shiftwatch_agents.engine.incidents.evidence import Evidence, penalties
from shiftwatch_agents.engine.incidents.frame import Frame
from shiftwatch_agents.engine.incidents.model import MOST_CATEGORIES
from shiftwatch_agents.engine.incidents.recent import exceedances, usual_parts
from shiftwatch_agents.engine.incidents.records import Value
from shiftwatch_agents.engine.incidents.state import COUNT, GAUSSIAN, SHARE
from shiftwatch_agents.engine.incidents.sums.cells import KEY_ONLY

_PRIOR_COUNT = 5.0  # shrinks a thin leaf's or key's own rate toward that of all
_OVERDISPERSION = 0.2  # a leaf's variance is this much greater for each count that is expected


class Comparison:
    """The cells of one bucket, beside what earlier ones let us expect of them."""

    def __init__(self, frame: Frame, bucket: int, past: int, unit: float) -> None:
        self._measure, self._frame, self._past, self._unit = frame.measure, frame, past, unit
        self.members, cells = frame.codes_of(frame.cells), frame.cells
        self._x, self._n, self._is_late = cells["x"], cells["n"], cells["bucket"] == bucket
        self._is_counted = cells["role"] != KEY_ONLY
        self._channels = {"": self._x}
        if names := frame.categories():
            sizes = np.bincount(cells["category"], self._n)
            kept = sorted(range(len(names)), key=lambda code: (-sizes[code], names[code]))
            self._channels = {
                names[c]: self._x * (cells["category"] == c) for c in kept[: 4 * MOST_CATEGORIES]
            }
        self._usual = {name: self._expected(x) for name, x in self._channels.items()}

    def _expected(self, x: np.ndarray) -> np.ndarray:
        n, is_early, cells = self._n, ~self._is_late, self._frame.cells
        if self._measure.is_volume:
            return x * is_early / self._past
        if self._measure.is_level:
            mean = x[is_early].sum() / n[is_early].sum()
            return n * (mean + usual_parts(x - n * mean, n, self.members, is_early))
        overall = (x[is_early].sum() + 0.5) / (n[is_early].sum() + 1)
        is_flipped = overall > 0.5
        x, e = (n - x, n * (1 - overall)) if is_flipped else (x, n * overall)
        for codes in (cells["leaf"], cells["key"] + 1):
            seen, usual = (np.bincount(codes, each * is_early) + _PRIOR_COUNT for each in (x, e))
            e = np.minimum(e * (seen / usual)[codes], 0.999 * n)
        return n - e if is_flipped else e

    def evidence(self, sign: int) -> list[Evidence]:
        """For each category, if there are any."""
        if self._frame.categories():
            return [self._evidence(x, self._usual[name], 0) for name, x in self._channels.items()]
        if not (quantile := self._measure.settings.quantile):
            return [self._evidence(self._x, self._usual[""], sign)]
        values, found = (self._x - self._usual[""]) / self._n, []
        for side in [sign] if sign else [1, -1]:
            level = quantile if (quantile > 0.5) == (side > 0) else 0.5
            is_above, share = exceedances(values, self._n, self._is_late, level)
            found.append(self._evidence(self._n * is_above, self._n * share, side))
        return found

    def _evidence(self, x: np.ndarray, e: np.ndarray, sign: int) -> Evidence:
        measure, cells, codes, is_late = (
            self._measure,
            self._frame.cells,
            self._frame.lookup.codes,
            self._is_late,
        )
        family, noise, weight = SHARE, 1.0, 1.0 * is_late
        if measure.is_volume:
            family, noise = COUNT, (x * x / self._n).sum() / max(np.abs(x).sum(), 1e-300) or 1.0
            noise = 1e-3 * noise if measure.has_amounts else noise
            x, e, weight = np.abs(x) * is_late, np.abs(e), np.ones(len(x))
        elif measure.is_level and not measure.settings.quantile:
            family, noise = GAUSSIAN, max(float(np.mean(((x - e) ** 2 / self._n)[~is_late])), 1e-12)
        else:  # real counts vary more than chance, so one huge leaf must not outvote the rest
            rarer = np.minimum(e, self._n - e) * is_late
            weight = weight / (
                1 + _OVERDISPERSION * np.bincount(cells["leaf"], rarer)[cells["leaf"]]
            )
            if len(self._frame.lookup.members) == 1:
                weight = 1.0 * is_late
        penalty = penalties(codes["tier"], codes["id"], codes["is_nominee"] == 0)
        level = np.full(len(codes), float(family != GAUSSIAN))
        found = Evidence(
            family, self.members, x, self._n, e, level, penalty, noise, 0 * level, sign
        )
        return replace(found, x=x * weight, n=self._n * weight, base=e * weight).only(weight > 0)

    def values(self, is_in: np.ndarray) -> tuple[Value, Value]:
        """The observed and the expected value of these cells."""
        is_now, quantile = is_in & self._is_late, self._measure.settings.quantile
        if self._measure.is_volume:
            return _rounded(self._x[is_now].sum()), _rounded(self._usual[""][is_in].sum())
        n = self._n[is_now].sum()
        seen = {name: x[is_now].sum() / n for name, x in self._channels.items()}
        usual = {name: e[is_now].sum() / n for name, e in self._usual.items()}
        if self._frame.categories():
            whole = sum(usual.values())
            return {c: _rounded(seen[c]) for c in seen}, {
                c: _rounded(usual[c] / whole) for c in usual
            }
        pair = [seen[""], usual[""]]
        if quantile:
            is_early = is_in & ~self._is_late
            sides = (is_now, is_early if is_early.any() else ~self._is_late)
            values, n_all = self._x / self._n, self._n
            pair = [
                np.quantile(values[s], quantile, weights=n_all[s], method="inverted_cdf")
                for s in sides
            ]
        observed, expected = (self._unit * np.sinh(each) if self._unit else each for each in pair)
        return _rounded(observed), _rounded(expected)


def _rounded(value: float) -> float:
    return float(f"{value:.7g}")
