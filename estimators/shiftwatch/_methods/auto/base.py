"""The options, which the three kinds share."""

from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np

from shiftwatch._method import Method
from shiftwatch._options import Choice, Number


class Auto(Method):
    """Follows steps and drift without tuning, and keeps false alarms within a budget.

    Options:
        false_alarm_every: Events of a steady key per false alarm, at the least. Larger is
            quieter and slower: a hundred times the budget adds about a third to the delay.
        min_change: The smallest difference worth reporting, in the estimate's own unit. Smaller
            changes are reported once they add up to it.
        direction: "up" or "down" reports only those. The others still move the baseline.

    >>> import numpy as np, shiftwatch
    >>> events = np.random.default_rng(1).random(1200) < np.repeat([0.2, 0.8], 600)
    >>> [change.direction for change in shiftwatch.tracker("rate").run(events).changes]
    ['up']
    """

    name = "auto"
    options = {
        "false_alarm_every": Number(1_000_000, low=1),
        "min_change": Number(0, low=0),
        "direction": Choice("both", ("both", "up", "down")),
    }
    reporting_options = frozenset(options)
    memories: ClassVar[tuple[int, ...]]  # of the fading averages, in events
    sticky_margin: ClassVar[float]  # see `bursts.caution`

    def settings(self) -> Mapping[str, Any]:
        return {
            **self.chosen,
            "direction": {"both": 0, "up": 1, "down": -1}[self.chosen["direction"]],
            "sticky_margin": self.sticky_margin,
            "gains": 1 / np.array(self.memories),
            "tiny": float(np.finfo(self.cell["lag"].base).tiny) * 1e6,
        }

    def cell_count(self) -> int:
        return 1
