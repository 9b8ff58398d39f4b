"""The change-point model with the Mann-Whitney test."""

from shiftwatch._methods.changepoints.ranks import RankModel


class MannWhitney(RankModel):
    """The change-point model for a shift of the typical value, in any unit and under any noise.

    Outliers do not move it. It is blind to a change of spread alone.

    Options:
        false_alarm_every: Steady events per false change. More reports later.

    >>> import numpy as np, shiftwatch
    >>> millis = np.random.default_rng(1).lognormal(np.repeat([5, 6], 500), 1)
    >>> trace = shiftwatch.tracker("level", "mann_whitney").run(millis)
    >>> [(change.index, change.start) for change in trace.changes]
    [(539, 505)]

    Ross, Tasoulis and Adams (2011), "Nonparametric monitoring of data streams for changes in
    location and scale", a rival in Hammer and Yazidi.
    """

    name = "mann_whitney"
    weights = (1, 0, 0, 0)
