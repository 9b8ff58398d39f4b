"""Where one bucket differs from what came before."""

from collections.abc import Iterable

import numpy as np

from shiftwatch.internal import InvalidInput
from shiftwatch_agents.engine.columns.times import DAY, HOUR, SECOND, rfc3339
from shiftwatch_agents.engine.incidents.locate import search
from shiftwatch_agents.engine.incidents.locate.comparison import Comparison
from shiftwatch_agents.engine.incidents.records import Candidate, Scope
from shiftwatch_agents.engine.incidents.rules import scale_of
from shiftwatch_agents.engine.incidents.scopes.frame import Frame
from shiftwatch_agents.engine.incidents.sums.cells import Cells
from shiftwatch_agents.engine.incidents.sums.counters import Counters
from shiftwatch_agents.engine.incidents.sums.measure import Measure
from shiftwatch_agents.engine.incidents.sums.open_buckets import OpenBuckets
from shiftwatch_agents.engine.incidents.sums.summer import decoded
from shiftwatch_agents.engine.monitor import Monitor

_LOOK_BACK, _LATEST = 28 * DAY, 256  # the latter in buckets
_CANDIDATES = 10


def explain(monitor: Monitor, sums: Iterable[bytes], at: int) -> list[Candidate]:
    """The scopes in which the bucket that holds `at` departs most, the best first."""
    frame, comparison = comparison_at(monitor, sums, at)
    sides = comparison.evidence(frame.measure.settings.side)
    scores = np.max([each.scores for each in sides], axis=0)
    evidence = max(sides, key=lambda each: each.scores.max())
    ranked = np.argsort(-scores, kind="stable")[: 20 * _CANDIDATES].tolist()

    def name_of(code: int) -> Scope:
        cell, column = np.argwhere(comparison.members == code)[0].tolist()
        return frame.name(frame.cells[cell], column)

    found: dict[bytes, tuple[int, np.ndarray]] = {}  # one name for the same cells is enough
    for code in ranked:
        if scores[code] > -np.inf and len(found) < _CANDIDATES:
            is_in = (comparison.members == code).any(axis=1)
            found.setdefault(np.packbits(is_in).tobytes(), (code, is_in))
    codes = [code for code, _ in found.values()]
    rival = search.rival(evidence, codes[0], codes[1:], name_of) if codes else None
    return [
        Candidate(name_of(code), *comparison.values(is_in), name_of(code) == rival)
        for code, is_in in found.values()
    ]


def comparison_at(monitor: Monitor, sums: Iterable[bytes], at: int) -> tuple[Frame, Comparison]:
    """Of the bucket that holds `at` with earlier ones like it."""
    measure = Measure(monitor)
    bucket = measure.settings.calendar.bucket_of(at)
    cells, past = _cells_to_compare(measure, sums, bucket)
    scale = scale_of(measure, cells.take(cells.bucket < bucket))
    frame = Frame(measure, cells.in_order(), scale)
    return frame, Comparison(frame, bucket, past, scale.unit)


def _cells_to_compare(measure: Measure, sums: Iterable[bytes], bucket: int) -> tuple[Cells, int]:
    """Those of `bucket` and of earlier buckets like it, and how many those are."""
    length, waiting = measure.settings.bucket, OpenBuckets(can_merge=not measure.is_counter)
    first, latest = bucket - max(_LOOK_BACK // length, _LATEST), -np.inf
    for part in filter(len, map(decoded, sums)):
        latest = max(latest, part.bucket.max())
        waiting.add(part.take((part.bucket >= first) & (part.bucket <= bucket)))
    cells = waiting.take_before(bucket + 1)
    if measure.is_counter:
        cells = Counters(measure).growth(cells, first, bucket + 1)
    start_of = measure.settings.calendar.start_of
    moment = rfc3339(start_of(bucket))
    if cells is None or cells.bucket.min() == bucket:
        raise InvalidInput(
            f"There are no events before {moment} to compare with. Give a later time."
        )
    if cells.bucket.max() < bucket and not (measure.is_volume and latest > bucket):
        raise InvalidInput(
            f"The bucket that starts at {moment} has no events. The last one before it that has"
            f" starts at {rfc3339(start_of(int(cells.bucket.max())))}."
        )
    known = np.unique(cells.bucket[cells.bucket < bucket])
    if measure.is_volume:
        known = np.arange(known[min(1, len(known) - 1)], bucket)  # the first may be a part only
    like = _like(measure, known, bucket)
    return cells.take(np.isin(cells.bucket, np.r_[like, bucket])), len(like)


def _like(measure: Measure, known: np.ndarray, bucket: int) -> np.ndarray:
    """The same time on earlier days of the same sort if there are some, else the latest buckets."""
    length, calendar = measure.settings.bucket, measure.settings.calendar
    now, found = calendar.local_time(calendar.start_of(bucket)), []
    reach = (HOUR // 4 if measure.is_volume else 3 * HOUR) // length
    for days in range(1, _LOOK_BACK // DAY + 1):
        then = calendar.local_time(calendar.start_of(bucket) - days * DAY)
        if (then.weekday() >= 5) == (now.weekday() >= 5):
            moved = (now.replace(tzinfo=None) - then.replace(tzinfo=None)).total_seconds() * SECOND
            middle = bucket - round((2 * days * DAY - moved) / length)
            found.append(known[abs(known - middle) <= reach])
    found = [each for each in found if len(each)]
    if len(found) >= 2:
        return np.unique(np.concatenate(found[: 5 if measure.is_volume else None]))
    return known[-(30 if measure.is_volume else _LATEST) :]
