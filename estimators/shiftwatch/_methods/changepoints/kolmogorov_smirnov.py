"""The change-point model with the Kolmogorov-Smirnov test."""

from shiftwatch._methods.changepoints.ranks import RankModel


class KolmogorovSmirnov(RankModel):
    """The change-point model for any change of the law, by the widest gap between two parts' CDFs.

    It sees what tests of location and spread miss, and a plain shift later than they do.

    Options:
        false_alarm_every: Steady events per false change. More reports later.

    >>> import numpy as np, shiftwatch
    >>> millis = np.random.default_rng(1).lognormal(np.repeat([5, 6], 500), 1)
    >>> trace = shiftwatch.tracker("level", "kolmogorov_smirnov").run(millis)
    >>> [(change.index, change.start) for change in trace.changes]
    [(543, 505)]

    Ross and Adams (2012), "Two nonparametric control charts for detecting arbitrary distribution
    changes", a rival in Hammer and Yazidi.
    """

    name = "kolmogorov_smirnov"
    weights = (0, 0, 1, 0)
