"""Turns a batch into one monitor's events, and says why the other records cannot be used."""

from typing import NamedTuple

import numpy as np

from shiftwatch._values import MAX_CATEGORY_LENGTH, range_rule
from shiftwatch_agents.engine import texts as types
from shiftwatch_agents.engine.events import Batch, Events, Rejection
from shiftwatch_agents.engine.json_fields import MAX_DEPTH, WHOLE_VALUE
from shiftwatch_agents.engine.monitor import Monitor
from shiftwatch_agents.engine.numbers import read_numbers, read_truths
from shiftwatch_agents.engine.texts import Texts, join_fields, readable
from shiftwatch_agents.engine.times import EARLIEST, LATEST, NO_TIME, read_times

MAX_KEY_LENGTH = 4096
REASONS = (
    "not_json", "too_deep", "undecodable", "missing_field", "wrong_type", "not_finite",
    "out_of_range", "no_key", "too_long", "bad_time",
)  # fmt: skip

_BY_TYPE = {
    types.MISSING: ("missing_field", "{} is missing"),
    types.NULL: ("missing_field", "{} is null or empty"),
    types.TEXT: ("missing_field", "{} is null or empty"),
    types.NESTED: ("wrong_type", "{} is an object or a list, not a single value"),
    types.NOT_FINITE: ("not_finite", "{} is NaN or infinite"),
    types.NOT_JSON: ("not_json", "the record is not JSON"),
    types.NOT_OBJECT: ("wrong_type", "the record is not a JSON object, so {} cannot be read"),
    types.TOO_DEEP: ("too_deep", f"the record is nested more than {MAX_DEPTH} deep"),
    types.UNDECODABLE: ("undecodable", "the record cannot be decoded"),
}
_NOT_FINITE = frozenset({"nan", "inf", "infinity"})


class Extracted(NamedTuple):
    events: Events
    positions: np.ndarray  # of each event's record in the batch
    rejections: list[Rejection]
    clock: np.ndarray  # the time of every record that has one, used or not


def extract(monitor: Monitor, batch: Batch) -> Extracted:
    sieve = _Sieve(monitor, batch)
    for name, condition in monitor.where.items():
        sieve.reject_by_type(name, batch.fields[name].types >= types.NOT_JSON)
        sieve.usable &= condition.test(batch.fields[name]) == 1
    values = _values(monitor, sieve)
    keys = _keys(monitor, sieve)
    times = _times(monitor, sieve)
    positions = np.flatnonzero(sieve.usable)
    categories: list[str] = []
    if values is None:
        positions, values, categories = _categories(monitor, batch, positions)
    else:
        values = values[positions]
    events = Events(keys.take(positions), values, times[positions], categories)
    return Extracted(events, positions, sorted(sieve.rejections), times[times != NO_TIME])


class _Sieve:
    """Keeps the records that are still usable; each of the others gets its first fault."""

    def __init__(self, monitor: Monitor, batch: Batch) -> None:
        self.batch, self._monitor = batch, monitor.name
        self.usable = np.ones(batch.size, np.bool_)
        self.rejections: list[Rejection] = []

    def failing(self, faulty: np.ndarray) -> list[int]:
        return np.flatnonzero(faulty & self.usable).tolist()

    def reject(self, position: int, reason: str, detail: str) -> None:
        self.usable[position] = False
        self.rejections.append(Rejection(position, self._monitor, reason, detail))

    def reject_by_type(self, name: str, faulty: np.ndarray, absent: str = "missing_field") -> None:
        found = self.batch.fields[name].types
        for position in self.failing(faulty):
            reason, detail = _BY_TYPE[found[position]]
            detail = self.batch.notes.get(position) or detail.format(_label(name))
            self.reject(position, absent if reason == "missing_field" else reason, detail)

    def required(self, name: str, absent: str = "missing_field") -> Texts:
        texts = self.batch.fields[name]
        self.reject_by_type(name, (texts.types != types.TEXT) | (texts.lengths == 0), absent)
        return texts

    def reject_values(self, name: str, faulty: np.ndarray, reason: str, rule: str) -> None:
        for position in self.failing(faulty):
            text = readable(self.batch.fields[name].item(position) or b"")
            is_not_finite = text.strip(" +-").lower() in _NOT_FINITE
            shown = text if len(text) <= 60 else f"{text[:60]}..."
            detail = f"{_label(name)} is {shown!r}, but {rule}"
            self.reject(position, "not_finite" if is_not_finite else reason, detail)


def _label(name: str) -> str:
    return "the value" if name == WHOLE_VALUE else repr(name)


def _values(monitor: Monitor, sieve: _Sieve) -> np.ndarray | None:
    """The numbers of a rate or a level. A mix has none: its texts are only checked."""
    name, match = monitor.value_field, monitor.match
    if match and match.exists is not None:
        values = match.test(sieve.batch.fields[name])
        sieve.reject_by_type(name, np.isnan(values))
        return values
    texts = sieve.required(name)
    if monitor.kind == "mix":
        if not monitor.classifier:
            rule = f"a category has at most {MAX_CATEGORY_LENGTH} bytes"
            sieve.reject_values(name, texts.lengths > MAX_CATEGORY_LENGTH, "too_long", rule)
        return None
    if match:
        values, rule = match.test(texts), "`min` and `max` need a finite number"
    elif monitor.kind == "rate":
        values = read_truths(texts)
        rule = "a rate without `match` needs true or false, yes or no, or 1 or 0"
    else:
        values, rule = read_numbers(texts), "a level needs a finite number"
    sieve.reject_values(name, np.isnan(values), "wrong_type", rule)
    if monitor.kind == "level":
        low, high = monitor.method.value_range()
        outside = (values < low) | (values > high)
        sieve.reject_values(name, outside, "out_of_range", range_rule(monitor.method))
    return values


def _categories(
    monitor: Monitor, batch: Batch, positions: np.ndarray
) -> tuple[np.ndarray, np.ndarray, list[str]]:
    texts = batch.fields[monitor.value_field].take(positions)
    if monitor.classifier:
        found = [monitor.classifier.categories(text) for text in texts.to_strings()]
        positions = np.repeat(positions, np.array([len(each) for each in found], np.int64))
        texts = Texts.of(category for each in found for category in each)
    return positions, *texts.distinct()


def _keys(monitor: Monitor, sieve: _Sieve) -> Texts:
    batch = sieve.batch
    if monitor.key_fields:
        parts = [sieve.required(name, absent="no_key") for name in monitor.key_fields]
        keys = parts[0] if len(parts) == 1 else join_fields(parts)
    elif monitor.key_fields is None and batch.keys is not None:
        keys = batch.keys
        advice = "the record has no key; name a field as `key`, or use `key: []` for one series"
        for position in sieve.failing(keys.lengths == 0):
            sieve.reject(position, "no_key", advice)
    else:
        return Texts.blank(batch.size)
    for position in sieve.failing(keys.lengths > MAX_KEY_LENGTH):
        sieve.reject(position, "too_long", f"the key is longer than {MAX_KEY_LENGTH} bytes")
    return keys


def _times(monitor: Monitor, sieve: _Sieve) -> np.ndarray:
    batch = sieve.batch
    if name := monitor.config.time:
        times = read_times(sieve.required(name))
        rule = "a time is RFC 3339, or seconds, milliseconds or microseconds since 1970"
        sieve.reject_values(name, times == NO_TIME, "bad_time", rule)
        return times
    if batch.timestamps is None:
        return np.full(batch.size, NO_TIME)
    valid = (batch.timestamps >= EARLIEST) & (batch.timestamps <= LATEST)
    for position in sieve.failing(~valid):
        sieve.reject(position, "bad_time", "the record has no timestamp; name a field as `time`")
    return np.where(valid, batch.timestamps, NO_TIME)
