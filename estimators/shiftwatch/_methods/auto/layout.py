"""What one key remembers. A rate and a level have one cell; a mix has one for each category.

`number` is the type of the sums: single precision does for shares, but not for levels.
"""

from typing import Any

import numpy as np

# The estimate and the alarm each keep a row of guesses at when the latest change happened.
ESTIMATE, ALARM = 0, 1
GUESSES = 8


def state_layout(number: str, averages: int, *own_fields: tuple[Any, ...]) -> np.dtype[Any]:
    return np.dtype(
        [
            ("baseline_size", "<f8"),  # the baseline is the events since the latest change
            ("onset", "<i8"),  # of that change
            ("weight", number, (2, GUESSES)),
            ("size", number, (2, GUESSES)),  # events since each guess
            ("hazard", "<f4", GUESSES),  # each guess's chance of a change at the next event
            ("trust", "<f4", averages),  # in each fading average
            ("trend_trust", "<f4", averages),  # in each with its lag made up
            ("step_trust", "<f4"),  # in the guesses
            ("spread", "<f4"),  # how far the estimate strays from the usual, in variances
            ("near", "<f4"),  # summed distance between neighbouring values
            ("far", "<f4"),  # the same between values further apart
            ("stickiness", "<f4"),
            ("dispersion", "<f4"),
            ("blocks", "<f4"),  # how many `dispersion` rests on
            ("held_evidence", "<f4"),  # of a change not yet reported; otherwise 0
            *own_fields,
        ]
    )


def cell_layout(number: str, averages: int, average: str = "<f8") -> np.dtype[Any]:
    return np.dtype(
        [
            ("baseline_total", "<f8"),
            ("reported", "<f8"),  # the `before` of a held change
            ("usual", "<f8"),  # the long-run mean, across changes
            ("average", average, averages),
            ("lag", number, averages),  # how far each average trails, if the trend is straight
            ("total", number, (2, GUESSES)),  # of the values since each guess
            ("block_sum", "<f4", 2),  # the current block, and the one before
            ("block_square", "<f4", 2),
        ]
    )
