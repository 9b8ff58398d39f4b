"""How often each category occurred, for the χ² tests."""

from collections import deque
from collections.abc import Hashable, Iterable, Iterator, Mapping
from typing import Any

from shiftwatch._errors import InvalidInput
from shiftwatch.stats._input import as_list, as_window


class Counts(Mapping[Any, int]):
    """Maps each category to its count, among all values or the latest `window`.

    >>> statuses = Counts(window=3)
    >>> statuses.extend(["error", "ok", "ok"])
    >>> statuses.update("declined")
    >>> dict(statuses)
    {'ok': 2, 'declined': 1}
    """

    def __init__(self, window: int | None = None) -> None:
        self._size = as_window(window)
        self._latest: deque[Hashable] = deque()
        self._counts: dict[Hashable, int] = {}

    def update(self, category: Hashable) -> None:
        """Take one category; for a test of independence, a pair of them."""
        self._add(_as_category(category))

    def extend(self, categories: Iterable[Hashable]) -> None:
        """Take many categories. If one is unusable, take none."""
        for category in [_as_category(category) for category in as_list(categories)]:
            self._add(category)

    def _add(self, category: Hashable) -> None:
        self._counts[category] = self._counts.get(category, 0) + 1
        if self._size is not None:
            self._latest.append(category)
            if len(self._latest) > self._size:
                oldest = self._latest.popleft()
                self._counts[oldest] -= 1
                if not self._counts[oldest]:
                    del self._counts[oldest]

    def __getitem__(self, category: Hashable) -> int:
        return self._counts[category]

    def __iter__(self) -> Iterator[Hashable]:
        return iter(self._counts)

    def __len__(self) -> int:
        return len(self._counts)

    def __repr__(self) -> str:
        return f"<Counts {self._counts}>"


def _as_category(category: Any) -> Hashable:
    try:
        hash(category)
        # Each NaN would count as a category of its own.
        if all(part == part for part in (category if isinstance(category, tuple) else [category])):
            return category
    except TypeError:
        pass
    raise InvalidInput(
        f"Cannot count {category!r:.60}: a category is text, a number other than NaN, or a tuple"
        " of those. Nothing was changed."
    )
