"""A key that suddenly repeats itself, as in retries, counts as a few events in that bucket.

Otherwise each such clump would look like a fault, and thresholds would rise until none did.
"""

from shiftwatch.internal import Record, kernel
from shiftwatch_agents.engine.incidents.cells import BOTH
from shiftwatch_agents.engine.incidents.state import NONE

_FEW, _MOST_IGNORED = 3.0, 100.0  # events
_TIMES_USUAL = 3.0  # the key's largest cell, in a usual bucket or in its last one
_USUAL_GAIN = 0.05
_RECENT = 2  # buckets
_MOST_SHARE = 0.04  # of all events. Beyond that, clumps are simply how this traffic comes.


@kernel(allocates=False)
def repeats(cell: Record, row: int, scopes: Record) -> float:
    """How many of a cell's events are too many for its key, which may be watched in `row`."""
    if cell.events <= _FEW or cell.key == NONE or cell.role != BOTH:
        return 0.0
    allowed = _FEW
    if row != NONE:
        key = scopes[row]
        known = key.known_cell if key.touched == cell.bucket else _known(key, cell.bucket)
        allowed = max(_FEW, _TIMES_USUAL * known + 1)
    return min(max(cell.events - allowed, 0.0), _MOST_IGNORED)


@kernel(allocates=False, inline="always")
def _known(scope: Record, bucket: int) -> float:
    return max(scope.usual_cell, scope.largest_cell * (bucket - scope.touched <= _RECENT))


@kernel(allocates=False, inline="always")
def start_bucket(scope: Record, bucket: int) -> None:
    """Learns from the largest cell of a scope's last bucket."""
    scope.known_cell = _known(scope, bucket)
    if scope.largest_cell > 0:
        usual = scope.usual_cell or scope.largest_cell
        scope.usual_cell = usual + _USUAL_GAIN * (scope.largest_cell - usual)
    scope.largest_cell = 0.0


@kernel(allocates=False, inline="always")
def weight_of(progress: Record, cell: Record, repeated: float) -> float:
    """The share of a cell that counts."""
    is_rare = progress.repeated < _MOST_SHARE * progress.events
    return 1 - repeated / cell.events if is_rare and repeated > 0 else 1.0


@kernel(allocates=False)
def learn_repeats(rules: Record, progress: Record, repeated: float, cells: Record) -> None:
    """Takes a bucket. The first buckets fade fast, since no key is known in them."""
    kept = 1 - max(2 / (progress.judged + 2), 1 / rules.memory)
    progress.repeated = progress.repeated * kept + repeated
    progress.events *= kept
    for cell in cells:
        progress.events += cell.events * (cell.role == BOTH)
