"""The change-point model with Lepage's test."""

from shiftwatch._methods.changepoints.ranks import RankModel


class Lepage(RankModel):
    """The change-point model for a change of location, of spread or of both.

    It adds Mood's test of spread to Mann-Whitney's. When only the spread changed, `before` and
    `after`, which are means, lie close together.

    Options:
        false_alarm_every: Steady events per false change. More reports later.

    >>> import numpy as np, shiftwatch
    >>> millis = np.random.default_rng(1).normal(200, np.repeat([10, 30], 500))
    >>> trace = shiftwatch.tracker("level", "lepage").run(millis)
    >>> [(change.index, change.start) for change in trace.changes]
    [(507, 500)]

    Ross, Tasoulis and Adams (2011), "Nonparametric monitoring of data streams for changes in
    location and scale", a rival in Hammer and Yazidi.
    """

    name = "lepage"
    weights = (1, 1, 0, 0)
