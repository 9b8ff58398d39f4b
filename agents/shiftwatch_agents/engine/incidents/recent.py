"""Looks back from the bucket that was just judged, to say where and since when."""

import math
from typing import NamedTuple

import numpy as np

from shiftwatch_agents.engine.columns.strings import readable
from shiftwatch_agents.engine.incidents.evidence import Evidence, gains, penalties
from shiftwatch_agents.engine.incidents.frame import Frame
from shiftwatch_agents.engine.incidents.model import Model
from shiftwatch_agents.engine.incidents.state import (
    GAUSSIAN,
    HISTORY,
    JUMP,
    LONG,
    NONE,
    RECENT,
    ROOT,
    SETTLED,
    SHARE,
    WINDOWS,
)
from shiftwatch_agents.engine.incidents.sums.cells import KEY_ONLY, KEY_SLOTS, LEAF_ONLY
from shiftwatch_agents.engine.incidents.sums.names import group, mixed

HELD = 0.95  # a scope lies inside others that have more than this share of its events
_TOP_KEYS = 5


class Trace(NamedTuple):
    """Some scopes' sums in each recent bucket."""

    buckets: np.ndarray
    x: np.ndarray
    n: np.ndarray
    e: np.ndarray


class Recent:
    """The buckets that are still known, up to `bucket`."""

    def __init__(self, model: Model, frame: Frame, bucket: int) -> None:
        self.model, self.frame, self.bucket = model, frame, bucket
        self.first = max(frame.history_start(bucket), int(model.arrays.scopes["born"][ROOT]))
        self.first = min(self.first, bucket)
        self.cells = frame.cells[frame.span(self.first, bucket)]
        self.rows = frame.rows_of(self.cells)
        self._is_volume = model.measure.is_volume

    def within(self, scopes: list[int]) -> np.ndarray:
        """Whether each cell is in any of `scopes`."""
        found = np.zeros(len(self.cells), np.bool_)
        for scope in scopes:
            found |= (self.rows == scope).any(axis=1)
        return found

    def _x(self, channel: int) -> np.ndarray:
        if not self.model.categories:
            return self.cells["x"]
        channels = np.maximum(self.frame.lookup.channels[self.cells["category"]], 0)
        return self.cells["x"] * (channels == channel)

    def _cycle(self, buckets: np.ndarray) -> np.ndarray:
        """How all traffic's cycle stood in each bucket, against now."""
        shapes = self.model.progress["root_shapes"]
        if self.model.categories:
            return np.zeros(len(buckets))
        return shapes[buckets % HISTORY] - shapes[self.bucket % HISTORY]

    def trace(self, scopes: list[int], channel: int, view: int) -> Trace:
        """Expected values are by the level of `view`."""
        model, rules, is_in = self.model, self.model.rules, self.within(scopes)
        count, at = self.bucket + 1 - self.first, self.cells["bucket"][is_in] - self.first
        sums, weights = self._x(channel)[is_in], self.cells["n"][is_in]
        x: np.ndarray = np.bincount(at, sums, count)
        n: np.ndarray = np.bincount(at, weights, count)
        series = model.arrays.series[scopes, channel]
        level = model.arrays.views["level"][scopes, channel, view]
        shape = series["shape"] + series["shift"]
        usual = level + shape if model.family == GAUSSIAN else level * np.exp(shape)
        if self._is_volume:
            n, mean = np.ones(count), usual.sum()
        else:
            mean = np.average(usual, weights=model.arrays.scopes["traffic"][scopes] + 1e-9)
        if rules["quantile"] and len(at):
            reached = np.cumsum(weights).searchsorted(np.cumsum(n) - n * (1 - rules["quantile"]))
            x, n = (sums / weights)[np.minimum(reached, len(at) - 1)] * (n > 0), 1.0 * (n > 0)
        elif rules["is_lone"]:
            x = n * rules["unit"] * np.sinh(x / np.maximum(n, 1))
        buckets = np.arange(self.first, self.bucket + 1)
        cycle = self._cycle(buckets)
        if not self._is_volume:  # buckets without events were not judged
            cycle *= n > 0
        e = n * (mean + cycle if model.family == GAUSSIAN else mean * np.exp(cycle))
        return Trace(buckets, x, n, np.minimum(e, n) if model.family == SHARE else e)

    def onset(self, scope: int, channel: int, view: int, sign: int, earliest: int) -> int:
        """The bucket from which on the departure is clearest."""
        trace = self.trace([scope], channel, view)
        gap = max(self.model.arrays.series["gap"][scope, channel], 1.0)
        reach = min(
            int((4 * WINDOWS[view] + (4 if view > JUMP else -3)) * gap), self.bucket + 1 - earliest
        )
        reach = min(reach, int(self.model.rules["memory"] / 3))
        x, n, e = (np.cumsum(each[::-1][: max(reach, 1)]) for each in trace[1:])
        return self.bucket - int((sign * gains(self.model.family, x, n, e)).argmax())

    def shares(self, scopes: list[int], before: int) -> np.ndarray:
        """The share of each scope's events that was in `scopes`, before that bucket if known."""
        is_early = self.cells["bucket"] < before
        if not is_early.any() or not self._is_volume:
            is_early[:] = True
        size, is_in = len(self.model.names), self.within(scopes)
        weights = np.abs(self.cells["x" if self._is_volume else "n"]) * is_early
        flat, columns = self.rows.ravel() + 1, self.rows.shape[1]
        whole = np.bincount(flat, np.repeat(weights, columns), size + 1)[1:]
        inside = np.bincount(flat, np.repeat(weights * is_in, columns), size + 1)[1:]
        shares = inside / np.maximum(whole, 1e-300)
        shares[np.isin(self.model.arrays.scopes["parents"], scopes).any(axis=1)] = 1.0
        shares[slice(None) if ROOT in scopes else scopes] = 1.0
        return shares

    def evidence(self, since: int, channel: int, view: int, sign: int) -> Evidence:
        """Of the buckets from `since` on."""
        model, arrays, cells = self.model, self.model.arrays, self.cells
        since = max(since, self.first + 1 if self._is_volume else self.first)
        is_late, family = cells["bucket"] >= since, model.family
        view = SETTLED if view < LONG else LONG
        series, views = arrays.series[:, channel], arrays.views[:, channel]
        x, n, level = self._x(channel), cells["n"] * is_late, views["level"][:, view]
        noise, wander = float(series["noise"][ROOT]), views["wander"][:, view]
        cycle = self._cycle(np.arange(since, self.bucket + 1))
        if self._is_volume:  # the earlier cells say how each scope's traffic is usually made up
            base = np.abs(x) * ~is_late + 1e-6 * np.abs(x)
            n = base if family == GAUSSIAN else n
        elif model.rules["quantile"]:
            x, base = _exceedances(cells, self.rows, is_late, model.rules["quantile"], sign)
            family, level, noise, wander = (
                SHARE,
                np.ones(len(level)),
                1.0,
                np.full(len(level), 0.02),
            )
        else:
            effects = np.r_[series["effect"], 0.0]
            singles = np.r_[1 : int(model.rules["fields"]) + 1, -1]
            makeup = effects[self.rows[:, singles]].sum(axis=1)
            makeup += self._cycle(cells["bucket"])
            shift = series["shape"] - effects[arrays.scopes["parents"]].sum(axis=1)
            base = n * (makeup if family == GAUSSIAN else np.exp(makeup))
            level = level + shift if family == GAUSSIAN else level * np.exp(shift)
            if family == GAUSSIAN and not model.rules["is_lone"]:
                noise = float(np.median(series["noise"][model.live]))
        is_named = (arrays.scopes["tier"] != NONE) & (
            series["count"] > (8 if self._is_volume else 0)
        )
        penalty = penalties(arrays.scopes["tier"], arrays.scopes["id"], is_named)
        parts, firsts = group(mixed(cells["leaf"], self.rows[:, -1], cells["role"]))
        x, n, base = (np.bincount(parts, each, len(firsts)) for each in (x * is_late, n, base))
        members = self.rows[firsts]
        if not self._is_volume:
            found = Evidence(family, members, x, n, base, level, penalty, noise, wander, sign)
            return found.only(n > 0)
        found = Evidence(family, members, x, n, base, level, penalty, noise, wander, sign)
        whole = np.maximum(found.total(base), 1e-200)
        if family == GAUSSIAN:
            level = (level + series["shape"]) * len(cycle) / whole
            noise, wander, base = noise * len(cycle) / whole[ROOT], wander * 0, base * 0
        else:
            level = level * np.exp(series["shape"]) * np.exp(cycle).sum() / whole
            noise = float(np.median(series["noise"][is_named])) if is_named.any() else noise
            penalty = np.where(whole > 1e-200, penalty, np.inf)
        return Evidence(family, members, x, n, base, level, penalty, noise, wander, sign)

    def keys(self, scopes: list[int], channel: int, since: int, sign: int) -> tuple[int, list[str]]:
        """About how many keys have had events in `scopes`, and those that depart most."""
        cells, lookup = self.cells, self.frame.lookup
        holders = np.isin(lookup.codes["row"][lookup.members], scopes).sum(axis=1)  # by leaf
        is_in = (holders[cells["leaf"]] > 0) | np.isin(self.rows[:, -1], scopes)
        is_late = cells["bucket"] >= since
        is_in &= (cells["role"] != LEAF_ONLY) & (is_late | (self._is_volume and sign < 0))
        is_kept = is_in & (cells["key"] != NONE)
        if not is_kept.any():
            return int(is_in.any() or ROOT in scopes), []
        keys, firsts = group(mixed(cells["key"][is_kept]))
        codes, x = cells["key"][is_kept][firsts], self._x(channel)[is_kept]
        if self._is_volume:
            late, early = self.bucket + 1 - since, max(since - self.first, 1)
            excess = np.bincount(keys, x * np.where(is_late[is_kept], 1 / late, -1 / early))
        else:
            views, rows = self.model.arrays.views, lookup.codes["row"][codes]
            usual = views["level"][np.where(rows == NONE, scopes[0], rows), channel, RECENT]
            excess = np.bincount(keys, x - cells["n"][is_kept] * usual[keys])
        order = np.lexsort((lookup.codes["id"][codes], -sign * excess))[:_TOP_KEYS]
        worst = [i for i in order.tolist() if sign * excess[i] > 0] or order[:1].tolist()
        count = len(codes)
        if self.model.arrays.scopes["tier"][scopes[0]] != self.model.key_tier:
            count = round(count * self._keys_in_a_slot())
        return count, [readable(self.frame.key_of(int(codes[i]))) for i in worst]

    def _keys_in_a_slot(self) -> float:
        """A crowded bucket names one key for each slot. The empty slots tell how many it had."""
        is_slot = (self.cells["role"] == KEY_ONLY) & (self.cells["bucket"] == self.bucket)
        if not is_slot.any():
            return 1.0
        ids = self.frame.source.key.row_ids[self.frame.span(self.first, self.bucket)][is_slot]
        used = min(len(np.unique(ids % np.uint64(KEY_SLOTS))), KEY_SLOTS - 0.5) / KEY_SLOTS
        return -math.log1p(-used) / used


def exceedances(
    values: np.ndarray, n: np.ndarray, is_late: np.ndarray, quantile: float
) -> tuple[np.ndarray, float]:
    """Whether each value is above the earlier ones' `quantile`, and what share of those was."""
    early = ~is_late if not is_late.all() else is_late
    limit = np.quantile(values[early], quantile, weights=n[early], method="inverted_cdf")
    is_above = values > limit
    return is_above, (n[early & is_above].sum() + 0.5) / (n[early].sum() + 1)


def _exceedances(
    cells: np.ndarray, rows: np.ndarray, is_late: np.ndarray, quantile: float, sign: int
) -> tuple[np.ndarray, np.ndarray]:
    """A quantile moves with the share of events beyond it, and shares can be compared by scope."""
    values, n = cells["x"] / cells["n"], cells["n"]
    values = values - usual_parts(values * n, n, rows, ~is_late)
    is_tail = (quantile > 0.5) == (sign > 0)
    is_above, share = exceedances(values, n, is_late, quantile if is_tail else 0.5)
    return n * is_above, n * is_late * share


def usual_parts(
    x: np.ndarray, n: np.ndarray, members: np.ndarray, is_early: np.ndarray
) -> np.ndarray:
    """Each cell's usual mean: the sum of its scopes' effects, as fitted to early cells."""
    usual = np.zeros(len(x))
    for column in members.T:
        codes = column + 1
        left = np.bincount(codes, (x - n * usual) * is_early) / (
            np.bincount(codes, n * is_early) + 2
        )
        usual += left[codes]
    return usual
