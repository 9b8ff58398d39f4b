"""Every few hours: makes room for busier scopes, and learns how far siblings differ."""

import numpy as np

from shiftwatch_agents.engine.incidents.constants import WARM_UP
from shiftwatch_agents.engine.incidents.rules import DAY, NONE, ROOT
from shiftwatch_agents.engine.incidents.scopes.watchlist import Watchlist

_IDLE_DAYS = 15  # without an event, after which a scope is forgotten
_EVICTED = 0.05  # of a full tier
_BUSIER = 4  # times the traffic of a scope whose row or profile it takes


def keep_up(
    watchlist: Watchlist, rules: np.void, effects: np.ndarray, since: int, bucket: int
) -> list[int]:
    """Returns the rows that were given a profile."""
    scopes, tiers = watchlist.scopes, watchlist.tiers
    elapsed = np.maximum(bucket - np.maximum(scopes["born"], since), 1)
    span = np.clip(bucket - scopes["born"], 1, rules["memory"] / 3)
    pace = scopes["events"] / elapsed
    scopes["traffic"] += np.minimum(elapsed / span, 1) * (pace - scopes["traffic"])
    scopes["events"] = 0
    watchlist.candidates["count"] *= 0.5
    is_known = watchlist.is_single & (scopes["visits"] > WARM_UP)
    for tier in np.unique(scopes["tier"][is_known]):
        sizes = effects["size"][is_known & (scopes["tier"] == tier), -1]
        tiers["spread"][tier] = rules["least_variety"] + (np.square(sizes).sum() + 0.25) / len(
            sizes
        )
    watchlist.forget(_thinnest(watchlist, rules, bucket))
    watchlist.settle(0.9)
    return _hand_out_profiles(watchlist)


def _thinnest(watchlist: Watchlist, rules: np.void, bucket: int) -> np.ndarray:
    scopes, tiers = watchlist.scopes, watchlist.tiers
    named = np.flatnonzero(scopes["depth"])
    is_loose, held = scopes["tier"] != NONE, np.r_[ROOT, named, scopes["parents"][named].ravel()]
    is_loose[held[held != NONE]] = False
    idle_for = max(_IDLE_DAYS * DAY / rules["seconds"], rules["memory"])
    gone = [np.flatnonzero(is_loose & (bucket - scopes["last_visit"] > idle_for))]
    for tier in np.flatnonzero(tiers["size"][1:] >= tiers["limit"][1:]) + 1:
        rows = np.flatnonzero(is_loose & (scopes["tier"] == tier))
        rows = rows[np.argsort(scopes["traffic"][rows], kind="stable")]
        if len(rows := rows[: int(_EVICTED * len(rows))]):
            tiers["bar"][tier] = _BUSIER * max(scopes["traffic"][rows[-1]] * rules["block"], 1)
            gone.append(rows)
    return np.concatenate(gone)


def _hand_out_profiles(watchlist: Watchlist) -> list[int]:
    """To the busiest single values and keys that have none, even from much thinner ones."""
    traffic, profiles = watchlist.scopes["traffic"], watchlist.scopes["profile"]
    singles = np.flatnonzero(watchlist.is_single)
    singles = singles[np.argsort(-traffic[singles], kind="stable")]
    holders, unused = singles[profiles[singles] != NONE].tolist(), watchlist.unused_profiles()
    given = []
    for row in singles[(profiles[singles] == NONE) & (traffic[singles] > 0)].tolist():
        if not unused:
            if not holders or traffic[row] < _BUSIER * traffic[holders[-1]]:
                break
            unused.append(int(profiles[holders[-1]]))
            profiles[holders.pop()] = NONE
        profiles[row] = unused.pop()
        given.append(row)
    return given
