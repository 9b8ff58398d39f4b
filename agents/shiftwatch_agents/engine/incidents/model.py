"""All that is learnt of a monitor: each part's arrays, with a row for each watched scope."""

from typing import Any, NamedTuple

import numpy as np
from cramjam import zstd

from shiftwatch.internal import as_bytes, grown
from shiftwatch_agents.engine.incidents.constants import VIEWS
from shiftwatch_agents.engine.incidents.forecast.state import BIN, DAYS_KEPT, FORECAST, MONTH_DAYS
from shiftwatch_agents.engine.incidents.rules import Scale, layout, rules_of
from shiftwatch_agents.engine.incidents.scopes.state import EFFECT, SUMS
from shiftwatch_agents.engine.incidents.scopes.watchlist import Watchlist
from shiftwatch_agents.engine.incidents.score.state import POINT, SCORE, TRAIL, VIEW
from shiftwatch_agents.engine.incidents.sums.measure import Measure

# `bucket` is the next to be judged, and `cell` its first; `upkept` is when upkeep last ran.
PROGRESS = layout(integers="bucket cell nominated nominees upkept")
_SERIES = ("sums", "effects", "forecasts", "scores", "views", "trail")  # by row and channel


class Arrays(NamedTuple):
    """As the kernels take them."""

    rules: np.ndarray
    progress: np.ndarray
    tiers: np.ndarray
    candidates: np.ndarray
    scopes: np.ndarray
    sums: np.ndarray
    effects: np.ndarray
    forecasts: np.ndarray
    profiles: np.ndarray  # by profile, channel and bin
    scores: np.ndarray
    views: np.ndarray
    trail: np.ndarray


class Model:
    """Keeps the arrays of all parts as long and as wide as the watchlist needs."""

    def __init__(self, measure: Measure, scale: Scale, bucket: int) -> None:
        self.measure, self.scale, self.watchlist = measure, scale, Watchlist(measure, bucket)
        rules, watched = rules_of(measure, scale), self.watchlist
        bins = DAYS_KEPT * int(rules["bins"][0]) + MONTH_DAYS
        self.arrays = Arrays(
            rules, np.zeros(1, PROGRESS), watched.tiers, watched.candidates, watched.scopes,
            np.zeros((1, 1), SUMS), np.zeros((1, 1), EFFECT), np.zeros((1, 1), FORECAST),
            np.zeros((1, 1, bins), BIN), np.zeros((1, 1), SCORE),
            np.zeros((1, 1, VIEWS), VIEW), np.zeros((1, 1, TRAIL), POINT),
        )  # fmt: skip
        self.rules, self.progress = rules[0], self.arrays.progress[0]
        self.progress["bucket"] = self.progress["upkept"] = bucket
        self.progress["nominated"] = bucket - 1
        self.fit([0], [0])

    @property
    def series_bytes(self) -> int:
        """What one series takes, without a profile."""
        return sum(getattr(self.arrays, name)[0, 0].nbytes for name in _SERIES)

    def fit(self, new: list[int], with_new_profile: list[int]) -> None:
        """Follows a change of the watchlist. A new category starts with the past of "other"."""
        scopes, arrays = self.watchlist.scopes, self.arrays._asdict()
        channels = max(len(self.watchlist.categories), 1)
        for name in (*_SERIES, "profiles"):
            array = arrays[name]
            rows = int(scopes["profile"].max()) + 1 if name == "profiles" else len(scopes)
            if len(array) < rows:
                array = grown(array, rows)
            if (known := array.shape[1]) < channels:
                array = array.take([*range(known), *[0] * (channels - known)], axis=1)
            if name != "profiles":
                as_bytes(array)[new] = 0
            arrays[name] = array
        self.arrays = Arrays(**arrays | {"scopes": scopes})
        profiles = scopes["profile"][with_new_profile]
        self.arrays.profiles[profiles[profiles >= 0]] = (np.nan, np.nan)
        self.arrays.forecasts["month_factor"][with_new_profile] = 1.0

    def restart(self, rows: list[int]) -> None:
        """These scopes learn anew. Their effects stay, since other scopes rest on them."""
        effects = self.arrays.effects[rows]
        self.fit(rows, rows)
        self.arrays.effects[rows] = effects

    def saved(self) -> list[Any]:
        """As values for MessagePack."""
        arrays = {}
        for name, array in list(self.arrays._asdict().items())[1:]:
            arrays[name] = array.shape, bytes(zstd.compress(array.tobytes(), level=1))
        return [self.scale, arrays, self.watchlist.names, self.watchlist.categories]

    @classmethod
    def restored(cls, measure: Measure, saved: list[Any]) -> "Model":
        """Undoes `saved`."""
        scale, packed, names, categories = saved
        model = cls(measure, Scale(*scale), 0)
        arrays = model.arrays._asdict()
        for name, (shape, data) in packed.items():
            found = np.frombuffer(bytearray(zstd.decompress(data)), arrays[name].dtype)
            arrays[name] = found.reshape(shape)
        model.adopt(Arrays(**arrays), names, categories)
        return model

    def adopt(self, arrays: Arrays, names: list[Any], categories: list[str]) -> None:
        """Takes arrays that were stored."""
        watched, self.arrays, self.progress = self.watchlist, arrays, arrays.progress[0]
        watched.tiers, watched.candidates, watched.scopes = arrays[2:5]
        watched.names, watched.categories = names, categories
        watched.settle(1.0)
