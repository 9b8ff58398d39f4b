"""Where one bucket differs from what came before."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from shiftwatch.internal import InvalidInput
from shiftwatch_agents.engine.columns.times import SECOND, rfc3339
from shiftwatch_agents.engine.incidents.comparison import Comparison
from shiftwatch_agents.engine.incidents.evidence import Evidence
from shiftwatch_agents.engine.incidents.frame import Frame, Scale
from shiftwatch_agents.engine.incidents.records import Candidate
from shiftwatch_agents.engine.incidents.rules import first_rules
from shiftwatch_agents.engine.incidents.state import HISTORY
from shiftwatch_agents.engine.incidents.sums.cells import Cells
from shiftwatch_agents.engine.incidents.sums.counters import Counters
from shiftwatch_agents.engine.incidents.sums.measure import Measure
from shiftwatch_agents.engine.incidents.sums.open_buckets import OpenBuckets
from shiftwatch_agents.engine.incidents.sums.summer import decoded
from shiftwatch_agents.engine.incidents.wording import local_time
from shiftwatch_agents.engine.monitor import Monitor

_HOUR, _DAY = 3600 * SECOND, 86_400 * SECOND
_LOOK_BACK = 28 * _DAY
_CANDIDATES = 10
_CLEAR_GAIN = 4.5  # three standard deviations


def explain(monitor: Monitor, sums: Iterable[bytes], at: int) -> list[Candidate]:
    """The scopes in which the bucket that holds `at` departs most, the best first."""
    measure = Measure(monitor)
    bucket = at // measure.settings.bucket
    cells, past = _cells_to_compare(measure, sums, bucket)
    rules = first_rules(measure, cells.take(cells.bucket < bucket))[0][0]
    frame = Frame(measure, cells.in_order(), Scale(float(rules["unit"])))
    comparison = Comparison(frame, bucket, past, float(rules["unit"]))
    sign = {"up": 1, "down": -1, "both": 0}[measure.settings.direction]
    evidence = comparison.evidence(sign)
    scores = np.max([each.scores()[0] for each in evidence], axis=0)
    if not measure.is_volume:
        scores[evidence[0].sums().n == 0] = -np.inf  # no events in that bucket
    _prefer_wider(evidence, scores, comparison.members)
    candidates, seen = list[Candidate](), set()
    for code in np.argsort(-scores, kind="stable")[: 20 * _CANDIDATES].tolist():
        if scores[code] == -np.inf or len(candidates) == _CANDIDATES:
            break
        holds = comparison.members == code
        is_in = holds.any(axis=1)
        if (mark := np.packbits(is_in).tobytes()) not in seen:  # else another name for the same
            seen.add(mark)
            cell = int(is_in.argmax())
            scope = frame.name(frame.cells[cell], int(holds[cell].argmax()))
            candidates.append(Candidate(scope, *comparison.values(is_in)))
    return candidates


def _prefer_wider(evidence: list[Evidence], scores: np.ndarray, members: np.ndarray) -> None:
    """A fault is seldom even, so its worst part may fit best. Then the rest of it departs too."""
    best = int(scores.argmax())
    found = max(evidence, key=lambda each: each.scores()[0][best])
    x, _, e = found.sums()
    while scores[best] > 0:
        rest = replace(found, sign=1 if x[best] > e[best] else -1).only(~found.holds([best]))
        rest_scores = rest.scores()[0]
        rest_scores[members[:, 0]] = -np.inf  # a wide fault lifts all of the traffic a little
        wider = int(rest_scores.argmax())
        holds_best = (members[(members == best).any(axis=1)] == wider).any(axis=1).all()
        if rest_scores[wider] <= _CLEAR_GAIN or not holds_best:
            return
        scores[wider], best = scores[best] + 1, wider


def _cells_to_compare(measure: Measure, sums: Iterable[bytes], bucket: int) -> tuple[Cells, int]:
    """Those of `bucket` and of earlier buckets like it, and how many those are."""
    length, waiting = measure.settings.bucket, OpenBuckets(can_merge=not measure.is_counter)
    first, latest = bucket - max(_LOOK_BACK // length, HISTORY), -np.inf
    for part in map(decoded, sums):
        latest = max(latest, part.bucket.max())
        waiting.add(part.take((part.bucket >= first) & (part.bucket <= bucket)))
    cells = waiting.take_before(bucket + 1)
    if measure.is_counter:
        cells = Counters(measure).growth(cells, first, bucket + 1)
    moment = rfc3339(bucket * length)
    if cells is None or cells.bucket.min() == bucket:
        raise InvalidInput(
            f"There are no events before {moment} to compare with. Give a later time."
        )
    if cells.bucket.max() < bucket and not (measure.is_volume and latest > bucket):
        raise InvalidInput(
            f"The bucket that starts at {moment} has no events. The last one before it that has"
            f" starts at {rfc3339(int(cells.bucket.max()) * length)}."
        )
    known = np.unique(cells.bucket[cells.bucket < bucket])
    if measure.is_volume:
        known = np.arange(known[min(1, len(known) - 1)], bucket)  # the first may be a part only
    like = _like(measure, known, bucket)
    return cells.take(np.isin(cells.bucket, np.r_[like, bucket])), len(like)


def _like(measure: Measure, known: np.ndarray, bucket: int) -> np.ndarray:
    """The same time on earlier days of the same sort if there are some, else the latest buckets."""
    length = measure.settings.bucket
    now, found = local_time(measure, bucket * length), []
    reach = (_HOUR // 4 if measure.is_volume else 3 * _HOUR) // length
    for days in range(1, _LOOK_BACK // _DAY + 1):
        then = local_time(measure, bucket * length - days * _DAY)
        if (then.weekday() >= 5) == (now.weekday() >= 5):
            moved = (now.replace(tzinfo=None) - then.replace(tzinfo=None)).total_seconds() * SECOND
            middle = bucket - round((2 * days * _DAY - moved) / length)
            found.append(known[abs(known - middle) <= reach])
    found = [each for each in found if len(each)]
    if len(found) >= 2:
        return np.unique(np.concatenate(found[: 5 if measure.is_volume else None]))
    return known[-(30 if measure.is_volume else HISTORY) :]
