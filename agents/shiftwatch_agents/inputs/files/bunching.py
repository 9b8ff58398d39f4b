"""Notices skipped rows that bunch in time or in a key, since they may be the very change."""

from collections import Counter
from collections.abc import Mapping

import numpy as np

from shiftwatch_agents.engine.columns.operations import filled
from shiftwatch_agents.engine.columns.strings import StringColumn
from shiftwatch_agents.engine.columns.times import NO_TIME, SECOND, rfc3339
from shiftwatch_agents.engine.phrases import quoted

_MOST_SAMPLED, _MOST_KEYS_SHOWN, _LONGEST_KEY = 2**15, 3, 200
# A bunch has several times the others' share, and a log-likelihood ratio beyond chance.
_FEWEST_ROWS, _TIMES_AS_OFTEN, _EVIDENCE = 5, 3, 9


class _Sample:
    """At most _MOST_SAMPLED rows, each of which stands for `weight` rows."""

    def __init__(self) -> None:
        self.weight, self._random = 1, np.random.default_rng(0)
        self.lines, self.times = np.empty((2, 0), np.int64)
        self.keys: dict[str, StringColumn] = {}

    def add(self, lines: np.ndarray, times: np.ndarray, keys: Mapping[str, StringColumn]) -> None:
        new = np.flatnonzero(self._random.random(len(lines)) * self.weight < 1)
        self.lines, self.times = (
            np.append(self.lines, lines[new]),
            np.append(self.times, times[new]),
        )
        for name in self.keys.keys() | keys.keys():
            old = self.keys.get(name, StringColumn.blank(len(self.lines) - len(new)))
            own = keys[name].take(new) if name in keys else StringColumn.blank(len(new))
            own.ends = np.minimum(own.ends, own.starts + _LONGEST_KEY)
            self.keys[name] = StringColumn.concatenate([old, own])
        while len(self.lines) > _MOST_SAMPLED:
            kept, self.weight = self._random.random(len(self.lines)) < 0.5, 2 * self.weight
            self.lines, self.times = self.lines[kept], self.times[kept]
            self.keys = {name: each.take(kept) for name, each in self.keys.items()}

    def counts(self, name: str) -> Counter[str]:
        column = self.keys.get(name, StringColumn.blank(0))
        codes, keys = column.take(filled(column)).distinct()
        return Counter(dict(zip(keys, (np.bincount(codes) * self.weight).tolist(), strict=True)))


class Bunching:
    """Compares the skipped rows with the others."""

    def __init__(self, unit: str) -> None:
        self._unit, self._skipped, self._others = unit, _Sample(), _Sample()

    def see(
        self,
        lines: np.ndarray,
        times: np.ndarray | None,
        keys: Mapping[str, StringColumn],
        is_skipped: np.ndarray,
    ) -> None:
        times = np.full(len(lines), NO_TIME) if times is None else times
        for sample, which in ((self._skipped, is_skipped), (self._others, ~is_skipped)):
            if len(rows := np.flatnonzero(which)):
                sample.add(lines[rows], times[rows], {n: k.take(rows) for n, k in keys.items()})

    def describe(self) -> list[str]:
        if len(self._skipped.lines) < _FEWEST_ROWS or not len(self._others.lines):
            return []
        found = [
            *self._in_time(),
            *(line for name in self._skipped.keys for line in self._in(name)),
        ]
        lead = "Warning: the skipped rows are not spread evenly, so the result may miss a change."
        return [lead, *found] if found else []

    def _in_time(self) -> list[str]:
        samples = self._skipped, self._others
        lines, times = (
            np.concatenate([getattr(s, n) for s in samples]) for n in ("lines", "times")
        )
        is_skipped = np.arange(len(lines)) < len(self._skipped.lines)
        if len(dated := np.flatnonzero(times != NO_TIME)):
            # A row without a time is taken to have that of the row above it.
            dated = dated[np.argsort(lines[dated])]
            above = dated[np.maximum(np.searchsorted(lines[dated], lines) - 1, 0)]
            times = np.where(times == NO_TIME, times[above], times)
        order = np.lexsort((lines, times))
        weights = np.where(is_skipped, self._skipped.weight, self._others.weight)[order]
        skipped = np.append(0, np.cumsum(weights * is_skipped[order]))
        rows = np.append(0, np.cumsum(weights))
        stretches = [
            _densest(skipped, rows, share) for share in _shares_above(skipped[-1] / rows[-1])
        ]
        counts = [(skipped[stop] - skipped[at], rows[stop] - rows[at]) for at, stop in stretches]
        evidence = [self._evidence(*each, len(self._skipped.lines)) for each in counts]
        if max(evidence) <= 0:
            return []
        best = int(np.argmax(evidence))
        first, last = order[stretches[best][0]], order[stretches[best][1] - 1]
        span = f"{self._unit} {lines[first]:,} to {lines[last]:,}"
        if len(dated):
            span = " to ".join(
                str(rfc3339(int(times[at]) // SECOND * SECOND)) for at in (first, last)
            )
        return [f"  From {span}, {self._shares(*counts[best])}."]

    def _in(self, name: str) -> list[str]:
        skipped, others = self._skipped.counts(name), self._others.counts(name)
        # A rare key may have missed the sample of the other rows.
        unseen, choices = self._others.weight - 1, len(skipped.keys() | others.keys())
        found = [
            (key, count, count + (others[key] or unseen))
            for key, count in skipped.most_common(100)
            if self._evidence(count, count + (others[key] or unseen), choices) > 0
        ]
        lines = [
            f"  Where {quoted(name)} is {quoted(key)}, {self._shares(count, rows)}."
            for key, count, rows in found[:_MOST_KEYS_SHOWN]
        ]
        return lines + [f"  The same holds for more values of {quoted(name)}."] * bool(
            found[_MOST_KEYS_SHOWN:]
        )

    def _outside(self, skipped: int, rows: int) -> tuple[int, int]:
        all_skipped, others = (len(s.lines) * s.weight for s in (self._skipped, self._others))
        return all_skipped - skipped, max(all_skipped + others - rows, 1)

    def _evidence(self, skipped: int, rows: int, choices: int) -> float:
        """Above 0 for a bunch. The more `choices` there were, the more it takes."""
        rest, other_rows = self._outside(skipped, rows)
        if skipped < _FEWEST_ROWS or skipped / rows < _TIMES_AS_OFTEN * rest / other_rows:
            return 0
        apart = _log_likelihood(skipped, rows) + _log_likelihood(rest, other_rows)
        ratio = apart - _log_likelihood(skipped + rest, rows + other_rows)
        scale = max(self._skipped.weight, self._others.weight * skipped / rows)
        return float(ratio / scale - _EVIDENCE - np.log(choices))

    def _shares(self, skipped: int, rows: int) -> str:
        rest, other_rows = self._outside(skipped, rows)
        inside, outside = (f"{100 * share:.3g}%" for share in (skipped / rows, rest / other_rows))
        return f"{inside} of the rows were skipped, against {outside} of the others"


def _shares_above(usual: float) -> np.ndarray:
    return np.geomspace(usual, 1, 8)[:-1] * 1.01


def _densest(skipped: np.ndarray, rows: np.ndarray, share: float) -> tuple[int, int]:
    """The stretch whose skipped rows most exceed `share` of its rows. The counts are cumulative."""
    excess = skipped - share * rows
    stop = max(int(np.argmax(excess - np.minimum.accumulate(excess))), 1)
    return int(np.argmin(excess[:stop])), stop


def _log_likelihood(count: int, total: int) -> float:
    return float(sum(part * np.log(part / total) for part in (count, total - count) if part > 0))
