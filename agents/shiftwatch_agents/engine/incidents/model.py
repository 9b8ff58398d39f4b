"""What is learnt of a monitor, and which scopes are watched."""

import zlib
from typing import Any

import numpy as np
from scipy.special import ndtri

from shiftwatch.internal import as_bytes, grown
from shiftwatch_agents.engine.columns.times import SECOND
from shiftwatch_agents.engine.incidents import state, tuning
from shiftwatch_agents.engine.incidents.frame import MOST_FIELDS, Frame, Scale
from shiftwatch_agents.engine.incidents.records import Scope
from shiftwatch_agents.engine.incidents.state import DAILY, LONG, NONE, ROOT, VIEWS, Arrays
from shiftwatch_agents.engine.incidents.sums.measure import Measure

MOST_VALUES = 2000  # of one field
MOST_COMBINATIONS = 4000  # of two fields, and again of three
MOST_KEYS = 2000
MOST_PROFILES = 512  # scopes with cycles of their own
MOST_CATEGORIES = 24
MIX_SHARE = 4  # a mix has a series for each category, so its limits are this much lower
OTHER = "(other)"
_FIRST_KEYS = 200  # are watched from their first event
_BAR_OF_KEYS, _BAR_OF_COMBINATIONS = 16.0, 4.0  # recent events
_LAYOUTS = (  # in the order of `Arrays`
    state.RULES, state.PROGRESS, state.TIER, state.CANDIDATE, state.SCOPE,
    state.SERIES, state.VIEW, state.CYCLE, state.BIN,
)  # fmt: skip


def limits_of(measure: Measure) -> np.ndarray:
    """How many scopes each tier may watch."""
    limits = [1, *[MOST_VALUES] * len(measure.fields), *[MOST_COMBINATIONS] * 2, MOST_KEYS]
    return -(-np.array(limits) // (MIX_SHARE if measure.kind.has_categories else 1))


class Model:
    """Arrays with a row for each watched scope, and those scopes' names."""

    def __init__(
        self, measure: Measure, arrays: Arrays, names: list[Scope], categories: list[str]
    ) -> None:
        self.measure, self.names, self.categories = measure, names, categories
        self.arrays = arrays
        self.rules, self.progress = arrays.rules[0], arrays.progress[0]
        self.family = int(self.rules["family"])
        self.scale = Scale(float(self.rules["unit"]), bool(self.rules["is_flipped"]))
        self.key_tier = len(arrays.tiers) - 1
        self.set_floors()

    @classmethod
    def new(cls, measure: Measure, rules: np.ndarray, noise: float, bucket: int) -> "Model":
        """Knows only the scope of all traffic, and starts at `bucket`."""
        count = len(measure.fields)
        bins = 2 * int(rules["day_bins"][0]) + int(rules["week_bins"][0]) + state.HOURS
        shapes: list[Any] = [1, count + MOST_FIELDS + 1, state.CANDIDATES, 1]
        shapes += [(1, 1), (1, 1, VIEWS), (0, 1, 2), (0, 1, bins)]
        empty = (np.zeros(*each) for each in zip(shapes, _LAYOUTS[1:], strict=True))
        arrays = Arrays(rules, *empty)
        arrays.tiers["limit"] = limits_of(measure)
        arrays.tiers["spread"] = 1.0
        arrays.progress["caution"], arrays.progress["bucket"] = 1.25, bucket
        arrays.progress["admitted"], arrays.scopes["tier"] = bucket - 1, NONE
        model = cls(measure, arrays, [{}], [OTHER] if measure.kind.has_categories else [])
        model._watch(0, 0, {}, [])
        model.arrays.series["noise"] = noise
        model.lower_bars(0.0)
        model.set_floors()
        return model

    @property
    def live(self) -> np.ndarray:
        """The rows of the watched scopes."""
        return np.flatnonzero(self.arrays.scopes["tier"] != NONE)

    def look_up(self, frame: Frame) -> None:
        """Tells `frame` the rows of its scopes and the channels of its categories."""
        live, codes = self.live, frame.lookup.codes
        live = live[np.argsort(self.arrays.scopes["id"][live])]
        ids = self.arrays.scopes["id"][live]
        at = np.minimum(ids.searchsorted(codes["id"]), len(ids) - 1)
        codes["row"] = np.where(ids[at] == codes["id"], live[at], NONE)
        if self.categories:
            channels = {name: channel for channel, name in enumerate(self.categories)}
            frame.lookup.channels[:] = [channels.get(name, NONE) for name in frame.categories()]

    def admit(self, frame: Frame, nominees: np.ndarray) -> None:
        """Watches the scopes and categories that the bucket in hand brought, the busiest first."""
        bucket, codes = int(self.progress["bucket"]), frame.lookup.codes
        cells = frame.cells[frame.span(bucket, bucket)]
        if self.rules["has_room_for_category"]:
            self._admit_categories(frame, cells)
        members = frame.codes_of(cells)
        chosen = members[nominees[:, 0], nominees[:, 1]]
        events = np.bincount(members.ravel() + 1, np.repeat(cells["events"], members.shape[1]))
        codes["is_nominee"][chosen] = 0
        tiers, vacant = self.arrays.tiers, self._vacant_rows(len(chosen))
        for i in np.lexsort((-events[chosen + 1], codes["tier"][chosen])).tolist():
            (cell, column), code = nominees[i].tolist(), codes[chosen[i]]
            subset = frame.subsets[column] if column < len(frame.subsets) else ()
            parents = [int(codes["row"][members[cell, 1 + place]]) for place in subset]
            if tiers["size"][code["tier"]] >= tiers["limit"][code["tier"]]:
                continue
            if len(parents) < 2:
                parents = [vacant[-1]]
            elif NONE in parents:
                continue
            code["row"] = row = vacant.pop()
            self._watch(row, int(code["tier"]), frame.name(cells[cell], column), parents)
            self.arrays.scopes["id"][row] = code["id"]
        self.lower_bars(1.0)
        self.set_floors()

    def _vacant_rows(self, wanted: int) -> list[int]:
        """The lowest last."""
        arrays, size = self.arrays, len(self.arrays.scopes)
        if (missing := wanted - (size - len(self.live))) > 0:
            room = int(min(size + missing + size // 4, arrays.tiers["limit"].sum()))
            parts = {name: grown(getattr(arrays, name), room) for name in ("series", "views")}
            self.arrays = arrays._replace(scopes=grown(arrays.scopes, room), **parts)
            self.arrays.scopes["tier"][size:] = NONE
            self.names += [{}] * (room - size)
        return np.flatnonzero(self.arrays.scopes["tier"] == NONE)[::-1].tolist()

    def _watch(self, row: int, tier: int, name: Scope, parents: list[int]) -> None:
        arrays = self.arrays
        for array in (arrays.scopes, arrays.series, arrays.views):
            as_bytes(array)[row] = 0
        scope, self.names[row] = arrays.scopes[row], name
        scope["tier"], scope["profile"], scope["exposure"] = tier, NONE, 1.0
        scope["born"], scope["touched"] = self.progress["bucket"], self.progress["bucket"] - 1
        scope["parents"] = [*parents, NONE, NONE, NONE][:MOST_FIELDS]
        arrays.tiers["size"][tier] += 1
        lender = ROOT if len(parents) < 2 else parents[0]
        for trait in ("noise", "amount"):
            arrays.series[trait][row] = arrays.series[trait][lender]
        arrays.series["irregularity"][row] = 1.0
        arrays.views["wander"][row] = arrays.views["wander"][lender]
        if len(parents) < 2 and len(arrays.bins) < self.most_profiles // 2:
            self.give_profile(row, len(arrays.bins))

    @property
    def most_profiles(self) -> int:
        """How many scopes may have cycles of their own."""
        return MOST_PROFILES // (MIX_SHARE if self.categories else 1)

    def give_profile(self, row: int, profile: int) -> None:
        """Lets a scope learn its own cycles, in a profile that is unused or the next new one."""
        arrays = self.arrays
        if profile == len(arrays.bins):
            self.arrays = arrays = arrays._replace(
                cycles=grown(arrays.cycles, profile + 1), bins=grown(arrays.bins, profile + 1)
            )
        as_bytes(arrays.cycles)[profile] = as_bytes(arrays.bins)[profile] = 0
        arrays.cycles["bin"][profile], arrays.cycles["trust"][profile, :, DAILY] = NONE, 0.7
        arrays.scopes["profile"][row] = profile
        arrays.series["age"][row] = arrays.series["is_mature"][row] = 0

    def _admit_categories(self, frame: Frame, cells: np.ndarray) -> None:
        """A new category starts with the past of "other", which it was a part of."""
        names, channels = frame.categories(), frame.lookup.channels
        events = np.bincount(cells["category"], cells["events"], len(names))
        new = np.flatnonzero((events > 0) & (channels == NONE)).tolist()
        for code in sorted(new, key=lambda code: (-events[code], names[code])):
            if len(self.categories) < MOST_CATEGORIES:
                channels[code] = len(self.categories)
                self.categories.append(names[code])
        if (known := int(self.rules["channels"])) < len(self.categories):
            copied = [*range(known), *[0] * (len(self.categories) - known)]
            parts = ("series", "views", "cycles", "bins")
            wider = {name: getattr(self.arrays, name).take(copied, axis=1) for name in parts}
            self.arrays = self.arrays._replace(**wider)
        self.rules["channels"] = len(self.categories)
        self.rules["has_room_for_category"] = len(self.categories) < MOST_CATEGORIES

    def lower_bars(self, kept: float) -> None:
        """Keeps this share of each tier's bar for newcomers, but no less than its least."""
        tiers = self.arrays.tiers
        least = np.zeros(len(tiers))
        least[-3:-1] = _BAR_OF_COMBINATIONS
        least[-1] = _BAR_OF_KEYS if tiers["size"][-1] >= _FIRST_KEYS else 0.0
        tiers["bar"] = np.where(
            tiers["bar"] * kept < 1, least, np.maximum(tiers["bar"] * kept, least)
        )

    def set_floors(self) -> None:
        """Shares the budget equally among the tiers, and within each among its series."""
        tiers, settings = self.arrays.tiers, self.measure.settings
        # Only a share's chance is known exactly. For the others, long buckets get no discount.
        bucket = (
            settings.bucket if self.family == state.SHARE else min(settings.bucket, 60 * SECOND)
        )
        tests = max(settings.false_alarm_every / bucket, 2) * VIEWS * 2
        tests *= np.count_nonzero(tiers["size"]) * self.rules["channels"]
        margin = tuning.LONE_FLOOR_MARGIN if self.rules["is_lone"] else tuning.FLOOR_MARGIN
        tiers["floor"] = margin - ndtri(1 / np.maximum(tests * tiers["size"], 20))

    def forget(self, rows: np.ndarray) -> None:
        """Stops watching these scopes, and the combinations that they are a part of."""
        scopes = self.arrays.scopes
        is_gone = np.isin(scopes["parents"], rows).any(axis=1) & (scopes["tier"] != NONE)
        is_gone[rows] = True
        np.subtract.at(self.arrays.tiers["size"], scopes["tier"][is_gone], 1)
        scopes["tier"][is_gone] = scopes["profile"][is_gone] = NONE

    def clear_windows(self, rows: np.ndarray) -> None:
        """Drops the evidence that these scopes have gathered: an incident has explained it."""
        views = self.arrays.views
        for name in ("x", "n", "n2", "e", "low", "high", "above", "trials", "z"):
            views[name][rows] = 0
        for name in ("base_x", "base_b", "base_n"):
            views[name][rows, :, state.JUMP] = 0

    def relearn(self, shares: np.ndarray) -> None:
        """Takes the next buckets as usual. `shares` says how much of each scope has changed."""
        series, views = self.arrays.series, self.arrays.views
        rows, whole = np.flatnonzero(shares > 0.002), np.flatnonzero(shares > 0.5)
        kept = 1 / np.maximum(np.minimum(series["count"][rows], self.rules["memory"]), 1)
        series["former_effect"][rows] = series["effect"][rows]
        for name in ("base_x", "base_b", "base_n"):
            series[name.replace("base", "former")][rows] = views[name][rows, :, LONG]
            views[name][rows, :, :LONG] = 0
            views[name][rows, :, LONG] *= kept * 0.01
        series["relearning"][rows] = 8
        if self.family != state.SHARE:  # its noise may have changed with its level
            series["count"][whole] = np.minimum(series["count"][whole], 4 * self.rules["block"])
            views["blocks"][whole] = np.minimum(views["blocks"][whole], 2)

    def shift_effects(self, rows: list[int], channel: int, x: float, n: float, e: float) -> None:
        """Tells wider scopes that the events of these now have the sum `x` in place of `e`."""
        if abs(x) < 0.02 * abs(e):  # it has lost its cycles, and so all traffic's will change
            distinct = self.arrays.series["distinct"][:, channel]
            self.arrays.cycles["trust"][:, channel, DAILY] = 1.0
            if self.family == state.GAUSSIAN:
                wider = [ROOT, *rows]
                self.arrays.views["wander"][wider, channel, 1:] += distinct[wider].sum()
                self.arrays.series["noise"][wider, channel] += distinct[wider].sum()
        if self.measure.is_volume or self.rules["quantile"] or not n:
            return
        shift = (x - e) / n if self.family == state.GAUSSIAN else np.log((x + 0.5) / (e + 0.5))
        singles = [row for row in rows if self.arrays.scopes["parents"][row, 0] == row]
        self.arrays.series["effect"][singles, channel] += shift

    def saved(self) -> list[Any]:
        """As values for MessagePack."""
        arrays: list[tuple[Any, Any]] = [
            (each.shape, as_bytes(each).reshape(-1).data) for each in self.arrays
        ]
        arrays[3] = (arrays[3][0], zlib.compress(arrays[3][1], 1))  # the candidates: often empty
        return [arrays, self.names, self.categories]

    @classmethod
    def restored(cls, measure: Measure, saved: list[Any]) -> "Model":
        """Undoes `saved`."""
        arrays, names, categories = saved
        arrays[3][1] = zlib.decompress(arrays[3][1])
        parts = [
            np.frombuffer(bytearray(data), layout).reshape(shape)
            for (shape, data), layout in zip(arrays, _LAYOUTS, strict=True)
        ]
        return cls(measure, Arrays(*parts), names, categories)
