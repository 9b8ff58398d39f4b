"""What data points add to each bucket.

A *run* is a series since one start time. A *step* is what it grew by between two of its points, or
between its start and its first point. A delta is a step as it stands, and its series is its run.

A volume's step is spread evenly over as much time as it covers, so neither the interval nor the
phase of a sender shows. That time is first moved later, by a bucket but at most a minute, and to no
earlier than the point itself. So a bucket depends only on points that came before its end.
"""

from typing import NamedTuple

import numpy as np

from shiftwatch.internal import Record, kernel
from shiftwatch_agents.engine.columns.points import (
    BIN,
    BINS_TO_AN_OCTAVE,
    CUMULATIVE,
    DELTA,
    INSTANT,
    as_array,
)
from shiftwatch_agents.engine.columns.strings import StringColumn
from shiftwatch_agents.engine.columns.times import NEVER, SECOND

_USUAL_INTERVAL = 60 * SECOND  # the SDKs' default
_FORGOTTEN_AFTER = 64  # intervals without a point
_NEW_FOR = 5  # intervals, in which all that a run has counted is taken for its first step
_NO_SPAN = SECOND // 10  # a sender that does not know a start puts it just before the point
_MOST_PIECES = 8  # of a histogram's bucket

# A step of a volume. It lasts from `begin` to `stop`, and is known to be true until `due`.
PACE = np.dtype(
    [
        *((name, "<u8") for name in ("run", "lineage")),
        *((name, "<i8") for name in ("time", "span", "begin", "due", "stop")),
        *(("amount", "<f8"), ("is_first", "<i4"), ("is_total", "<i4")),
    ]
)
_MOMENT = np.dtype([("lineage", "<u8"), ("time", "<i8")])
_SUM = np.dtype([("row", "<i8"), ("bucket", "<i8"), ("amount", "<f8")])


class Readings(NamedTuple):
    """Points. Those of a run stand together, in order of time."""

    runs: np.ndarray
    times: np.ndarray
    starts: np.ndarray  # 0 if not known
    flows: np.ndarray
    counts: np.ndarray

    def repeats(self) -> np.ndarray:
        """Which only repeat the one before, as after an exporter's retry."""
        is_same = (self.runs[1:] == self.runs[:-1]) & (self.times[1:] == self.times[:-1])
        is_same_delta = (self.starts[1:] > 0) & (self.starts[1:] == self.starts[:-1])
        is_same_delta &= self.counts[1:] == self.counts[:-1]
        flows = self.flows[1:]
        return np.r_[False, is_same & np.where(flows == DELTA, is_same_delta, flows != INSTANT)]


class Steps(NamedTuple):
    """For each reading, what it added."""

    follows: np.ndarray  # the reading before it is to be subtracted
    since: np.ndarray
    amounts: np.ndarray
    is_known: np.ndarray
    is_first: np.ndarray  # of its run


def grouped(codes: np.ndarray, order: np.ndarray) -> np.ndarray:
    """`order`, with the rows that have one code moved together. Codes count up from 0."""
    counts, out = np.bincount(codes), np.empty(len(order), np.int64)
    _place(codes, order, np.cumsum(counts) - counts, out)
    return out


def memory_of(bucket: int) -> int:
    """How long a run's last point is of use."""
    return _FORGOTTEN_AFTER * max(bucket, _USUAL_INTERVAL)


def steps_of(readings: Readings, bucket: int) -> Steps:
    """A total that fell, or that began long before its first point, grew by an unknown amount."""
    runs, times, starts, flows, counts = readings
    is_total = flows >= CUMULATIVE
    follows = np.r_[False, (runs[1:] == runs[:-1]) & (np.diff(times) <= memory_of(bucket))]
    follows &= is_total
    since = np.where(follows, np.roll(times, 1), starts)
    amounts = counts - np.where(follows, np.roll(counts, 1), 0)
    spans = times - since
    is_new = (spans > 0) & (spans <= _NEW_FOR * max(bucket, _USUAL_INTERVAL))
    is_known = ~is_total | ((follows | is_new) & ((amounts >= 0) | (flows != CUMULATIVE)))
    is_first = is_total & (since == starts)
    has_span = follows | ((spans > _NO_SPAN) & (spans <= memory_of(bucket)))
    since = np.where(has_span, since, times - min(bucket, _USUAL_INTERVAL))
    return Steps(follows, since, amounts, is_known, is_first)


def paces_of(readings: Readings, steps: Steps, bucket: int) -> np.ndarray:
    """A PACE for each reading, but for `lineage`.

    A running total keeps its pace for one more step, so one lost point or a crash is no loss of
    traffic. A delta does not: senders leave out those that are zero.
    """
    times, is_instant = readings.times, readings.flows == INSTANT
    paces = np.zeros(len(times), PACE)
    paces["run"], paces["time"], paces["amount"] = readings.runs, times, steps.amounts
    paces["span"] = spans = np.where(is_instant, 1, times - steps.since)
    moved = np.maximum(steps.since + min(bucket, _USUAL_INTERVAL), times)
    paces["begin"] = begins = np.where(is_instant, times, moved)
    is_total = readings.flows >= CUMULATIVE
    paces["due"] = begins + spans
    paces["stop"] = begins + spans + is_total * np.minimum(spans, max(bucket, _USUAL_INTERVAL))
    paces["is_first"], paces["is_total"] = steps.is_first, is_total
    return paces


def shorten(paces: np.ndarray, bucket: int) -> None:
    """Ends each pace at its run's next one, or where a new run of its lineage takes over.

    Each run's `paces` stand together, in order of time.
    """
    runs, stops = paces["run"], paces["stop"]
    is_followed = (runs[1:] == runs[:-1]) & (paces["is_total"][1:] == 1)
    stops[:-1] = np.minimum(stops[:-1], np.where(is_followed, paces["begin"][1:], NEVER))
    firsts, open_ = np.flatnonzero(paces["is_first"]), np.flatnonzero(stops > paces["due"])
    if not (len(firsts) and len(open_)):
        return
    # A successor may start a little before the run that it replaces ends.
    births, asked = (np.empty(len(rows), _MOMENT) for rows in (firsts, open_))
    for name in ("lineage", "time"):
        births[name], asked[name] = paces[name][firsts], paces[name][open_]
    births = births.take(np.lexsort((births["time"], births["lineage"])))
    asked["time"] -= max(bucket, _USUAL_INTERVAL)
    places = births.searchsorted(asked, "right")
    found = births.take(places, mode="clip")
    has_successor = (places < len(births)) & (found["lineage"] == asked["lineage"])
    handover = found["time"] + np.maximum(min(bucket, _USUAL_INTERVAL) - paces["span"][open_], 0)
    limits = np.where(has_successor, np.maximum(handover, paces["due"][open_]), NEVER)
    stops[open_] = np.minimum(stops[open_], limits)


def are_pending(paces: np.ndarray, bucket: int, end: int) -> np.ndarray:
    """Which can still matter to the bucket `end` or a later one."""
    is_recent = paces["time"] + max(bucket, _USUAL_INTERVAL) > end * bucket
    return (paces["stop"] > end * bucket) | (is_recent & (paces["is_first"] == 1))


def spread(
    paces: np.ndarray, bucket: int, first: int, end: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For each run and bucket from `first` to before `end`: a pace's row, the bucket, the sum."""
    lows = np.maximum(paces["time"] // bucket, first)
    sums = np.empty(np.maximum(np.minimum(paces["stop"] // bucket + 1, end) - lows, 0).sum(), _SUM)
    sums = sums[: _spread(paces, bucket, first, end, sums)]
    is_used = sums["row"] >= 0
    return sums["row"][is_used], sums["bucket"][is_used], sums["amount"][is_used]


def measurements(
    bins: StringColumn,
    follows: np.ndarray,
    is_wanted: np.ndarray,
    is_first: np.ndarray,
    chances: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """What histograms gained: the reading's row, a value, and how often it was measured.

    Values are taken to lie evenly in their bin. `chances` are in [0, 1), and round the pieces.
    Unless a reading `is_first`, the one before it may pass its gains on to it.
    """
    table, sizes = as_array(bins, BIN), bins.lengths // BIN.itemsize
    gains = table["count"].copy()
    edges = np.r_[0, np.cumsum(sizes)]
    _subtract(table, edges, follows, gains)
    gains *= np.repeat(is_wanted, sizes)
    _pass_on(table, edges, is_first, gains)
    room = _MOST_PIECES * np.count_nonzero(gains)
    rows, values, counts = np.empty(room, np.int64), np.empty(room), np.empty(room)
    count = _split(table, edges, gains, chances, rows, values, counts)
    return rows[:count], values[:count], counts[:count]


@kernel(allocates=False)
def _place(codes: np.ndarray, order: np.ndarray, places: np.ndarray, out: np.ndarray) -> None:
    for row in order:
        out[places[codes[row]]] = row
        places[codes[row]] += 1


@kernel(allocates=False)
def _spread(paces: Record, bucket: int, first: int, end: int, sums: Record) -> int:
    """A run's sums are for consecutive buckets, until a point comes after the last of them."""
    count = start = 0
    for i in range(len(paces)):
        pace, earliest = paces[i], max(paces[i].time // bucket, first)
        if not i or pace.run != paces[i - 1].run or (count and earliest > sums[count - 1].bucket):
            start = count
        low, high = max(pace.begin // bucket, first), min((pace.stop - 1) // bucket + 1, end)
        low = max(low, sums[start].bucket) if count > start else low  # local time may go back
        for each in range(low, high if pace.stop > pace.begin else low):
            while count == start or sums[count - 1].bucket < each:
                sums[count].bucket = earliest if count == start else sums[count - 1].bucket + 1
                sums[count].row, sums[count].amount = -1, 0.0
                count += 1
            length = min(pace.stop, (each + 1) * bucket) - max(pace.begin, each * bucket)
            total = sums[start + each - sums[start].bucket]
            total.row, total.amount = i, total.amount + pace.amount * (length / pace.span)
    return count


@kernel(allocates=False)
def _subtract(bins: Record, edges: np.ndarray, follows: np.ndarray, gains: np.ndarray) -> None:
    """An exponential histogram merges its bins as it grows, so an old bin lies within a new one."""
    for row in range(len(follows)):
        if not follows[row]:
            continue
        at, end, has_fallen = edges[row], edges[row + 1], False
        for k in range(edges[row - 1], edges[row]):
            while at < end and bins[at].high < bins[k].high:
                at += 1
            if at == end or bins[at].low > bins[k].low or gains[at] < bins[k].count:
                has_fallen = True
                break
            gains[at] -= bins[k].count
        if has_fallen:
            gains[edges[row] : end] = 0


@kernel(allocates=False)
def _pass_on(bins: Record, edges: np.ndarray, is_first: np.ndarray, gains: np.ndarray) -> None:
    for row in range(1, len(is_first)):
        at, end = edges[row], edges[row] if is_first[row] else edges[row + 1]
        for k in range(edges[row - 1], edges[row]):
            while at < end and bins[at].high < bins[k].high:
                at += 1
            if at < end and bins[at].low == bins[k].low and bins[at].high == bins[k].high:
                gains[at], gains[k] = gains[at] + gains[k], 0.0


@kernel(allocates=False, nogil=True)
def _split(
    bins: Record,
    edges: np.ndarray,
    gains: np.ndarray,
    chances: np.ndarray,
    rows: np.ndarray,
    values: np.ndarray,
    counts: np.ndarray,
) -> int:
    put = 0
    for row in range(len(chances)):
        for k in range(edges[row], edges[row + 1]):
            if not gains[k] > 0:
                continue
            low, high = bins[k].low, bins[k].high
            width = abs(np.log2(high / low)) * BINS_TO_AN_OCTAVE if high > low else 0.0
            pieces = max(int(np.rint(width)), 1) if width < _MOST_PIECES else _MOST_PIECES
            each, step = gains[k] / pieces, (high - low) / pieces
            for place in range(pieces):
                before = np.floor(each * place + chances[row])
                counts[put] = np.floor(each * (place + 1) + chances[row]) - before
                rows[put], values[put] = row, low + step * (place + 0.5)
                put += counts[put] > 0
    return put
