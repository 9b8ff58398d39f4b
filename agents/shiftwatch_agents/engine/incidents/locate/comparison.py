"""One bucket beside earlier ones, where there is no model to say what was expected."""

from functools import cached_property

import numpy as np

from shiftwatch_agents.engine.incidents.locate.evidence import Evidence, penalties
from shiftwatch_agents.engine.incidents.records import Value
from shiftwatch_agents.engine.incidents.records.values import rounded
from shiftwatch_agents.engine.incidents.rules import COUNT, GAUSSIAN, SHARE, TINY
from shiftwatch_agents.engine.incidents.scopes.frame import Frame
from shiftwatch_agents.engine.incidents.scopes.watchlist import MOST_CATEGORIES

_PRIOR_COUNT = 5.0  # shrinks a thin leaf's or key's own rate toward that of all
_EVENNESS = 20.0  # a cell's own rate strays by a fifth or so, which is this to the power of -1/2
_SHIFTS = 0.05 * 1.3 ** np.arange(21)  # in log odds, up to about 10


class _Uneven(Evidence):
    """Real counts vary more than by chance, so that no huge cell may outvote the rest.

    Those of the rarer outcome are negative binomial.
    """

    @cached_property
    def scores(self) -> np.ndarray:
        is_flipped, best = self.e.sum() > self.n.sum() / 2, np.zeros(len(self.penalty))
        x, e = (self.n - self.x, self.n - self.e) if is_flipped else (self.x, self.e)
        for shift in _SHIFTS * (-self.sign if is_flipped else self.sign):
            odds = np.exp(shift)
            moved = e * odds / (1 + e / self.n * (odds - 1))
            spread = (x + _EVENNESS) * np.log((_EVENNESS + moved) / (_EVENNESS + e))
            best = np.maximum(best, self.total(x * np.log(moved / e) - spread))
        return np.where(best > 0, best - self.penalty, -np.inf)


class Comparison:
    """`past` earlier buckets come before `bucket`."""

    def __init__(self, frame: Frame, bucket: int, past: int, unit: float) -> None:
        self._measure, self._frame, self._past, self._unit = frame.measure, frame, past, unit
        self.members, cells = frame.codes_of(frame.cells), frame.cells
        self._x, self._n, self._is_late = cells["x"], cells["n"], cells["bucket"] == bucket
        self._channels = {"": self._x}
        if names := frame.categories():
            sizes = np.bincount(cells["category"], self._n)
            kept = sorted(range(len(names)), key=lambda code: (-sizes[code], names[code]))
            kept = kept[: 4 * MOST_CATEGORIES]
            self._channels = {names[c]: self._x * (cells["category"] == c) for c in kept}
        self._usual = {name: self._expected(x) for name, x in self._channels.items()}

    def _expected(self, x: np.ndarray) -> np.ndarray:
        n, is_early, cells = self._n, ~self._is_late, self._frame.cells
        if self._measure.is_volume:
            return x * is_early / self._past
        if self._measure.is_level:  # each scope's effect, fitted to what wider ones leave
            e = n * x[is_early].sum() / n[is_early].sum()
            for codes in self.members.T + 1:
                left = np.bincount(codes, (x - e) * is_early)
                e = e + n * (left / (np.bincount(codes, n * is_early) + 2))[codes]
            return e
        overall = (x[is_early].sum() + 0.5) / (n[is_early].sum() + 1)
        x, e = (n - x, n * (1 - overall)) if overall > 0.5 else (x, n * overall)
        for codes in (cells["leaf"], cells["key"] + 1):
            seen, usual = (np.bincount(codes, each * is_early) + _PRIOR_COUNT for each in (x, e))
            e = np.minimum(e * (seen / usual)[codes], 0.999 * n)
        return n - e if overall > 0.5 else e

    def evidence(self, sign: int) -> list[Evidence]:
        """For each direction that counts, and each category."""
        found, n, is_early = [], self._n, ~self._is_late
        for name, x in self._channels.items():
            for side in [sign] if sign and not self._frame.categories() else [1, -1]:
                seen, usual = x, self._usual[name]
                if quantile := self._measure.settings.quantile:  # as the share of events beyond it
                    away, tail = (x - usual) / n, quantile if (quantile - 0.5) * side > 0 else 0.5
                    seen = n * (away > _quantile(away, n * is_early, tail))
                    usual = n * (seen[is_early].sum() + 0.5) / (n[is_early].sum() + 1)
                found.append(self._evidence(seen, usual, side))
        return found

    def _evidence(self, x: np.ndarray, e: np.ndarray, sign: int) -> Evidence:
        measure, n, is_late = self._measure, self._n, self._is_late
        codes = self._frame.lookup.codes
        family, weight, traffic = SHARE, 1.0 * is_late, n * is_late
        if measure.is_volume:
            noise = (x * x / n).sum() / max(np.abs(x).sum(), TINY) or 1.0
            family, weight = COUNT, np.full(len(x), (1000 if measure.has_amounts else 1) / noise)
            x, e, traffic = np.abs(x) * is_late, np.abs(e), np.abs(x)
        elif measure.is_level and not measure.settings.quantile:
            family, weight = GAUSSIAN, weight / max(np.mean(((x - e) ** 2 / n)[~is_late]), 1e-12)
        is_odd = ~codes["is_barred"] & np.isin(np.arange(len(codes)), self.members)
        penalty = penalties(codes["tier"], is_odd)
        sums = x * weight, n * weight, e * weight
        sort = _Uneven if family == SHARE else Evidence
        return sort(family, self.members, *sums, traffic, penalty, is_odd, sign).only(weight > 0)

    def values(self, is_in: np.ndarray) -> tuple[Value, Value]:
        """The observed and the expected value of these cells."""
        is_now, x, n = is_in & self._is_late, self._x, self._n
        if self._measure.is_volume:
            return rounded(x[is_now].sum()), rounded(self._usual[""][is_in].sum())
        seen, usual = (
            {name: sums[is_now].sum() / n[is_now].sum() for name, sums in each.items()}
            for each in (self._channels, self._usual)
        )
        if self._frame.categories():
            whole = sum(usual.values())
            usual = {name: rounded(share / whole) for name, share in usual.items()}
            return {name: rounded(share) for name, share in seen.items()}, usual
        pair = np.array([seen[""], usual[""]])
        if quantile := self._measure.settings.quantile:
            is_early = ~self._is_late & (is_in if (is_in & ~self._is_late).any() else True)
            pair[:] = [_quantile(x / n, n * each, quantile) for each in (is_now, is_early)]
        pair = self._unit * np.sinh(pair) if self._measure.is_level else pair
        return rounded(pair[0]), rounded(pair[1])


def _quantile(values: np.ndarray, weights: np.ndarray, share: float) -> float:
    return float(np.quantile(values, share, weights=weights, method="inverted_cdf"))
