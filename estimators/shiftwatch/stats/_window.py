"""Keeps a summary of all values, or of the latest ones, without ever subtracting.

Taking a value back out of a sum leaves its rounding error behind: one outlier would spoil a
window's variance for good. So a window is two stacks. New values join a running summary of the
newer part. When the older part runs out, the newer values become the older part, stored as the
summary from each value onwards. A value is merged twice in its life, whatever the window's size.
"""

from collections.abc import Callable
from itertools import accumulate
from typing import Generic, TypeVar

Summary = TypeVar("Summary")


class Window(Generic[Summary]):
    def __init__(
        self, size: int | None, empty: Summary, merge: Callable[[Summary, Summary], Summary]
    ) -> None:
        self.size = size
        self._empty, self._merge = empty, merge
        self._older: list[Summary] = []  # the last one covers the whole older part
        self._newer: list[Summary] = []  # one for each value
        self._newer_total = empty

    def add(self, summary: Summary) -> None:
        """Add one value's summary. Without a size, it may be that of many values."""
        if self.size is not None:
            if len(self._older) + len(self._newer) == self.size:
                self._drop_oldest()
            self._newer.append(summary)
        self._newer_total = self._merge(self._newer_total, summary)

    def total(self) -> Summary:
        if self._older:
            return self._merge(self._older[-1], self._newer_total)
        return self._newer_total

    def _drop_oldest(self) -> None:
        if not self._older:
            self._older = list(accumulate(reversed(self._newer), self._merge))
            self._newer, self._newer_total = [], self._empty
        self._older.pop()
