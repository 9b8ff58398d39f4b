"""Sorts a batch's records into those that a monitor can use and those that it rejects."""

import numpy as np

from shiftwatch_agents.engine.columns import strings as types
from shiftwatch_agents.engine.columns.events import Batch, Rejection
from shiftwatch_agents.engine.columns.json_fields import MAX_DEPTH, WHOLE_VALUE
from shiftwatch_agents.engine.columns.strings import StringColumn, readable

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


class Sieve:
    """Keeps the records that are still usable; each of the others gets its first fault."""

    def __init__(self, monitor: str, batch: Batch) -> None:
        self.batch, self._monitor = batch, monitor
        self.usable = np.ones(batch.size, np.bool_)
        self.rejections: list[Rejection] = []

    def failing(self, faulty: np.ndarray) -> list[int]:
        """The positions of the records that are `faulty` and not yet rejected."""
        return np.flatnonzero(faulty & self.usable).tolist()

    def reject(self, position: int, reason: str, detail: str) -> None:
        """Rejects one record."""
        self.usable[position] = False
        self.rejections.append(Rejection(position, self._monitor, reason, detail))

    def reject_by_type(self, name: str, faulty: np.ndarray, absent: str = "missing_field") -> None:
        """Rejects the `faulty` records for what their field is: missing, null, nested."""
        found = self.batch.fields[name].types
        for position in self.failing(faulty):
            reason, detail = _BY_TYPE[found[position]]
            detail = self.batch.notes.get(position) or detail.format(_label(name))
            self.reject(position, absent if reason == "missing_field" else reason, detail)

    def required(self, name: str, absent: str = "missing_field") -> StringColumn:
        """The field's column, once the records without a value in it are rejected."""
        texts = self.batch.fields[name]
        self.reject_by_type(name, (texts.types != types.TEXT) | (texts.lengths == 0), absent)
        return texts

    def reject_values(self, name: str, faulty: np.ndarray, reason: str, rule: str) -> None:
        """Rejects the `faulty` records, quoting each value and the `rule` that it breaks."""
        for position in self.failing(faulty):
            text = readable(self.batch.fields[name].item(position) or b"")
            is_not_finite = text.strip(" +-").lower() in _NOT_FINITE
            shown = text if len(text) <= 60 else f"{text[:60]}..."
            detail = f"{_label(name)} is {shown!r}, but {rule}"
            self.reject(position, "not_finite" if is_not_finite else reason, detail)


def _label(name: str) -> str:
    return "the value" if name == WHOLE_VALUE else repr(name)
