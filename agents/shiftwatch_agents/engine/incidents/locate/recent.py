"""The cells of the latest buckets, beside what the model expected of each."""

import math
from functools import cached_property

import numpy as np
from scipy.special import expit, logit

from shiftwatch_agents.engine.columns.strings import readable
from shiftwatch_agents.engine.incidents.constants import WARM_UP
from shiftwatch_agents.engine.incidents.locate.evidence import (
    Evidence,
    gains,
    holds,
    penalties,
    totals,
)
from shiftwatch_agents.engine.incidents.locate.history import History
from shiftwatch_agents.engine.incidents.locate.search import INSIDE
from shiftwatch_agents.engine.incidents.locate.trails import trails
from shiftwatch_agents.engine.incidents.model import Model
from shiftwatch_agents.engine.incidents.rules import GAUSSIAN, NONE, ROOT, SHARE, TINY
from shiftwatch_agents.engine.incidents.scopes.frame import Frame
from shiftwatch_agents.engine.incidents.score.state import TRAIL
from shiftwatch_agents.engine.incidents.sums.adding import KEY_SLOTS
from shiftwatch_agents.engine.incidents.sums.cells import BOTH, KEY_ONLY, LEAF_ONLY
from shiftwatch_agents.engine.incidents.sums.names import group, mixed

_RARER = np.array([5, 25])
_TOP_KEYS = 5


class Recent:
    """As things stand when `bucket` has been judged. It works only when it is asked."""

    def __init__(self, model: Model, history: History, bucket: int) -> None:
        self.model, self._history, self.bucket = model, history, bucket
        self._count = len(model.arrays.scopes)

    @cached_property
    def first(self) -> int:
        """The earliest bucket whose cells are known."""
        return max(self._history.start(self.bucket), int(self.model.arrays.scopes["born"][ROOT]))

    @cached_property
    def _frame(self) -> Frame:
        model = self.model
        frame = Frame(model.measure, self._history.cells(self.first, self.bucket), model.scale)
        model.watchlist.look_up(frame)
        return frame

    @cached_property
    def _rows(self) -> np.ndarray:
        codes = self._frame.codes_of(self._frame.cells)
        return np.where(codes == NONE, NONE, self._frame.lookup.codes["row"][codes])

    @property
    def is_crowded(self) -> bool:
        """Whether leaves and keys are summed apart, so that nobody knows how they overlap."""
        return self._count > 1 and bool((self._frame.cells["role"] != BOTH).any())

    def _x(self, channel: int) -> np.ndarray:
        cells, channels = self._frame.cells, self._frame.lookup.channels
        return cells["x"] * (np.maximum(channels[cells["category"]], 0) == channel)

    def shares(self, row: int, before: int) -> np.ndarray:
        """The share of each scope's traffic that is in this one; a volume's, before a bucket."""
        watched = self.model.watchlist
        if row == ROOT:
            return 1.0 * (watched.scopes["tier"] != NONE)
        cells = self._frame.cells
        weights = cells["events"]
        if self.model.measure.is_volume:
            weights = np.abs(cells["x"]) * np.where(cells["bucket"] < before, 1.0, 1e-6)
        inside = totals(self._rows, weights * holds(self._rows, [row], self._count), self._count)
        shares = inside / np.maximum(totals(self._rows, weights, self._count), TINY)
        own = [each for each in watched.scopes["parents"][row] if each != NONE]
        shares[np.isin(watched.scopes["parents"], own).sum(axis=1) == len(own)] = 1.0
        return shares * (watched.scopes["tier"] != NONE)

    def other_names(self, row: int, since: int) -> tuple[list[int], list[int]]:
        """The single values and keys that hold a scope, and the services that make it up."""
        cells, measure, names = self._frame.cells, self.model.measure, self.model.watchlist.names
        is_late = (cells["bucket"] >= since) | measure.is_volume  # whose events may have stopped
        rows, events = self._rows[is_late], cells["events"][is_late]
        inside = totals(rows, events * holds(rows, [row], self._count), self._count)
        whole, enough = totals(rows, events, self._count), INSIDE * inside[row]
        within, made_of = list[int](), list[int]()
        for column in (*range(1, len(measure.fields) + 1), -1):
            values = np.flatnonzero(np.bincount(rows[:, column] + 1, minlength=1)[1:])
            values = values[values != row]
            within += values[inside[values] > enough].tolist() if row != ROOT else []
            pieces = values[inside[values] > INSIDE * whole[values]]
            if (
                inside[pieces].sum() > enough
                and {*names[pieces[0]]} <= measure.settings.service_fields
            ):
                made_of += pieces.tolist()
        return within, made_of

    def paces(self, since: int) -> tuple[np.ndarray, np.ndarray]:
        """How much each scope of a volume has had in a bucket before then, and since."""
        cells, since = self._frame.cells, max(since, self.first + 1)
        is_late = cells["bucket"] >= since
        early, late = (
            totals(self._rows, cells["x"] * each, self._count) for each in (~is_late, is_late)
        )
        return early / (since - self.first), late / max(self.bucket + 1 - since, 1)

    @cached_property
    def _owners(self) -> np.ndarray:
        """For each cell, the narrowest scope that has a past: its key, if that has one."""
        arrays, buckets = self.model.arrays, self._frame.cells["bucket"]
        owners = np.full(len(buckets), ROOT)
        has_past = np.r_[arrays.scores["count"][:, -1] >= WARM_UP, False]
        # A quantile has no effects, so a key that mixes fast and slow parts says little of either.
        mixing = np.maximum(arrays.scopes["scatter"], arrays.scores["dispersion"][:, -1])
        mixing *= bool(self.model.rules["quantile"])
        for rows in self._rows.T:
            is_known = has_past[rows] & (arrays.trail["n"][rows, -1, buckets % TRAIL] > 0)
            is_known &= mixing[rows] <= self.model.rules["worse"] * mixing[owners]
            owners = np.where(is_known, rows, owners)
        return owners

    def share_owned(self, row: int, is_owner: np.ndarray) -> float:
        """Of this scope's events, those whose narrowest scope with a past is one of these."""
        events = self._frame.cells["events"] * holds(self._rows, [row], self._count)
        return float(events[is_owner[self._owners]].sum() / (events.sum() + TINY))

    def _expected(self, channel: int) -> np.ndarray:
        """Each cell's value by its owner's forecast and its own effects, linked."""
        model, arrays = self.model, self.model.arrays
        points = arrays.trail[self._owners, channel, self._frame.cells["bucket"] % TRAIL]
        usual = points["expected"].astype(float)
        if model.scale.family == SHARE:
            usual = logit(np.clip(usual, 1e-12, 1 - 1e-7))
        else:
            usual = np.arcsinh(usual / model.scale.unit)
        effects = np.r_[arrays.effects["size"][:, channel], 0.0]
        singles = self._rows[:, np.r_[1 : len(model.measure.fields) + 1, -1]]
        fixed = effects[arrays.scopes["parents"][self._owners]].sum(axis=1)
        return usual - points["shift"] + effects[singles].sum(axis=1) - fixed

    def evidence(self, since: int, channel: int, sign: int, is_odd: np.ndarray) -> Evidence:
        """Of the buckets from `since` on. A cell counts less the more its owner wanders."""
        model, cells, family = self.model, self._frame.cells, self.model.scale.family
        since = max(since, self.first + model.measure.is_volume)
        is_late, x, n = cells["bucket"] >= since, self._x(channel), cells["n"]
        own, traffic = model.arrays.scores[self._owners, channel], cells["n"] * is_late
        doubt = model.arrays.forecasts["doubt"][self._owners, channel]
        own["variance"] += doubt**2 * (self.bucket + 1 - since)  # it does not average out
        if model.measure.is_volume:
            e = traffic = self._raked(x, is_late, since)
            usual = np.maximum(own["level"], 1e-4 * model.scale.unit)
            x, noise = x * is_late, own["noise"] + own["variance"] / usual + TINY
            if family == GAUSSIAN or -2 * x[x < 0].sum() > x[x > 0].sum():  # amounts of either sign
                whole = totals(self._rows, cells["events"], self._count)[self._owners]
                family, traffic = GAUSSIAN, cells["events"]
                n = traffic / whole * (self.bucket + 1 - since)
                x, e, noise = (x - n * own["forecast"]) / np.sqrt(noise * usual), 0 * e, 1.0
            traffic, is_late = np.abs(traffic), np.ones(len(x), np.bool_)
        elif family == SHARE:
            e = n * expit(self._expected(channel))
            noise = np.maximum(own["noise"], 1) + own["variance"] * own["usual_n"] / np.maximum(
                own["level"], 1e-12
            )
        elif quantile := model.measure.settings.quantile:
            away = x / n - self._expected(channel)
            counts, is_early = n * (cells["role"] != KEY_ONLY), ~is_late & ~self._was_covered()
            is_above, share = _beyond(away, counts * is_early, counts * is_late, 1 - quantile, sign)
            family, x, e, noise = SHARE, n * is_above, n * share, 1.0
        else:
            x, e, noise = n * self._deviations(x / n, self._expected(channel), own), 0 * n, 1.0
        parts, firsts = group(mixed(cells["leaf"], self._rows[:, -1], cells["role"])[is_late])
        x, n, e, traffic = (
            np.bincount(parts, each[is_late], len(firsts))
            for each in (x / noise, n / noise, e / noise, traffic)
        )
        tiers, members = model.arrays.scopes["tier"], self._rows[is_late][firsts]
        penalty = penalties(tiers, tiers != NONE)
        return Evidence(family, members, x, n, e, traffic, penalty, is_odd, sign)

    def _was_covered(self) -> np.ndarray:
        """Whether each cell came during an incident of its own, and so shows nothing usual."""
        scopes = self.model.arrays.scopes
        since = np.r_[np.where(scopes["depth"] > 0, scopes["covered_since"], np.inf), np.inf]
        return np.asarray(self._frame.cells["bucket"] >= since[self._rows].min(axis=1))

    def _deviations(self, seen: np.ndarray, usual: np.ndarray, own: np.ndarray) -> np.ndarray:
        """A level's cells, in standard deviations of one event. See `on_tangent`."""
        unit, logs = self.model.scale.unit, self.model.arrays.scopes["irregularity"][self._owners]
        slope = unit * np.cosh(usual)
        away = logs * slope * (seen - usual) + (1 - logs) * unit * (np.sinh(seen) - np.sinh(usual))
        wander = own["variance"] * own["usual_n"] / (own["forecast"] ** 2 + unit**2)
        spread = slope * np.sqrt(own["noise"] + wander)
        return np.clip(away / (spread + 1e-9 * slope), -1e9, 1e9)

    def _raked(self, x: np.ndarray, is_late: np.ndarray, since: int) -> np.ndarray:
        """The earlier cells of a volume, scaled until they add up to each scope's forecast."""
        model, rows = self.model, self.model.watchlist.live
        wanted, e = np.zeros(self._count + 1), np.abs(x) * np.where(is_late, 1e-3, 1.0)
        wanted[rows] = trails(model, rows, 0, since, self.bucket).e.sum(axis=1)
        is_known = np.r_[model.arrays.scores["count"][:, 0] >= WARM_UP, False]
        is_slot = self._rows[:, 0] == NONE
        for half in is_slot, ~is_slot:
            e[half] = e[half] / max(e[half].sum(), TINY) * wanted[ROOT]
        for column in [*range(1, len(model.measure.fields) + 1), -1] * 2:
            scopes = self._rows[:, column]
            held = np.bincount(scopes % len(wanted), e, len(wanted))
            with np.errstate(divide="ignore", invalid="ignore"):
                e *= np.where(is_known & (held != 0) & (wanted != 0), wanted / held, 1.0)[scopes]
        return e

    def keys(self, rows: list[int], channel: int, since: int, sign: int) -> tuple[int, list[str]]:
        """About how many keys have had events in these scopes, and those that depart most."""
        if self._count == 1:
            return 1, []
        model, cells = self.model, self._frame.cells
        is_late, is_volume = cells["bucket"] >= since, model.measure.is_volume
        by_leaf = self._frame.lookup.codes["row"][self._frame.lookup.members][cells["leaf"]]
        is_in = holds(np.column_stack([by_leaf, self._rows[:, -1]]), rows, self._count)
        is_in &= (cells["role"] != LEAF_ONLY) & (is_late | (is_volume and sign < 0))
        is_kept = is_in & (cells["key"] != NONE)
        if not is_kept.any():
            return int(is_in.any() or ROOT in rows), []
        excess = self._x(channel)
        if is_volume:
            late, early = self.bucket + 1 - since, max(since - self.first, 1)
            excess = excess * np.where(is_late, 1 / late, -1 / early)
        else:
            usual = self._expected(channel)
            excess = excess - cells["n"] * (expit(usual) if model.scale.family == SHARE else usual)
        keys, firsts = group(mixed(cells["key"][is_kept]))
        codes, excess = cells["key"][is_kept][firsts], sign * np.bincount(keys, excess[is_kept])
        order = np.lexsort((self._frame.lookup.codes["id"][codes], -excess))[:_TOP_KEYS]
        worst = [i for i in order.tolist() if excess[i] > 0] or order[:1].tolist()
        count = len(codes)
        if model.arrays.scopes["tier"][rows[0]] != model.watchlist.key_tier:
            count = round(count * self._keys_in_a_slot())
        return count, [readable(self._frame.key_of(int(codes[i]))) for i in worst]

    def _keys_in_a_slot(self) -> float:
        """A crowded bucket names one key for each slot. The empty slots tell how many it had."""
        cells = self._frame.cells
        is_slot = (cells["role"] == KEY_ONLY) & (cells["bucket"] == self.bucket)
        if not is_slot.any():
            return 1.0
        slots = np.unique(self._frame.source.key.row_ids[is_slot] % np.uint64(KEY_SLOTS))
        used = min(len(slots), KEY_SLOTS - 0.5) / KEY_SLOTS
        return -math.log1p(-used) / used


def _beyond(
    away: np.ndarray, early: np.ndarray, late: np.ndarray, tail: float, sign: int
) -> tuple[np.ndarray, float]:
    """Whether each cell is above a bar, and the usual share that is.

    The bar is the expected quantile, or one further out if that shows the fault more clearly.
    """
    bars = [0.0]
    if sign > 0 and early.any():
        bars += np.quantile(away, 1 - tail / _RARER, weights=early, method="inverted_cdf").tolist()
    is_above = away > np.array(bars)[:, None]
    usual = (is_above @ early + 10 * tail) / (early.sum() + 10)
    best = gains(SHARE, is_above @ late, late.sum(), usual * late.sum()).argmax()
    return is_above[best], float(usual[best])
