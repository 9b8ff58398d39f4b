"""Opens what layout 1 saved: its levels, cycles and spreads, and its incidents.

That model kept a long-run level and shapes on a linked scale: for a level asinh(value / unit),
unless it was a lone series; else logarithms, of the rarer outcome if it was a rate.
"""

import zlib
from typing import Any

import msgspec
import numpy as np

from shiftwatch_agents.engine.incidents.constants import FIRST, LONG, SUDDEN, WINDOWS
from shiftwatch_agents.engine.incidents.forecast.state import BORROWED, DAYS_KEPT, FLAT, OWN
from shiftwatch_agents.engine.incidents.judge import Judge
from shiftwatch_agents.engine.incidents.lifecycle import teaching
from shiftwatch_agents.engine.incidents.lifecycle.incident import Incident, Point, Tally
from shiftwatch_agents.engine.incidents.lifecycle.member import Member
from shiftwatch_agents.engine.incidents.locate.recent import Recent
from shiftwatch_agents.engine.incidents.model import Model
from shiftwatch_agents.engine.incidents.records import Candidate, IncidentDetail, IncidentRecord
from shiftwatch_agents.engine.incidents.rules import DAY, GAUSSIAN, NONE, ROOT, SHARE, Scale
from shiftwatch_agents.engine.incidents.sums.cells import Cells


def _fields(size: int, /, **offsets: tuple[int, Any]) -> np.dtype[Any]:
    places, formats = zip(*offsets.values(), strict=True)
    return np.dtype({"names": [*offsets], "formats": formats, "offsets": places, "itemsize": size})


_F, _I = "<f8", "<i8"
_FIELDS = (  # of its arrays; only those that carry over
    _fields(184, unit=(32, _F), family=(80, _I), is_lone=(96, _I), is_flipped=(104, _I),
            day_bins=(128, _I), week_bins=(136, _I)),
    _fields(2248, bucket=(32, _I)),
    _fields(48, bar=(0, _F), spread=(16, _F), size=(24, _I)),
    _fields(8, id=(0, "<u4"), count=(4, "<f4")),
    _fields(152, events=(0, _F), traffic=(8, _F), usual_cell=(24, _F), tier=(40, _I),
            profile=(48, _I), born=(56, _I), id=(72, "<u8"), parents=(80, (_I, 3))),
    _fields(400, effect=(0, _F), effect_weight=(8, _F), noise=(16, _F), count=(56, _F),
            gap=(64, _F), age=(80, _F), irregularity=(112, _F), amount=(120, _F), last_n=(136, _F),
            old_sum=(208, _F), old_weight=(216, _F), observed=(272, _F), weight=(280, _F),
            shift=(288, _F), last=(320, _I), is_mature=(344, _I)),
    _fields(184, base_n=(88, _F), level=(96, _F), wander=(112, _F), blocks=(128, _F),
            usual=(152, (_F, 2)), record=(168, (_F, 2))),
    _fields(128, trust=(80, _F)),
    _fields(16, value=(0, "<f4"), weight=(4, "<f4"), odd=(8, "<f4"), visits=(12, "u1"),
            odd_run=(13, "u1")),
)  # fmt: skip


def upgrade(judge: Judge, saved: list[Any]) -> None:
    """Fills a new `judge`."""
    model, life, _, history, last_event = saved
    judge.book.resolved = msgspec.convert(life["resolved"], list[IncidentDetail])
    if history:
        judge.history.add(Cells.unpacked(history))
    if model:
        former = _Former(judge, *model)
        judge.model = former.model
        former.model.arrays.scopes["last_visit"][ROOT] = max(last_event, former.bucket - 1)
        recent = Recent(former.model, judge.history, former.bucket - 1)
        judge.book.open = [former.incident(each, recent) for each in life["open"]]
        judge.book.normals.changes = former.changes(life["former"], recent)
        teaching.cover(former.model, judge.book.members)
        if judge.measure.is_level:
            former.settle_levels(judge.book.members)
        if judge.measure.is_volume and judge.measure.settings.calendar.is_local:
            former.model.progress["bucket"] += 2  # they began at one midnight and end at another


class _Former:
    """Makes `model` from the former arrays."""

    def __init__(
        self, judge: Judge, packed: list[Any], names: list[Any], categories: list[str]
    ) -> None:
        packed[3][1] = zlib.decompress(packed[3][1])
        rules, progress, tiers, candidates, scopes, self._series, self._views, *self._cycles = (
            np.frombuffer(data, fields).reshape(shape)
            for (shape, data), fields in zip(packed, _FIELDS, strict=True)
        )
        self._rules, self.bucket = rules[0], int(progress["bucket"][0])
        scale = Scale(int(rules["family"][0]), float(rules["unit"][0]) or 1.0)
        self._is_logged = judge.measure.is_level and not rules["is_lone"][0]
        self.model = model = Model(judge.measure, scale, self.bucket)
        watched = model.watchlist
        watched.scopes = np.zeros(len(scopes), watched.scopes.dtype)
        watched.names, watched.categories = names, categories
        for new, old in (
            (watched.tiers, tiers),
            (watched.candidates, candidates),
            (watched.scopes, scopes),
        ):
            for name in old.dtype.names or ():
                new[name] = old[name]
        self._set_scopes(watched.scopes)
        watched.settle(1.0)
        model.fit([], watched.live.tolist())
        self._set_spreads(self._set_forecasts())
        self._set_effects()

    def _value(self, position: Any, shape: Any = 0.0) -> Any:
        """From the former scale to the user's."""
        scale = self.model.scale
        if scale.family == GAUSSIAN:
            return scale.unit * np.sinh(position + shape) if self._is_logged else position + shape
        value = position * np.exp(shape)
        value = np.minimum(value, 0.999) if scale.family == SHARE else value
        return 1 - value if self._rules["is_flipped"] else value

    def _slope(self, value: Any) -> Any:
        """Of `_value`, by shape."""
        if self.model.scale.family == GAUSSIAN:
            return np.hypot(value, self.model.scale.unit) if self._is_logged else 1 + 0 * value
        return np.abs(value * (1 - value) if self.model.scale.family == SHARE else value)

    def _set_scopes(self, scopes: np.ndarray) -> None:
        series = self._series[:, -1]
        scopes["visits"], scopes["last_visit"] = series["count"], series["last"]
        scopes["last_gap"], scopes["last_events"] = series["gap"].round(), series["last_n"]
        scopes["uneven"], scopes["exposure"] = series["irregularity"], 1.0
        scopes["last_bad"] = -(2**40)
        scopes["irregularity"] = np.clip(2.5 * series["irregularity"] - 0.5, 0, 1)
        scopes["trailed"] = scopes["covered_since"] = scopes["touched"] = self.bucket - 1

    def _set_forecasts(self) -> np.ndarray:
        """Writes the former forecast into the days gone by. Returns how far it swings."""
        arrays, rules, level = self.model.arrays, self.model.rules, self._views["level"][..., LONG]
        day, _ = self.model.measure.settings.calendar.day_of(self.bucket)
        bins, made = int(rules["bins"]), arrays.forecasts
        now = int(((self.bucket + 0.5) * rules["seconds"] + day.offset) * bins // DAY)
        places = np.arange(now - (DAYS_KEPT - 2) * bins, now)
        root = self._shapes(ROOT, places, 0.0)[0]
        made["flat"] = self._value(level)
        swing = self._slope(made["flat"]) * np.nan_to_num(root).std(axis=1)
        has_own = np.zeros(len(made), np.bool_)
        for row in np.flatnonzero(arrays.scopes["profile"] != NONE).tolist():
            shapes, odd = self._shapes(row, places, 0.0 if row == ROOT else np.nan_to_num(root))
            age = max(self._series["age"][row, -1] * bins / DAY, 0)
            is_past = (places >= now - age) | (age >= 7 * bins)
            profile, own = arrays.profiles[arrays.scopes["profile"][row]], level[row, :, None]
            at = places[is_past] % (DAYS_KEPT * bins)
            profile["mean"][:, at] = means = self._value(own, shapes)[:, is_past]
            profile["odd"][:, at] = self._value(own, odd)[:, is_past]
            if known := np.flatnonzero(~np.isnan(means).any(axis=0)).tolist():
                swing[row], has_own[row] = means[:, known].std(axis=1), len(known) >= bins
        # The cycles keep their lead until they have been tried for a while.
        error = 0.2 * swing[..., None] + 1e-9 * np.abs(made["flat"][..., None])
        losses = error * np.ones(made["loss"].shape)
        losses[..., FLAT] += swing
        losses[has_own, :, BORROWED:] *= 2
        losses[~has_own, :, OWN:BORROWED] *= 2
        made["loss"] = losses if rules["family"] == GAUSSIAN else losses**2
        made["trust"] = ((error + 1e-300) / (losses + 1e-300)) ** rules["sharpness"]
        made["bins"], made["bin"], made["day"], made["month_factor"] = bins, now - 1, day.number, 1
        last = arrays.profiles["mean"][arrays.scopes["profile"], :, (now - 1) % (DAYS_KEPT * bins)]
        made["value"] = np.where(np.isnan(last) | ~has_own[:, None], made["flat"], last)
        made["bin_n"] = 1e-9 * ~np.isnan(last)
        made["bin_x"] = made["bin_n"] * np.nan_to_num(last)
        made["bin_sums"] = made["bin_x"][..., None] + 1e-9 * losses * ~np.isnan(last)[..., None]
        made["weight"] = self._views["base_n"][..., LONG]
        made["count"] = np.where(self._series["count"] >= FIRST, self._series["count"], 0)
        arrays.trail["expected"] = made["flat"][..., None]
        return np.asarray(swing)

    def _shapes(self, row: int, places: np.ndarray, borrowed: Any) -> tuple[np.ndarray, np.ndarray]:
        """By channel and place: the shape, and the peak that recurs there. NaN is unknown."""
        rules, (cycles, profiles) = self._rules, self._cycles
        profile, count = self.model.arrays.scopes["profile"][row], rules["day_bins"]
        series, level = self._series[row, :, None], self._views["level"][row, :, LONG, None]
        weekday, is_additive = (places // count + 3) % 7, rules["family"] == GAUSSIAN
        daily = profiles[profile][:, places % count + count * (weekday >= 5)]
        in_week = (weekday * count + places % count) * rules["week_bins"] // (7 * count)
        weekly, trust = profiles[profile][:, 2 * count + in_week], cycles["trust"][profile]
        # On the first day the bins held plain values.
        is_young = series["is_mature"] == 0
        own, more = daily["value"] - level * is_young, weekly["value"]
        if not is_additive:
            own, more = (
                np.log(np.maximum((ratio * events + 0.5) / (events + 0.5), 1e-3))
                for ratio, events in (
                    (
                        daily["value"] / np.where(is_young, level + 1e-300, 1),
                        daily["weight"] * level / (series["noise"] + 1e-300),
                    ),
                    (more, weekly["weight"] * level / (series["noise"] + 1e-300)),
                )
            )
        shapes = borrowed + trust[:, :1] * (own - borrowed) + trust[:, 1:] * more
        odd = np.where(weekly["odd_run"] >= 2, weekly["odd"], np.nan)
        odd = np.where(daily["odd_run"] >= 2, daily["odd"], odd)
        return np.where(daily["visits"] > 0, shapes, np.nan), odd

    def _set_spreads(self, swing: np.ndarray) -> None:
        arrays, rules, series, old = self.model.arrays, self.model.rules, self._series, self._views
        own, views, flat = arrays.scores, arrays.views, arrays.forecasts["flat"]
        is_gaussian, slope = rules["family"] == GAUSSIAN, self._slope(flat)
        size = np.abs(flat) if is_gaussian else slope
        unit_variance = flat**2 + rules["unit"] ** 2 if is_gaussian else size
        visited = np.clip(series["count"], 1, rules["memory"])
        n = np.maximum(
            old["base_n"][..., LONG] / visited / (1 - np.exp(-series["count"] / visited - 0.1)), 1
        )
        events = (
            np.maximum(series["last_n"] / 3, 1) if rules["quantile"] else 1
        )  # it had 1 a bucket
        n, arrays.forecasts["weight"] = n * events, arrays.forecasts["weight"] * events
        own["count"], own["level"], own["swing"], own["usual_n"] = (
            series["count"],
            size,
            0.8 * swing,
            n,
        )
        own["blocks"], own["amount"] = old["blocks"][..., LONG], series["amount"]
        # What was noise there is chance here if events come at random, and else wander.
        by_chance = events * series["noise"] * (slope**2 if is_gaussian else size) / n
        own["dispersion"] = by_chance * n / (unit_variance + 1e-300)
        if not is_gaussian:  # the rest is wander now
            own["dispersion"] = 1.0 + rules["has_amounts"]
        windows = 2 * np.array(WINDOWS) - 1
        variance = by_chance[..., None] / windows + old["wander"] * slope[..., None] ** 2
        views["size"], views["usual"] = np.sqrt(2 / np.pi * variance), old["usual"]
        views["record"] = views["farthest"] = old["record"]
        views["by_chance"] = (unit_variance / n)[..., None] / windows
        views["base_n"] = np.maximum((old["base_n"].T * np.transpose(events)).T, n[..., None])
        views["scale"] = 1.0 if is_gaussian else size[..., None]
        views["base_scale"] = views["base_n"] * views["scale"]
        # A long window that began empty would hold its first value to the spread of a long mean.
        views["n"] = n[..., None] * WINDOWS
        views["n2"] = views["n"] * WINDOWS / windows
        views["x"] = views["forecast"] = arrays.forecasts["value"][..., None]

    def _set_effects(self) -> None:
        """A share's effects were factors of the share, and are now factors of its odds."""
        effects, sizes = self.model.arrays.effects, self._series["effect"]
        if self.model.scale.family == SHARE:
            level = self._views["level"][ROOT, :, LONG]
            part, whole = (np.clip(self._value(level, each), 1e-9, 1 - 1e-9) for each in (sizes, 0))
            sizes = np.log(part / (1 - part) * (1 - whole) / whole)
        effects["size"], effects["weight"] = sizes, self._series["effect_weight"]

    def settle_levels(self, members: list[Member]) -> None:
        """That model took a level's keys to be alike. Those that it never fitted start anew."""
        arrays, series = self.model.arrays, self._series[:, 0]
        troubled = [row for each in members for row in each.shares]
        arrays.views["record"][troubled] = 0  # it is that of the fault, and no usual spike
        seen = self._value(series["observed"] / np.maximum(series["weight"], 1), -series["shift"])
        usual, view = arrays.forecasts["value"][:, 0], arrays.views[:, 0, SUDDEN]
        reach = np.maximum(self.model.rules["clip"] * view["size"], view["record"].max(axis=1))
        is_misfit = (np.abs(seen - usual) > reach) & ~np.isclose(seen, usual, 1e-4)
        is_misfit[troubled] = False
        self.model.restart(np.flatnonzero(is_misfit & (series["weight"] > 0)).tolist())

    def incident(self, saved: dict[str, Any], recent: Recent) -> Incident:
        """It keeps its id and its last record."""
        model, record = self.model, msgspec.convert(saved["record"], IncidentRecord)
        lately, channel = self._tallies(record), saved["channel"]
        seen, usual = lately[channel].values
        times = {
            name: saved[name]
            for name in ("started", "hold", "last_bad", "last_event", "lasted", "calm")
        }
        sign, size = saved["sign"] * (-1 if self._rules["is_flipped"] else 1), abs(seen - usual)
        members = [
            Member(
                row=row, scope=model.watchlist.names[row], channel=channel, sign=sign, view=LONG,
                offset=0.0, joined=saved["opened"], seen=seen, usual=usual, peak=size,
                area=size * saved["lasted"], **times,
                shares=saved["shares"] or _shares(recent, row, saved["started"]),
            )
            for row in saved["scopes"]
        ]  # fmt: skip
        points = []
        for first, buckets, (x, n, e), variance in saved["points"]:
            value, expected = (float(self._value(each / (n or 1))) for each in (x, e))
            deviation = float(self._slope(expected) * variance**0.5)
            points.append(Point(first, buckets, Tally(value * n, n, expected * n), deviation))
        kept = ("id", "started", "opened", "reported_at", "keys", "top_keys", "stride")
        return Incident(
            is_told=True,
            members=members, severity=record.severity, record=record, points=points,
            lately=lately, worst=self._tallies(record), reported=self._tallies(record)[channel],
            candidates=msgspec.convert(saved["candidates"], list[Candidate]),
            **{name: saved[name] for name in kept},
        )  # fmt: skip

    def _tallies(self, record: IncidentRecord) -> list[Tally]:
        seen, usual = record.observed, record.expected
        if isinstance(seen, dict) and isinstance(usual, dict):
            names = self.model.watchlist.categories
            return [Tally(seen.get(name, 0.0), 1.0, usual.get(name, 0.0)) for name in names]
        assert isinstance(seen, float) and isinstance(usual, float)
        return [Tally(seen, 1.0, usual)]

    def changes(self, resolved: list[dict[str, Any]], recent: Recent) -> list[teaching.Change]:
        """The new normals, so that their end is no incident."""
        names, series, found = self.model.watchlist.names, self._series, []
        for each in resolved:
            for row in [names.index(scope) for scope in each["scopes"] if scope in names]:
                if each["is_new_normal"] and (series["old_weight"][row] > 0).all():
                    usual = self._value(series["old_sum"][row] / series["old_weight"][row]).tolist()
                    now = self.model.arrays.forecasts["flat"][row].tolist()
                    shares = _shares(recent, row, self.bucket)
                    found.append(teaching.Change(row, shares, each["bucket"], usual, now))
        return found


def _shares(recent: Recent, row: int, before: int) -> dict[int, float]:
    return {each: s for each, s in enumerate(recent.shares(row, before).tolist()) if s}
