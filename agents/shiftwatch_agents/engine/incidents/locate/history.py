"""The cells of the latest buckets, in bounded memory."""

import numpy as np

from shiftwatch_agents.engine.incidents.score.state import TRAIL
from shiftwatch_agents.engine.incidents.sums.cells import Cells

MOST_CELLS = 50_000
_LEAST_BUCKETS = 3


class History:
    """What it gives for a bucket does not depend on how the cells came."""

    def __init__(self) -> None:
        self._parts: list[Cells] = []  # in order, within and between them

    def add(self, cells: Cells) -> None:
        """Takes the cells of later buckets, `in_order`."""
        self._parts.append(cells)

    def start(self, bucket: int) -> int:
        """The earliest bucket that is still known once `bucket` is judged."""
        start, room = bucket + 1 - TRAIL, MOST_CELLS
        for part in reversed(self._parts):
            room -= int(part.bucket.searchsorted(bucket + 1))
            if room < 0:
                start = max(start, int(part.bucket[-room - 1]) + 1)
                break
        return min(start, bucket + 1 - _LEAST_BUCKETS)

    def cells(self, first: int, last: int) -> Cells:
        """Those of these buckets and all between."""
        spans = [slice(*part.bucket.searchsorted([first, last + 1])) for part in self._parts]
        return Cells.concatenate([p.take(s) for p, s in zip(self._parts, spans, strict=True)])

    def trim(self, bucket: int) -> None:
        """Drops what is no longer known once `bucket` is judged. An empty part keeps the shape."""
        first = self.start(bucket)
        while len(self._parts) > 1 and not (self._parts[0].bucket >= first).any():
            del self._parts[0]
        if (oldest := self._parts[0]).bucket.min(initial=first) < first:
            self._parts[0] = oldest.take(np.flatnonzero(oldest.bucket >= first)).compacted()

    def whole(self) -> Cells | None:
        """Everything held."""
        return Cells.concatenate(self._parts) if self._parts else None
