"""What one key remembers. A rate and a level have one cell; a mix has one for each category.

`number` is the type of the sums: single precision does for shares, but not for levels.
"""

from typing import Any

import numpy as np

from shiftwatch._methods.auto.constants import HYPOTHESES, LEVEL_MEMORIES, RECENT

# Rows of hypotheses. A share has both; a level's alarm needs none.
ESTIMATE, ALARM = 0, 1

DEPENDENCE = [
    ("near", "<f4"),  # summed distance between neighbouring values
    ("far", "<f4"),  # the same between values further apart
    ("correlation", "<f4"),  # at lag 1
    ("dispersion", "<f4"),
    ("blocks", "<f4"),  # how many `dispersion` rests on
]
BLOCKS = [
    ("block_sum", "<f4", 2),  # the current block, and the one before
    ("block_square", "<f4", 2),
]


def state_layout(number: str, rows: int, averages: int, *own: tuple[Any, ...]) -> np.dtype[Any]:
    return np.dtype(
        [
            ("baseline_size", "<f8"),  # the baseline is the events since the latest change
            ("onset", "<i8"),  # of that change
            ("weight", "<f4", (rows, HYPOTHESES)),
            ("size", number, (rows, HYPOTHESES)),  # run lengths
            ("hazard", "<f4", HYPOTHESES),  # each run's chance of ending at the next event
            ("average_weight", "<f4", averages),  # model weights: of each fading average,
            ("trend_weight", "<f4", averages),  # of each with its lag corrected,
            ("step_weight", "<f4"),  # and of the run-length filter
            ("spread", "<f4"),  # how far the estimate strays from the usual, in variances
            *DEPENDENCE,
            ("held_evidence", "<f4"),  # of a change not yet reported; otherwise 0
            *own,
        ]
    )


def cell_layout(number: str, rows: int, averages: int, average: str = "<f8") -> np.dtype[Any]:
    return np.dtype(
        [
            ("baseline_total", "<f8"),
            ("reported", "<f8"),  # the `before` of a held change
            ("usual", "<f8"),  # the long-run mean, across changes
            ("average", average, averages),
            ("lag", number, averages),  # how far each average trails, if the trend is straight
            ("total", number, (rows, HYPOTHESES)),  # of the values in each run
            *BLOCKS,
        ]
    )


LEVEL_CELL = cell_layout("<f8", 1, len(LEVEL_MEMORIES))
LEVEL_STATE = state_layout(
    "<f8",
    1,
    len(LEVEL_MEMORIES),
    ("seen", "<i8"),  # values so far; `onset` counts in these
    ("recent", "<f8", RECENT),
    ("log_trials", "<u2", RECENT),  # behind each of those; 0 for a level
    ("estimate", "<f8"),
    ("limit", "<f8"),  # for winsorising
    ("shift_sum", "<f4", HYPOTHESES),  # for each shift, the Shiryaev-Roberts sum,
    ("shift_length", "<f4", HYPOTHESES),  # the number of values since it began,
    ("shift_size", "<f4", HYPOTHESES),  # their weight,
    ("shift_mean", "<f8", HYPOTHESES),  # and their mean
    ("largest_move", "<f8"),
    ("jump_from", "<f8"),
    ("jump_edge", "<f8"),
    ("jump_length", "<i4"),  # values past the edge so far; negative for a fall
    ("jump_worth", "<f4"),  # how many of them count
    ("ties", "<f4"),  # the share of values that repeat the previous one
    ("lead", "<i4"),  # the latest change began this many values before `onset`
    ("reached", "<f8"),  # the level after that change,
    ("went_back", "<i4"),  # and whether it soon undid the one before
    ("excursion_length", "<f4"),
    ("excursion", "<f8"),  # its largest area so far,
    ("retreat", "<f8"),  # and how much of that it has lost
    ("excursion_mean", "<f8"),  # of the earlier areas,
    ("excursion_variance", "<f8"),
    ("excursions", "<f4"),  # and their effective number
    ("gaps", "<f4"),  # how many `limit` rests on
    ("score", "<f4"),  # the previous value less the baseline, in limits
    ("variance", "<f4"),  # these three are in squared limits
    ("long_variance", "<f4"),
    ("latest_variance", "<f4"),
    ("usual_weight", "<f4"),  # of a value
)
