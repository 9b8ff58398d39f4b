"""The Shiryaev-Roberts sum of a level, with one part for each of a few sizes of shift.

Its likelihood ratios assume no shape of distribution. For any z of mean 0 and variance 1, and any
shift s, (1 + s z + s² z² / 2) / (1 + s² / 2) has a mean of 1 (Catoni, 2012).
"""

import math

from numpy import float32

from shiftwatch._compile import Record
from shiftwatch._methods.auto.compiling import inlined, part
from shiftwatch._methods.auto.constants import (
    BLOCK,
    CHANCE_ERRORS,
    HYPOTHESES,
    LATEST_WEIGHT,
    LEAST_VARIANCE,
    LONG_MEMORY,
    LULL,
    MOST_EVIDENCE,
    MOST_LEVEL_RATIO,
    SHIFTS,
    VARIANCE_MEMORY,
)
from shiftwatch._methods.auto.dependence import note_innovation
from shiftwatch._methods.auto.simd import clipped, store, summed, vector

_SHIFTS = SHIFTS.astype(float32)
_PER_MEAN = (1 / (1 + SHIFTS**2 / 2)).astype(float32)
_LARGEST_SUM = math.exp(MOST_EVIDENCE + 1)  # a change that waits must not overflow it
_PRIOR = float32(1 / HYPOTHESES)


@inlined
def baseline(state: Record, cell: Record) -> float:
    return cell.baseline_total / state.baseline_size


@inlined
def noise_variance(state: Record, limit: float, chance: float) -> float:
    """Half the mean square of the differences between scores, or what `chance` alone would give.

    It is quick to rise, so that a noisier spell is not taken for a change.
    """
    least = LEAST_VARIANCE * (state.limit / limit) ** 2 + chance / limit / limit if limit else 1.0
    lasting = min(state.long_variance, LULL * state.variance)
    return max(state.variance, LATEST_WEIGHT * state.latest_variance, lasting, least)


@part
def add_evidence(state: Record, cell: Record, score: float, variance: float) -> float:
    """Multiply each shift's part of the sum by its likelihood ratio, and return the sum."""
    innovation = score - state.correlation * state.score
    note_innovation(cell, innovation)
    doubt = 1 + CHANCE_ERRORS / math.sqrt(state.seen - state.onset)  # the variance is estimated
    z = innovation / math.sqrt(variance * (1 + state.correlation) * doubt)
    # Below -1 the parabola would rise again, and a value on the wrong side would be evidence.
    x = clipped(vector(_SHIFTS) * z, -1.0, math.inf)
    ratios = clipped((x * (x * 0.5 + 1.0) + 1.0) * vector(_PER_MEAN), 0.0, MOST_LEVEL_RATIO)
    sums = vector(state.shift_sum)
    older = sums / (sums + _PRIOR)  # the chance that the shift began before this value
    store(state.shift_length, vector(state.shift_length) * older + 1.0)
    store(state.shift_size, vector(state.shift_size) * older)
    store(state.shift_sum, clipped((sums + _PRIOR) * ratios, 0.0, _LARGEST_SUM))
    return float(summed(vector(state.shift_sum)))


@part
def add_to_baseline(state: Record, cell: Record, value: float, score: float, weight: float) -> None:
    """`value` is winsorised already."""
    half_square, known = (score - state.score) ** 2 / 2 + 1e-9, state.seen - state.onset
    state.long_variance += (half_square - state.long_variance) / min(known, LONG_MEMORY)
    state.variance += (half_square - state.variance) / min(known, VARIANCE_MEMORY)
    state.latest_variance += (half_square - state.latest_variance) / BLOCK
    state.score = score
    # Values that are calmer than before count for more. Otherwise they would expose the
    # baseline's old error, as if that were a change.
    weight *= max(state.long_variance / max(state.variance, LEAST_VARIANCE), 1.0)
    state.baseline_size += weight
    cell.baseline_total += weight * value
    sizes, means = vector(state.shift_size) + weight, vector(state.shift_mean)
    store(state.shift_size, sizes)
    store(state.shift_mean, means - (means - value) * weight / sizes)
