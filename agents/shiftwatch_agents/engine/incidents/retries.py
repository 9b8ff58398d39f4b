"""A key that suddenly repeats itself, as in retries, counts as usual in that one bucket.

Otherwise each such clump would look like a fault, and thresholds would rise until none did.
"""

from shiftwatch.internal import Record, kernel
from shiftwatch_agents.engine.incidents.lookup import Lookup, cover_of, row_of
from shiftwatch_agents.engine.incidents.state import NONE
from shiftwatch_agents.engine.incidents.sums.cells import BOTH

_FEW, _MOST_IGNORED = 3.0, 100.0  # events
_TIMES_USUAL = 3.0  # the key's largest cell, in a usual bucket or in its last one
_USUAL_GAIN = 0.1
_RECENT = 2  # buckets
_MOST_CLUMPS = 4  # in a bucket, and one more for each hundred cells
_MOST_SHARE = 0.04  # of all events. Beyond that, clumps are simply how this traffic comes.


@kernel(allocates=False)
def _may_repeat(cell: Record, lookup: Lookup) -> bool:
    """An open incident's surge counts in full, and says nothing of the rest."""
    return cell.role == BOTH and cell.key != NONE and cover_of(cell, lookup) == 0


@kernel(allocates=False)
def _repeats(cell: Record, lookup: Lookup, scopes: Record) -> float:
    if cell.events <= _FEW:
        return 0.0
    known, row = 0.0, row_of(cell, lookup, lookup.members.shape[1])
    if row != NONE:
        key = scopes[row]
        known = key.known_cell if key.touched == cell.bucket else _known(key, cell.bucket)
    if cell.events <= _TIMES_USUAL * known + 1:
        return 0.0
    return min(cell.events - max(known, 1.0), _MOST_IGNORED)


@kernel(allocates=False, inline="always")
def _known(scope: Record, bucket: int) -> float:
    return max(scope.usual_cell, scope.largest_cell * (bucket - scope.touched <= _RECENT))


@kernel(allocates=False, inline="always")
def start_bucket(scope: Record, bucket: int) -> None:
    """Learns from the largest cell of a scope's last bucket."""
    scope.known_cell = _known(scope, bucket)
    if scope.largest_cell > 0:
        usual = max(scope.usual_cell, 1.0)
        seen = min(scope.largest_cell, _TIMES_USUAL * usual + 1)
        scope.usual_cell = usual + _USUAL_GAIN * (seen - usual)
    scope.largest_cell = 0.0


@kernel(allocates=False, inline="always")
def weight_of(progress: Record, cell: Record, lookup: Lookup, scopes: Record) -> float:
    """The share of a cell that counts."""
    if progress.has_retries and _may_repeat(cell, lookup):
        return 1 - _repeats(cell, lookup, scopes) / cell.events
    return 1.0


@kernel(allocates=False)
def find_retries(
    rules: Record, progress: Record, cells: Record, lookup: Lookup, scopes: Record
) -> None:
    """Decides whether a bucket's clumps are retries. Many at once are a surge."""
    kept = 1 - max(2 / (progress.judged + 2), 1 / rules.memory)  # at first no key is known
    progress.repeated, progress.events, clumps = progress.repeated * kept, progress.events * kept, 0
    for cell in cells:
        if _may_repeat(cell, lookup):
            repeated = _repeats(cell, lookup, scopes)
            progress.repeated += repeated
            progress.events += cell.events
            clumps += repeated > 0
    is_rare = progress.repeated < _MOST_SHARE * progress.events
    most = min(_MOST_CLUMPS + 0.01 * len(cells), max(len(cells) / 4, 1))
    progress.has_retries = is_rare and 0 < clumps <= most
