"""Every few hours: makes room for busier scopes, and learns from all scopes together."""

from collections.abc import Sequence

import msgspec
import numpy as np

from shiftwatch_agents.engine.incidents import tuning
from shiftwatch_agents.engine.incidents.cycles import DAY
from shiftwatch_agents.engine.incidents.model import Model
from shiftwatch_agents.engine.incidents.state import GAUSSIAN, LONG, NONE, ROOT

_BLOCKS_KEPT = 112
_IDLE_DAYS = 15
_EVICTED_SHARE = 0.05


class Upkeep(msgspec.Struct):
    """When it last ran, and each recent block's highest scores among scopes."""

    bucket: int
    tops: list[list[float]] = []

    def due_at(self, model: Model) -> int:
        """The next bucket before which it must run."""
        block = int(model.rules["block"])
        return (self.bucket // block + 1) * block

    def run(self, model: Model, pinned: Sequence[int]) -> bool:
        """Spares the `pinned` scopes. Returns whether it forgot any other."""
        bucket, scopes = int(model.progress["bucket"]), model.arrays.scopes
        elapsed = np.maximum(bucket - np.maximum(scopes["born"], self.bucket), 1)
        span = np.clip(bucket - scopes["born"], 1, model.rules["memory"] / 3)
        pace = scopes["events"] / elapsed
        scopes["traffic"] += np.minimum(elapsed / span, 1) * (pace - scopes["traffic"])
        scopes["events"], self.bucket = 0, bucket
        model.arrays.candidates["count"] *= 0.5
        self._learn_caution(model)
        _learn_spreads(model)
        model.lower_bars(0.9)
        gone = _thinnest(model, pinned)
        if len(gone):
            model.forget(gone)
            model.set_floors()
        _hand_out_profiles(model)
        return len(gone) > 0

    def _learn_caution(self, model: Model) -> None:
        """A burst that is rare for one scope can be common among thousands."""
        top = model.progress["top"]
        if top.any():
            self.tops = [*self.tops, top.tolist()][-_BLOCKS_KEPT:]
        top[:] = 0
        if len(self.tops) < 2:
            return
        tops = np.sort(np.array(self.tops), axis=0)
        middle, high = tops[len(tops) // 2], tops[int(0.9 * (len(tops) - 1) + 0.5)]
        reach = 0.6 * model.rules["margin"]
        growth = np.clip((high / np.maximum(middle, 0.1)) ** reach, 1.25, 2.0)
        model.progress["caution"] = np.maximum(high * growth, 1 + 1 / (len(self.tops) + 3))
        # Of so many blocks that a few real spikes cannot set it.
        burst = tops[min(int(0.9 * len(tops)), max(len(tops) - 5, 0)), :LONG].max()
        model.progress["brief_caution"] = (burst > tuning.NEARLY) * tuning.BEYOND_BURSTS * burst


def _learn_spreads(model: Model) -> None:
    """How far a newcomer may differ from the rest: as far as its siblings do from each other."""
    arrays, fields = model.arrays, int(model.rules["fields"])
    least = 0.06 if model.family == GAUSSIAN else 0.4
    if model.rules["is_lone"]:
        return
    levels = arrays.views["level"][:, -1, LONG]
    effects = levels if model.family == GAUSSIAN else np.log(np.maximum(levels, 1e-12))
    for tier in [*range(1, fields + 1), model.key_tier]:
        known = effects[(arrays.scopes["tier"] == tier) & (arrays.series["count"][:, 0] > 8)]
        arrays.tiers["spread"][tier] = least + (known.var() * 1.5 if len(known) else 1.0)
    arrays.tiers["spread"][fields + 1 : -1] = arrays.tiers["spread"][1 : fields + 1].max(
        initial=1.0
    )


def _thinnest(model: Model, pinned: Sequence[int]) -> np.ndarray:
    scopes, tiers = model.arrays.scopes, model.arrays.tiers
    is_loose = scopes["tier"] != NONE
    held = np.r_[ROOT, pinned, scopes["parents"][list(pinned)].ravel()].astype(np.int64)
    is_loose[held[held != NONE]] = False
    idle_for = max(_IDLE_DAYS * DAY / model.rules["bucket_seconds"], model.rules["memory"])
    age = model.progress["bucket"] - scopes["born"]
    gone = [np.flatnonzero(is_loose & (scopes["traffic"] * idle_for < 1) & (age > idle_for))]
    for tier in np.flatnonzero(tiers["size"][1:] >= tiers["limit"][1:]) + 1:
        rows = np.flatnonzero(is_loose & (scopes["tier"] == tier))
        rows = rows[np.argsort(scopes["traffic"][rows], kind="stable")]
        if len(rows := rows[: int(_EVICTED_SHARE * len(rows))]):
            tiers["bar"][tier] = max(3 * scopes["traffic"][rows[-1]] * model.rules["block"], 4)
            gone.append(rows)
    return np.concatenate(gone)


def _hand_out_profiles(model: Model) -> None:
    """To the busiest single values and keys that have none, even from much thinner ones."""
    scopes = model.arrays.scopes
    is_single = (scopes["parents"][:, 0] == np.arange(len(scopes))) & (scopes["tier"] != NONE)
    wanting = np.flatnonzero(is_single & (scopes["profile"] == NONE) & (scopes["traffic"] > 0.1))
    if not len(wanting):
        return
    unused = sorted(set(range(model.most_profiles)) - set(scopes["profile"].tolist()), reverse=True)
    holders = np.flatnonzero(is_single & (scopes["profile"] != NONE))
    thin = holders[np.argsort(-scopes["traffic"][holders], kind="stable")].tolist()
    for row in wanting[np.argsort(-scopes["traffic"][wanting], kind="stable")].tolist():
        if not unused:
            if not thin or scopes["traffic"][row] < 4 * scopes["traffic"][thin[-1]]:
                return
            loser = thin.pop()
            unused.append(int(scopes["profile"][loser]))
            scopes["profile"][loser], model.arrays.series["is_mature"][loser] = NONE, 0
        model.give_profile(row, unused.pop())
