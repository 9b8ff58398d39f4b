"""What the change-point models that go by rank share. They look back over `SIZE` events."""

from collections.abc import Mapping
from typing import Any, ClassVar

from shiftwatch._compile import Record, kernel
from shiftwatch._method import CHANGE, QUIET
from shiftwatch._methods.changepoints.model import START_UP, ChangePointModel, limit
from shiftwatch._methods.memory.ordered import ENTRY, WINDOW, add, cut, rank_scores
from shiftwatch._methods.readers import read_mean

SIZE = 512
# The places that are tried, as events since. Each is tried about eight times in that many events.
_SPLITS = (4, 6, 8, 12, 16, 24, 32, 48, 64, 96, 128, 192, 256, 384)


@kernel(allocates=False)
def _score(state: Record, entries: Record, settings: Record, newer: int) -> float:
    scores, total = rank_scores(entries, state.width, newer), 0.0
    for i in range(len(scores)):
        total += settings.weights[i] * scores[i]
    return total


@kernel(allocates=False)
def _step(
    state: Record, entries: Record, settings: Record, value: float, index: int, report: Record
) -> int:
    add(state, entries, value)
    if state.width < START_UP:
        return QUIET
    largest = 0.0
    for newer in _SPLITS:
        if newer < state.width - 1 and state.count % max(1, newer // 8) == 0:
            largest = max(largest, _score(state, entries, settings, newer))
    if largest <= limit(settings):
        return QUIET
    likeliest = 1
    for newer in range(1, state.width):
        score = _score(state, entries, settings, newer)
        if score >= largest:
            likeliest, largest = newer, score
    cut(state, entries, likeliest, index, report)
    report.evidence = largest
    return CHANGE


class RankModel(ChangePointModel):
    """Ranks have the same law for all continuous values, so one table of limits serves them all.

    Ties only make false changes rarer, and real ones later. A rate is nearly all ties.
    """

    # The statistic, as a sum of the four `rank_scores`.
    weights: ClassVar[tuple[int, int, int, int]]

    state, cell = WINDOW, ENTRY
    step, read = _step, read_mean

    def settings(self) -> Mapping[str, Any]:
        return {**super().settings(), "weights": self.weights}

    def cell_count(self) -> int:
        return SIZE

    def calibrated_on(self) -> str:
        return "level"
