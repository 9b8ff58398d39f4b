"""Statistics that take one value at a time, over all values or a sliding window.

Each class has `update` for one value and `extend` for many. What is not yet defined is None.

>>> from shiftwatch import stats
>>> latest = stats.Moments(window=3)
>>> latest.extend([1e9 + 50, 1e9 + 1, 1e9 + 2, 1e9 + 3])
>>> latest.mean, latest.variance
(1000000002.0, 1.0)

They follow Tschumitschew and Klawonn, "Incremental Statistical Measures".
"""

from shiftwatch.stats._chi2 import chi2_fit, chi2_homogeneity, chi2_independence
from shiftwatch.stats._counts import Counts
from shiftwatch.stats._covariance import Covariance
from shiftwatch.stats._moments import Moments
from shiftwatch.stats._quantiles import BufferQuantile, PresampledQuantile, StochasticQuantile
from shiftwatch.stats._significance import Significance, bonferroni, holm
from shiftwatch.stats._student import t_test

__all__ = [
    "BufferQuantile",
    "Counts",
    "Covariance",
    "Moments",
    "PresampledQuantile",
    "Significance",
    "StochasticQuantile",
    "bonferroni",
    "chi2_fit",
    "chi2_homogeneity",
    "chi2_independence",
    "holm",
    "t_test",
]
