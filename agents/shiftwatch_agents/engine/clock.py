"""How far event time has come in one stream of records."""

import numpy as np

from shiftwatch_agents.engine.times import NO_TIME


class Clock:
    def __init__(self) -> None:
        self.recent = [NO_TIME] * 3

    def see(self, times: np.ndarray) -> None:
        self.recent = (self.recent + times[-3:].tolist())[-3:]

    @property
    def watermark(self) -> int:
        """The median of the last three times, so that one wrong date cannot move it."""
        return sorted(self.recent)[1]
