"""Quotes of the `examples` fields, from a few of the bad events in an incident's scopes.

Nobody knows an incident's scopes when events are summed. So each bucket keeps the highest and the
lowest few events for every value of a field, and for every key. Values share a fixed number of
slots, and a hash breaks ties, so what is kept is bounded and depends on no order or batching.

Quotes are `Cells`: `total` has the bits of the value, and the quotes follow the category's name.
"""

from dataclasses import replace
from typing import Any

import msgspec
import numpy as np

from shiftwatch_agents.engine.columns.strings import StringColumn, readable
from shiftwatch_agents.engine.columns.times import time_of
from shiftwatch_agents.engine.incidents.records import IncidentRecord, Scope
from shiftwatch_agents.engine.incidents.sums.cells import Cells
from shiftwatch_agents.engine.incidents.sums.measure import Measure
from shiftwatch_agents.engine.incidents.sums.names import Names, group, hashes_of, mixed

MOST_EXAMPLES, SLOTS = 3, 128
_BUCKETS = 8  # an example is from one of the latest
_MOST_WAITING = 500_000
_LOWEST = np.iinfo(np.int64).min


class Quoter:
    """Picks one sender's quotes. It sends none that its earlier ones have outdone."""

    def __init__(self, measure: Measure) -> None:
        self._measure, self._sent, self._new = measure, list[Cells](), list[Cells]()

    def add(self, rows: Cells, values: np.ndarray, quoted: list[StringColumn]) -> None:
        """`rows` has one for each event."""
        names = [part.take(rows.category.codes) for part in rows.category.parts]
        category = Names.of([*names, *quoted], np.arange(len(rows)))
        values = np.zeros(len(rows)) if names else np.asarray(values, np.float64)
        rows = replace(rows, total=values.view(np.int64), category=category)
        rows = rows.take(np.any([each.lengths > 0 for each in quoted], axis=0))
        self._new.append(rows.take(_best(self._measure, rows)).compacted())

    def take(self) -> Cells | None:
        """Those since the last call."""
        if not any(map(len, self._new)):
            self._new = []
            return None
        cells, known = Cells.concatenate([*self._sent, *self._new]), sum(map(len, self._sent))
        best = _best(self._measure, cells)
        oldest = np.unique(cells.bucket)[-_BUCKETS:][0]
        self._sent, self._new = [cells.take(best[cells.bucket[best] >= oldest]).compacted()], []
        return cells.take(best[best >= known])


class Examples:
    """Gathers the senders' quotes, and gives each incident its own."""

    def __init__(self, measure: Measure, given: dict[str, list[Scope]]) -> None:
        """`given` has the examples of each incident's last record."""
        self._measure, self._quotes, self._room = measure, list[Cells](), 0
        self._given = given if measure.settings.examples else {}

    def add(self, quotes: Cells) -> None:
        """Takes those of open buckets. If too many wait, the latest go."""
        self._quotes.append(quotes)
        if sum(map(len, self._quotes)) > self._room and (cells := self.all()):
            first = np.argsort(cells.bucket, kind="stable")[:_MOST_WAITING]
            self._quotes, self._room = [cells.take(first)], 2 * len(first) + SLOTS

    def all(self) -> Cells | None:
        """Everything held."""
        if not self._quotes:
            return None
        cells = Cells.concatenate(self._quotes)
        self._quotes = [cells.take(_best(self._measure, cells))]
        return self._quotes[0]

    def fill(self, records: list[IncidentRecord], end: int, kept: set[str]) -> list[IncidentRecord]:
        """The records of the buckets before `end`. It forgets incidents that are not `kept`."""
        cells, filled = self.all() if records else None, []
        for record in records:
            if record.state != "resolved":
                self._given[record.id] = self._pick(record, cells)
            filled.append(self.as_given(record))
        self._given = {id_: each for id_, each in self._given.items() if id_ in kept}
        recent = (each.take(each.bucket >= end - _BUCKETS) for each in self._quotes)
        self._quotes = [each for each in recent if len(each)]
        return filled

    def as_given(self, record: IncidentRecord) -> IncidentRecord:
        """With the examples of its incident's last record."""
        return msgspec.structs.replace(record, examples=self._given.get(record.id, []))

    def with_latest(self, record: IncidentRecord) -> IncidentRecord:
        """For a record that is only shown."""
        return msgspec.structs.replace(record, examples=self._pick(record, self.all()))

    def saved(self) -> tuple[dict[str, list[Scope]], Any]:
        """What was given, and the packed quotes."""
        return self._given, cells.packed() if (cells := self.all()) else None

    def _pick(self, record: IncidentRecord, cells: Cells | None) -> list[Scope]:
        """The worst of the latest buckets, and then those that it had."""
        found, sign = [], -1 if record.direction == "down" else 1
        if cells and sign in _sides(self._measure):
            last, first = self._bucket(record.at, -1), self._bucket(record.started_at)
            is_recent = (cells.bucket <= last) & (cells.bucket >= max(first, last + 1 - _BUCKETS))
            cells = cells.take(is_recent).compacted()
            cells = cells.take(self._are_inside(cells, record) & self._are_bad(cells, record, sign))
            fields = self._measure.settings.examples
            quotes = dict(zip(fields, cells.category.parts[-len(fields) :], strict=True))
            order = np.lexsort((_ranks(cells, sign), cells.bucket))[::-1]
            for code in list(dict.fromkeys(cells.category.codes[order].tolist()))[:MOST_EXAMPLES]:
                texts = {name: readable(each.item(code) or b"") for name, each in quotes.items()}
                found.append({name: text for name, text in texts.items() if text})
        found += [each for each in self._given.get(record.id, []) if each not in found]
        return found[:MOST_EXAMPLES]

    def _bucket(self, time: str, shift: int = 0) -> int:
        return self._measure.settings.calendar.bucket_of(time_of(time) + shift)

    def _are_inside(self, cells: Cells, record: IncidentRecord) -> np.ndarray:
        places = {name: (cells.leaf, place) for place, name in enumerate(self._measure.fields)}
        is_inside = np.zeros(len(cells), np.bool_)
        for scope in record.scopes:
            matches = (_has(*places.get(name, (cells.key, 0)), scope[name]) for name in scope)
            is_inside |= np.all([np.ones_like(is_inside), *matches], axis=0)
        return is_inside

    def _are_bad(self, cells: Cells, record: IncidentRecord, sign: int) -> np.ndarray:
        """Nearer to what was observed than to what is usual. In a mix, of what has grown most."""
        seen, usual = record.observed, record.expected
        if isinstance(seen, dict) and isinstance(usual, dict):
            return _has(cells.category, 0, max(seen, key=lambda n: seen[n] - usual.get(n, 0)))
        if isinstance(seen, float) and isinstance(usual, float) and not self._measure.is_volume:
            return sign * (cells.total.view(np.float64) - (seen + usual) / 2) > 0
        return np.ones(len(cells), np.bool_)


def _has(names: Names, place: int, text: str) -> np.ndarray:
    return np.array([each == text for each in names.parts[place].to_strings()], bool)[names.codes]


def _sides(measure: Measure) -> list[int]:
    """1 if high values can be the bad ones, -1 if low ones. What a volume lacks has no quote."""
    settings = measure.settings
    if measure.kind.has_categories:
        return [1]
    sides = {settings.side} if settings.side else {1, -1}
    sides |= {settings.limit.side} if settings.limit else set()
    return [side for side in sides if side > 0 or not measure.is_volume]


def _ranks(cells: Cells, sign: int) -> np.ndarray:
    """By value, and then by a hash."""
    values = np.clip(sign * cells.total.view(np.float64), -3e38, 3e38) + 0.0
    bits = values.astype(np.float32).view(np.int32).astype(np.int64)
    ties = mixed(*(each.row_ids for each in cells.names)) >> np.uint64(32)
    return np.asarray(np.where(bits < 0, bits ^ 0x7FFFFFFF, bits) << 32 | ties.view(np.int64))


def _best(measure: Measure, cells: Cells) -> np.ndarray:
    """The rows that are among the first of one of their slots. Of equal rows, the first."""
    named = [(names, part) for names in (cells.leaf, cells.key) for part in names.parts]
    slots = [(hashes_of(part, 0) % np.uint64(SLOTS))[names.codes] for names, part in named]
    buckets = cells.bucket
    if measure.kind.has_categories:
        categories = hashes_of(cells.category.parts[0], 0)[cells.category.codes]
        buckets = mixed(buckets, categories % np.uint64(SLOTS))
    groups, is_kept = [group(mixed(buckets, each)) for each in slots], np.zeros(len(cells), bool)
    for sign in _sides(measure):
        ranks = _ranks(cells, sign)
        if measure.kind.is_share and not measure.kind.has_categories:
            ranks[cells.total.view(np.float64) == (sign < 0)] = _LOWEST  # as good as can be
        for codes, firsts in groups:
            left = ranks.copy()
            for _ in range(MOST_EXAMPLES):
                np.maximum.at(best := np.full(len(firsts), _LOWEST + 1), codes, left)
                is_best = left == best[codes]
                is_kept |= is_best
                left[is_best] = _LOWEST
    rows = np.flatnonzero(is_kept)
    kept = cells.take(rows)
    return rows[group(mixed(kept.bucket, kept.total, *(each.row_ids for each in kept.names)))[1]]
