"""The windowed change detector for a mix."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from shiftwatch._compile import Record, kernel
from shiftwatch._method import CHANGE, QUIET, Kind, Method
from shiftwatch._methods.memory.category_ring import add, ring_state
from shiftwatch._methods.readers import read_shares
from shiftwatch._methods.windows.window import SCHEDULE, schedule_settings


@kernel(allocates=False)
def _count_newer(ring: Record, categories: Record, index: int, counted: int, newer: int) -> None:
    """Extend each category's `newer` from the latest `counted` events to the latest `newer`."""
    if not counted:
        for category in range(len(categories)):
            categories[category].newer = 0
    for age in range(counted, newer):
        categories[ring[(index - age) % len(ring)]].newer += 1


@kernel(allocates=False)
def _chi_squared(categories: Record, share: float) -> tuple[float, int]:
    statistic, freedom = 0.0, -1
    for category in range(len(categories)):
        total = categories[category].total
        if total:
            statistic += (categories[category].newer - share * total) ** 2 / total
            freedom += 1
    return statistic / (share * (1 - share)), freedom


@kernel(allocates=False)
def _cut(state: Record, categories: Record, index: int, report: Record) -> None:
    """Report a change at its likeliest place, and forget what came before it."""
    size, likeliest, largest = state.width, 1, 0.0
    for newer in range(1, size):
        _count_newer(state.ring, categories, index, newer - 1, newer)
        score = _chi_squared(categories, newer / size)[0]
        if score > largest:
            likeliest, largest = newer, score
    _count_newer(state.ring, categories, index, 0, likeliest)
    for category in range(len(categories)):
        cell = categories[category]
        report.before[category] = (cell.total - cell.newer) / (size - likeliest)
        report.after[category] = cell.newer / likeliest
        cell.total = cell.newer
    state.width, report.start = likeliest, index + 1 - likeliest


@kernel(allocates=False)
def _step(
    state: Record, categories: Record, settings: Record, category: int, index: int, report: Record
) -> int:
    add(state, categories, category, index)
    size, counted = len(state.ring), 0
    if state.width < size or (index + 1) % settings.test_every:
        return QUIET
    for split in range(settings.splits):
        newer = size * (split + 1) // (settings.splits + 1)
        _count_newer(state.ring, categories, index, counted, newer)
        counted = newer
        statistic, freedom = _chi_squared(categories, newer / size)
        if statistic > settings.limits[freedom]:
            report.evidence = statistic
            _cut(state, categories, index, report)
            return CHANGE
    return QUIET


class MixWindow(Method):
    """The χ² test of homogeneity between the parts of a window; the estimate is its shares.

    Options: `size`, `splits`, `test_every` and `alpha`, as for a level. With rare categories,
    keep to one split: uneven parts make the test reject too often.

    >>> import numpy as np, shiftwatch
    >>> rng = np.random.default_rng(1)
    >>> events = [*rng.choice(list("aaabc"), 600), *rng.choice(list("abccc"), 600)]
    >>> trace = shiftwatch.tracker("mix", "window").run(events)
    >>> [(change.index, sorted(change.moved)) for change in trace.changes]
    [(649, ['a', 'c'])]

    Tschumitschew and Klawonn, "Incremental Statistical Measures", Sections 4.1.1 and 4.2.2.
    """

    name = "window"
    options = SCHEDULE
    reporting_options = frozenset(options) - {"size"}
    cell = np.dtype([("newer", "<i4"), ("total", "<i4")])
    step, read = _step, read_shares

    def __init__(self, kind: Kind, given: Mapping[str, Any]) -> None:
        super().__init__(kind, given)
        self.state = ring_state(self.chosen["size"])

    def settings(self) -> Mapping[str, Any]:
        return schedule_settings(self.chosen, "chi2")

    def warm_up(self) -> int:
        return int(self.chosen["size"])
