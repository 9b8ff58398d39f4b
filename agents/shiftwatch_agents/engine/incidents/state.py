"""The layouts of what is learnt. Changing one needs a new `tracker.LAYOUT`.

A *scope* is a part of the traffic. A *series* is one scope's value or, in a mix, its share of one
category. A *view* compares a series' latest buckets with its level over a longer time.
"""

from typing import Any, NamedTuple

import numpy as np

# How a series varies by chance.
SHARE, COUNT, GAUSSIAN = range(3)
# Which cells a sum holds: those in no open incident, or those in at most one.
FREE, SOLE = range(2)
DOWN, UP = range(2)
DAILY, WEEKLY = range(2)
ROOT, NONE = 0, -1

# For each view, the buckets that it looks at, and those that its level is taken from.
WINDOWS = (1.0, 1.0, 4.0, 16.0, 64.0)
BASELINES = (4.0, 60.0, 200.0, np.inf, np.inf)
VIEWS = len(WINDOWS)
JUMP, RECENT, SETTLED, LONG = range(4)
HOURS = 24  # a profile ends with a bin for the noise of each
HISTORY = 256  # buckets, at most, that are kept for naming and for charts


def _layout(floats: str = "", integers: str = "", **others: Any) -> np.dtype[Any]:
    fields = [(name, "<f8") for name in floats.split()]
    fields += [(name, "<i8") for name in integers.split()]
    return np.dtype([*fields, *others.items()], align=True)


RULES = _layout(
    "bucket_seconds memory variance_memory block unit quantile min_change margin"
    " chance_extreme event_spread",
    "family is_volume is_lone is_flipped is_relative direction day_bins week_bins fields channels"
    " has_room_for_category has_amounts",
    least_noise="<f8",
)
# Scopes of one sort: everything, each field's values, pairs, triples, keys.
TIER = _layout("bar floor spread", "size limit over_cap")
SCOPE = _layout(
    "events traffic"  # events since the last upkeep; events a bucket
    " largest_cell usual_cell known_cell",  # in events, for retries.py
    "tier profile born touched",
    id="<u8",
    parents=("<i8", 3),  # the scopes of its single fields
    n=("<f8", 2),  # in this bucket
    counted=("<f8", 2),
    exposure=("<f8", 2),  # for a volume, the usual share of its traffic that is FREE, and SOLE
)
SERIES = _layout(
    "effect effect_weight"  # how its events differ from others, whichever scope they are in
    " noise noise_weight late_noise peak_variance roughness"  # the last is this hour's factor
    " count gap in_block age covered_for suspect_for ignored_for"
    " irregularity amount huge_run last_n last_x resolution moves"  # of its arrivals and values
    " highest lowest"  # for a level, of this bucket's FREE cells that hold one event
    " above trials share_above"  # for a quantile, the events above the expected one
    " former_x former_b former_n former_effect"  # its long-run sums before a new normal
    " shape low high distinct"  # the cycles' part, and how far below and above that is plausible
    " observed weight shift expected expected_low expected_high",  # of this bucket's SOLE cells
    "last seen epoch is_mature first_hour relearning",
    x=("<f8", 2),
    makeup=("<f8", 2),  # the sum of its events' effects
)
VIEW = _layout(
    "x n n2 e low high above trials z"  # the window
    " base_x base_b base_n level last_expected wander chance blocks",
    top=("<f8", 2),
    usual=("<f8", 2),
    record=("<f8", 2),
)
# One series' progress through its daily or its weekly cycle.
CYCLE = _layout(
    "x b expected peak peak_z own slope low high departure trust information",
    "bin visit is_known places",
)
# `places` has a bit for each field value that incidents had in their names at the time.
BIN = _layout(value="<f4", weight="<f4", odd="<f4", visits="u1", odd_run="u1", places="<u2")
PLACE_BITS = 16
# Counts the events of scopes that are not watched, to find the busy ones.
CANDIDATE = np.dtype([("id", "<u4"), ("count", "<f4")])
CANDIDATES = 1 << 15
PROGRESS = _layout(
    "score brief_caution"  # the latter is for departures that have only just begun
    " events repeated",  # fading sums, for retries.py
    "bucket cell judged admitted nominees alarm_scope alarm_channel alarm_view alarm_sign"
    " places has_retries",
    top=("<f8", VIEWS),  # the highest scores among scopes since the last upkeep
    caution=("<f8", VIEWS),  # what those call for, as a factor on thresholds
    root_shapes=("<f8", HISTORY),
)


class Arrays(NamedTuple):
    """All that is learnt."""

    rules: np.ndarray
    progress: np.ndarray
    tiers: np.ndarray
    candidates: np.ndarray
    scopes: np.ndarray
    series: np.ndarray  # by scope and channel
    views: np.ndarray  # by scope, channel and view
    cycles: np.ndarray  # by profile, channel and cycle
    bins: np.ndarray  # by profile, channel and bin
