"""The change-point model with the Cramér-von Mises test."""

from shiftwatch._methods.changepoints.ranks import RankModel


class CramerVonMises(RankModel):
    """The change-point model for any change of the law, by the squared gaps between two CDFs.

    It sees a shift almost as soon as `mann_whitney`, and in time a change of shape too.

    Options:
        false_alarm_every: Steady events per false change. More reports later.

    >>> import numpy as np, shiftwatch
    >>> millis = np.random.default_rng(1).lognormal(np.repeat([5, 6], 500), 1)
    >>> trace = shiftwatch.tracker("level", "cramer_von_mises").run(millis)
    >>> [(change.index, change.start) for change in trace.changes]
    [(543, 505)]

    Ross and Adams (2012), "Two nonparametric control charts for detecting arbitrary distribution
    changes", a rival in Hammer and Yazidi.
    """

    name = "cramer_von_mises"
    weights = (0, 0, 0, 1)
