"""What a forecast remembers."""

import numpy as np

from shiftwatch_agents.engine.incidents.constants import FIRST
from shiftwatch_agents.engine.incidents.rules import layout

# The candidates: a flat level, three medians of earlier days, and up to three wider scopes' shapes.
FLAT, OWN, BORROWED, CANDIDATES = 0, 1, 4, 7
ANY_DAY, SAME_TYPE, SAME_WEEKDAY = SORTS = range(3)
DAYS_KEPT = 30  # four weeks, and a day on each side
MONTH_DAYS = 96

FORECAST = layout(
    "value doubt low high"  # of the bucket in hand; the calendar allows `low` to `high`
    " usual_low usual_high"  # what most days showed about this time
    " flat weight"
    " bin_x bin_n bin_odd bin_z"  # the bin in hand
    " day_x day_value month_factor"  # the day in hand
    " lowest highest",  # that two days reached, where today is like none before it
    "count bins bin day is_new_type is_new_time is_first_day",
    first=("<f8", FIRST),
    candidates=("<f8", CANDIDATES),
    bin_sums=("<f8", CANDIDATES),
    loss=("<f8", CANDIDATES),
    trust=("<f8", CANDIDATES),
    medians=("<f8", (len(SORTS), 3)),  # for the bin before, this one and the next
    spreads=("<f8", len(SORTS)),
)
# A profile is a ring of DAYS_KEPT days of bins, then one of MONTH_DAYS days. NaN is unknown.
# A bin has its `mean` and its oddest value. For a day, `mean` is its ratio to its forecast.
BIN = np.dtype([("mean", "<f4"), ("odd", "<f4")])
