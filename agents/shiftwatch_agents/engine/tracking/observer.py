"""How charts look on while keys are tracked."""

from typing import NamedTuple, Protocol

import numpy as np

from shiftwatch.internal import Detection, StateStore


class Round(NamedTuple):
    """A part of a batch, after which an observer reads the keys of the events at `samples`."""

    positions: np.ndarray | None  # None is the whole batch
    samples: np.ndarray


class Observer(Protocol):
    """Reads estimates while a batch is tracked. It tracks nothing, and changes no result."""

    def rounds(self, rows: np.ndarray, counts: np.ndarray) -> list[Round]:
        """Where to pause. Each event is in one round, and each key's events stay in order."""

    def look(
        self,
        store: StateStore,
        rows: np.ndarray,
        times: np.ndarray,
        samples: np.ndarray,
        detections: list[Detection],
    ) -> None:
        """Called after each round. All positions count in the whole batch."""

    def forget(self, rows: np.ndarray) -> None:
        """These rows start afresh, perhaps with other keys."""
