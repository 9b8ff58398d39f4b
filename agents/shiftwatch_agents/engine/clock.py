"""How far event time has come in one stream of records."""

import numpy as np

from shiftwatch_agents.engine.columns.times import NO_TIME, SECOND

WRONG_DATE = 86_400 * SECOND  # past both the wall clock and all other events


class Clock:
    """The watermark of one stream, from its latest times."""

    def __init__(self) -> None:
        self.recent = [NO_TIME] * 3

    def see(self, times: np.ndarray) -> None:
        """Takes the times of the next records."""
        self.recent = (self.recent + times[-3:].tolist())[-3:]

    def watermarks_before(self, times: np.ndarray) -> np.ndarray:
        """For each of the next `times`, what `watermark` would be just before it is seen."""
        known = np.concatenate([self.recent, times])
        first, second, third = known[:-3], known[1:-2], known[2:-1]
        return np.clip(third, np.minimum(first, second), np.maximum(first, second))

    @property
    def watermark(self) -> int:
        """The median of the last three times, so that one wrong date cannot move it."""
        return sorted(self.recent)[1]
