"""Sorts a batch's records into those that a monitor can use and those that it rejects."""

from collections.abc import Callable, Mapping

import numpy as np

from shiftwatch_agents.engine.columns import strings as types
from shiftwatch_agents.engine.columns.conditions import Condition
from shiftwatch_agents.engine.columns.events import Batch, Rejection
from shiftwatch_agents.engine.columns.json_fields import WHOLE_VALUE
from shiftwatch_agents.engine.columns.json_scanner import MAX_DEPTH
from shiftwatch_agents.engine.columns.operations import filled
from shiftwatch_agents.engine.columns.strings import StringColumn, readable
from shiftwatch_agents.engine.columns.written_numbers import (
    PLAIN,
    NumberStyle,
    obstacle,
    read_written,
)
from shiftwatch_agents.engine.phrases import quoted

_BY_TYPE = {
    types.MISSING: ("missing_field", "{} is missing"),
    types.NULL: ("missing_field", "{} is null or empty"),
    types.TEXT: ("missing_field", "{} is null or empty"),
    types.NESTED: (
        "wrong_type",
        "{} is an object or a list, not a single value; see `holds` and `each`",
    ),
    types.NOT_FINITE: ("not_finite", "{} is NaN or infinite"),
    types.NOT_JSON: ("not_json", "the record is not JSON"),
    types.NOT_OBJECT: ("wrong_type", "the record is not a JSON object, so {} cannot be read"),
    types.TOO_DEEP: ("too_deep", f"the record is nested more than {MAX_DEPTH} deep"),
    types.UNDECODABLE: ("undecodable", "the record cannot be decoded"),
}
_NOT_FINITE = frozenset({"nan", "inf", "infinity"})


class Sieve:
    """Keeps the records that are still usable; each of the others gets its first fault."""

    def __init__(self, monitor: str, batch: Batch, style: NumberStyle = PLAIN) -> None:
        self.batch, self._monitor, self._style = batch, monitor, style
        self.usable = np.ones(batch.size, np.bool_)
        self.rejections: list[Rejection] = []

    def failing(self, faulty: np.ndarray) -> list[int]:
        """The positions of the records that are `faulty` and not yet rejected."""
        return (faulty & self.usable).nonzero()[0].tolist()

    def reject(self, position: int, reason: str, detail: str) -> None:
        """Rejects one record."""
        self.usable[position] = False
        self.rejections.append(Rejection(position, self._monitor, reason, detail))

    def reject_by_type(self, name: str, faulty: np.ndarray, absent: str = "missing_field") -> None:
        """Rejects the `faulty` records for what their field is: missing, null, nested."""
        found = self.batch.fields[name].types
        for position in self.failing(faulty):
            reason, detail = _BY_TYPE[found[position]]
            detail = detail.format(_label(name))
            if found[position] == types.UNDECODABLE:
                detail = self.batch.notes.get(position, detail)
            self.reject(position, absent if reason == "missing_field" else reason, detail)

    def required(self, name: str, absent: str = "missing_field") -> StringColumn:
        """The field's column, once the records without a value in it are rejected."""
        texts = self.batch.fields[name]
        if not self._is_whole(name):
            self.reject_by_type(name, ~filled(texts), absent)
        return texts

    def numbers(self, name: str, rule: str) -> np.ndarray:
        """The field's numbers, once the records without one are rejected for breaking `rule`."""
        numbers = read_written(self.required(name), self._style_of(name))
        self.reject_numbers(name, np.isnan(numbers), rule)
        return numbers

    def test(self, condition: Condition, name: str) -> np.ndarray:
        """What `Condition.test` says of the field."""
        return condition.test(self.batch.fields[name], self._style_of(name))

    def keep_where(self, conditions: Mapping[str, Condition]) -> None:
        """Leaves out the records that fail a condition, and rejects the rest of those unreadable.

        A value that lacks only a setting, such as its `unit`, is not left out in silence.
        """
        blocked = {}
        for name, condition in conditions.items():
            texts, results = self.batch.fields[name], self.test(condition, name)
            if self._is_whole(name) and not condition.needs_number:
                self.usable &= results == 1
                continue
            blocked[name] = np.zeros(len(texts), np.bool_)
            if condition.needs_number and len(rows := np.flatnonzero(np.isnan(results))):
                codes, spellings = texts.take(rows).distinct()
                causes = [obstacle(spelling, self._style_of(name)) for spelling in spellings]
                blocked[name][rows] = np.array(list(map(bool, causes)))[codes]
            self.usable &= (results == 1) | blocked[name] | (texts.types >= types.NOT_JSON)
        for name, is_blocked in blocked.items():
            self.reject_by_type(name, self.batch.fields[name].types >= types.NOT_JSON)
            self.reject_numbers(name, is_blocked, "")

    def matches(self, condition: Condition, name: str) -> np.ndarray:
        """1 where the condition holds and 0 where not, once the other records are rejected."""
        if condition.exists is None and condition.holds is None:
            self.required(name)
        results = self.test(condition, name)
        if condition.needs_number:
            self.reject_numbers(name, np.isnan(results), "`min` and `max` need a finite number")
        elif not self._is_whole(name):
            self.reject_by_type(name, np.isnan(results))
        return results

    def reject_numbers(self, name: str, faulty: np.ndarray, rule: str) -> None:
        """Rejects values that are no numbers, naming the setting that would make them so."""
        style = self._style_of(name)
        self.reject_values(name, faulty, "wrong_type", lambda text: obstacle(text, style) or rule)

    def reject_values(
        self, name: str, faulty: np.ndarray, reason: str, rule: str | Callable[[str], str]
    ) -> None:
        """Rejects the `faulty` records, quoting each value and the `rule` that it breaks."""
        for position in self.failing(faulty):
            text = readable(self.batch.fields[name].item(position) or b"")
            is_not_finite = text.strip(" +-").lower() in _NOT_FINITE
            broken = rule if isinstance(rule, str) else rule(text)
            detail = f"{_label(name)} is {quoted(text)}, but {broken}"
            self.reject(position, "not_finite" if is_not_finite else reason, detail)

    def _is_whole(self, name: str) -> bool:
        """Whether every record has a value in it. Each of a topic's monitors may ask."""
        if (is_whole := self.batch.shared.get(name)) is None:
            is_whole = self.batch.shared[name] = filled(self.batch.fields[name]).all()
        return bool(is_whole)

    def _style_of(self, name: str) -> NumberStyle:
        settled, own = self.batch.styles.get(name, PLAIN), self._style
        return NumberStyle(settled.decimal or own.decimal, own.unit or settled.unit)


def _label(name: str) -> str:
    return "the value" if name == WHOLE_VALUE else repr(name)
