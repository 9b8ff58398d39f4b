"""Where one bucket differs from what came before."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from shiftwatch.internal import InvalidInput
from shiftwatch_agents.engine.columns.times import SECOND, rfc3339
from shiftwatch_agents.engine.incidents.cells import KEY_ONLY, Cells
from shiftwatch_agents.engine.incidents.counters import Counters
from shiftwatch_agents.engine.incidents.evidence import Evidence, penalties
from shiftwatch_agents.engine.incidents.frame import Frame, Scale
from shiftwatch_agents.engine.incidents.measure import Measure
from shiftwatch_agents.engine.incidents.model import MOST_CATEGORIES
from shiftwatch_agents.engine.incidents.open_buckets import OpenBuckets
from shiftwatch_agents.engine.incidents.recent import exceedances, usual_parts
from shiftwatch_agents.engine.incidents.records import Candidate, Value
from shiftwatch_agents.engine.incidents.rules import first_rules
from shiftwatch_agents.engine.incidents.state import COUNT, GAUSSIAN, HISTORY, SHARE
from shiftwatch_agents.engine.incidents.sums import decoded
from shiftwatch_agents.engine.incidents.wording import local_time
from shiftwatch_agents.engine.monitor import Monitor

_HOUR, _DAY = 3600 * SECOND, 86_400 * SECOND
_LOOK_BACK = 28 * _DAY
_CANDIDATES = 10
K = {"prior": 5.0, "over": 0.2, "pen": 1.0}


def explain(monitor: Monitor, sums: Iterable[bytes], at: int) -> list[Candidate]:
    """The scopes in which the bucket that holds `at` departs most, the best first."""
    measure = Measure(monitor)
    bucket = at // measure.settings.bucket
    cells, past = _cells_to_compare(measure, sums, bucket)
    rules = first_rules(measure, cells.take(cells.bucket < bucket))[0][0]
    frame = Frame(measure, cells, Scale(float(rules["unit"])))
    comparison = _Comparison(frame, bucket, past, float(rules["unit"]))
    sign = {"up": 1, "down": -1, "both": 0}[measure.settings.direction]
    scores = np.max([each.scores()[0] for each in comparison.evidence(sign)], axis=0)
    candidates, seen = [], set()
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


class _Comparison:
    """The cells of one bucket, beside what earlier ones let us expect of them."""

    def __init__(self, frame: Frame, bucket: int, past: int, unit: float) -> None:
        self._measure, self._frame, self._past, self._unit = frame.measure, frame, past, unit
        self.members, cells = frame.codes_of(frame.cells), frame.cells
        self._x, self._n, self._is_late = cells["x"], cells["n"], cells["bucket"] == bucket
        self._is_counted = cells["role"] != KEY_ONLY
        self._channels = {"": self._x}
        if names := frame.categories():
            sizes = np.bincount(cells["category"], self._n)
            kept = sorted(range(len(names)), key=lambda code: (-sizes[code], names[code]))
            self._channels = {
                names[c]: self._x * (cells["category"] == c) for c in kept[: 4 * MOST_CATEGORIES]
            }
        self._usual = {name: self._expected(x) for name, x in self._channels.items()}

    def _expected(self, x: np.ndarray) -> np.ndarray:
        n, is_early, cells = self._n, ~self._is_late, self._frame.cells
        if self._measure.is_volume:
            return x * is_early / self._past
        if self._measure.is_level:
            mean = x[is_early].sum() / n[is_early].sum()
            return n * (mean + usual_parts(x - n * mean, n, self.members, is_early))
        overall = (x[is_early].sum() + 0.5) / (n[is_early].sum() + 1)
        is_flipped = overall > 0.5
        x, e = (n - x, n * (1 - overall)) if is_flipped else (x, n * overall)
        for codes in (cells["leaf"], cells["key"] + 1):
            seen, usual = (np.bincount(codes, each * is_early) + K["prior"] for each in (x, e))
            e = np.minimum(e * (seen / usual)[codes], 0.999 * n)
        return n - e if is_flipped else e

    def evidence(self, sign: int) -> list[Evidence]:
        """For each category, if there are any."""
        if self._frame.categories():
            return [self._evidence(x, self._usual[name], 0) for name, x in self._channels.items()]
        if not (quantile := self._measure.settings.quantile):
            return [self._evidence(self._x, self._usual[""], sign)]
        values, found = (self._x - self._usual[""]) / self._n, []
        for side in [sign] if sign else [1, -1]:
            level = quantile if (quantile > 0.5) == (side > 0) else 0.5
            is_above, share = exceedances(values, self._n, self._is_late, level)
            found.append(self._evidence(self._n * is_above, self._n * share, side))
        return found

    def _evidence(self, x: np.ndarray, e: np.ndarray, sign: int) -> Evidence:
        measure, cells, codes, is_late = (
            self._measure,
            self._frame.cells,
            self._frame.lookup.codes,
            self._is_late,
        )
        family, noise, weight = SHARE, 1.0, 1.0 * is_late
        if measure.is_volume:
            family, noise = COUNT, (x * x / self._n).sum() / max(np.abs(x).sum(), 1e-300) or 1.0
            noise = 1e-3 * noise if measure.has_amounts else noise
            x, e, weight = np.abs(x) * is_late, np.abs(e), np.ones(len(x))
        elif measure.is_level and not measure.settings.quantile:
            family, noise = GAUSSIAN, max(float(np.mean(((x - e) ** 2 / self._n)[~is_late])), 1e-12)
        else:  # real counts vary more than chance, so one huge leaf must not outvote the rest
            rarer = np.minimum(e, self._n - e) * is_late
            weight = weight / (1 + K["over"] * np.bincount(cells["leaf"], rarer)[cells["leaf"]])
            if len(self._frame.lookup.members) == 1:
                weight = 1.0 * is_late
        penalty = K["pen"] * penalties(codes["tier"], codes["id"], codes["is_nominee"] == 0)
        level = np.full(len(codes), float(family != GAUSSIAN))
        found = Evidence(
            family, self.members, x, self._n, e, level, penalty, noise, 0 * level, sign
        )
        return replace(found, x=x * weight, n=self._n * weight, base=e * weight).only(weight > 0)

    def values(self, is_in: np.ndarray) -> tuple[Value, Value]:
        """The observed and the expected value of these cells."""
        is_now, quantile = is_in & self._is_late, self._measure.settings.quantile
        if self._measure.is_volume:
            return _rounded(self._x[is_now].sum()), _rounded(self._usual[""][is_in].sum())
        n = self._n[is_now].sum()
        seen = {name: x[is_now].sum() / n for name, x in self._channels.items()}
        usual = {name: e[is_now].sum() / n for name, e in self._usual.items()}
        if self._frame.categories():
            whole = sum(usual.values())
            return {c: _rounded(seen[c]) for c in seen}, {
                c: _rounded(usual[c] / whole) for c in usual
            }
        pair = [seen[""], usual[""]]
        if quantile:
            is_early = is_in & ~self._is_late
            sides = (is_now, is_early if is_early.any() else ~self._is_late)
            values, n_all = self._x / self._n, self._n
            pair = [
                np.quantile(values[s], quantile, weights=n_all[s], method="inverted_cdf")
                for s in sides
            ]
        observed, expected = (self._unit * np.sinh(each) if self._unit else each for each in pair)
        return _rounded(observed), _rounded(expected)


def _rounded(value: float) -> float:
    return float(f"{value:.7g}")
