"""The options, which the three kinds share."""

from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np

from shiftwatch._method import Method
from shiftwatch._options import Amount, Choice, Number, Option, split_amount

QUANTILE = Number(None, 0.001, 0.999)


class Auto(Method):
    """Follows steps and drift without tuning, and keeps false alarms within a budget.

    Options:
        false_alarm_every: Events of a steady key per false alarm, at the least. Larger is
            quieter and slower: a hundred times the budget adds about a third to the delay.
        min_change: The smallest difference worth reporting, in the estimate's own unit or as a
            percentage of the value before, such as "30%". Smaller changes are reported once they
            add up to it.
        direction: "up" or "down" reports only those. The others still move the baseline.

    >>> import numpy as np, shiftwatch
    >>> events = np.random.default_rng(1).random(1200) < np.repeat([0.2, 0.8], 600)
    >>> [change.direction for change in shiftwatch.tracker("rate").run(events).changes]
    ['up']
    """

    name = "auto"
    options: ClassVar[Mapping[str, Option]] = {
        "false_alarm_every": Number(1_000_000, low=1),
        "min_change": Amount(),
        "direction": Choice("both", ("both", "up", "down")),
    }
    reporting_options = frozenset(options)
    memories: ClassVar[tuple[int, ...]]  # of the fading averages, in events

    def settings(self) -> Mapping[str, Any]:
        min_change, min_fraction = split_amount(self.chosen["min_change"])
        return {
            "false_alarm_every": self.chosen["false_alarm_every"],
            "min_change": min_change,
            "min_fraction": min_fraction,
            "direction": {"both": 0, "up": 1, "down": -1}[self.chosen["direction"]],
            **self._own_settings(),
        }

    def _own_settings(self) -> Mapping[str, Any]:
        tiny = float(np.finfo(self.cell["lag"].base).tiny) * 1e6
        return {"gains": 1 / np.array(self.memories), "tiny": tiny}

    def cell_count(self) -> int:
        return 1
