"""How far event time has come in one stream of records."""

import numpy as np

from shiftwatch_agents.engine.columns.times import NO_TIME


class Clock:
    """The watermark of one stream, from its latest times."""

    def __init__(self) -> None:
        self.recent = [NO_TIME] * 3

    def see(self, times: np.ndarray) -> None:
        """Takes the times of the next records."""
        self.recent = (self.recent + times[-3:].tolist())[-3:]

    @property
    def watermark(self) -> int:
        """The median of the last three times, so that one wrong date cannot move it."""
        return sorted(self.recent)[1]
