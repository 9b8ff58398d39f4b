"""Student's t-tests, from moments that are already there."""

import math
from typing import Literal

from scipy.special import stdtr

from shiftwatch._errors import InvalidInput
from shiftwatch._options import Choice
from shiftwatch.stats._input import as_value
from shiftwatch.stats._moments import Moments, PowerSums, sums_of
from shiftwatch.stats._significance import Significance

_DIRECTION = Choice("both", ("both", "up", "down"))


def t_test(
    sample: Moments,
    reference: Moments | float,
    *,
    direction: Literal["both", "up", "down"] = "both",
) -> Significance | None:
    """Does the mean of `sample` differ from a number, or from another sample's mean?

    Two samples are assumed to have one variance. With `direction` "up" or "down", only a `sample`
    above or below the reference counts. None while there is no spread to judge a difference by.

    >>> before, after = Moments(), Moments()
    >>> before.extend([10, 12, 11, 13])
    >>> after.extend([14, 15, 13, 16])
    >>> round(t_test(after, 14).p_value, 3), round(t_test(after, before, direction="up").p_value, 3)
    (0.495, 0.008)
    """
    _DIRECTION.check("direction", direction)
    if not isinstance(sample, Moments):
        raise InvalidInput(f"The sample is {sample!r:.60}. Put its values into a Moments first.")
    a = sums_of(sample)
    if isinstance(reference, Moments):
        b = sums_of(reference)
        sizes = [a.n, b.n]
    else:
        b = PowerSums(origin=as_value(reference))
        sizes = [a.n]
    degrees = sum(sizes) - len(sizes)
    if 0 in sizes or not a.m2 + b.m2:
        return None
    error = math.sqrt(a.m2 + b.m2) * math.sqrt(sum(1 / size for size in sizes) / degrees)
    t = ((a.origin - b.origin) + (a.offset - b.offset)) / error
    below, above = float(stdtr(degrees, t)), float(stdtr(degrees, -t))
    p_value = {"up": above, "down": below, "both": 2 * min(below, above)}[direction]
    return Significance(t, degrees, p_value)
