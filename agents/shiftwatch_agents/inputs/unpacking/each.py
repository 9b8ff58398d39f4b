"""`each`: a row for each element of a list, with its parents' fields beside it."""

from collections.abc import Sequence
from itertools import accumulate

import numpy as np

from shiftwatch_agents.engine.columns.json_fields import (
    WHOLE_VALUE,
    elements,
    is_list,
    path_after,
    within,
)
from shiftwatch_agents.engine.columns.operations import absent, emptied
from shiftwatch_agents.engine.columns.strings import (
    MISSING,
    NOT_JSON,
    UNDECODABLE,
    StringColumn,
)
from shiftwatch_agents.inputs.unpacking.step import Columns, Step, Unpacked, paths_in

_RECORD = "."  # as the path: the record is itself the list
# Parents' fields are repeated for each element, so a small record could fill the memory.
MOST_GROWTH, _ALWAYS_ALLOWED = 256, 2**16
_TOO_LARGE = f"with its fields repeated for each element, the record grows over {MOST_GROWTH} times"


class Each(Step):
    """Every list along the path is split. A field belongs to the last list that its path passes."""

    def __init__(self, path: str) -> None:
        self._path, self._steps = path, [WHOLE_VALUE] if path == _RECORD else path.split(".")
        self._levels = list(accumulate(self._steps, lambda start, step: f"{start}.{step}"))

    def needs(self, fields: Sequence[str]) -> list[str]:
        return [self._steps[0], *(name for name in fields if self._level(name) is None)]

    def apply(self, columns: Columns, fields: Sequence[str]) -> Unpacked:
        lists = columns[self._steps[0]]
        sizes = np.sum([columns[name].lengths for name in self.needs(fields)], axis=0)
        records, is_listed = np.arange(len(lists)), np.zeros(len(lists), np.bool_)
        found = {name: columns[name] for name in fields if self._level(name) is None}
        for depth, level in enumerate(self._levels):
            rows, items = _split(lists, keeps_absent=~is_listed)
            is_listed = (is_listed | is_list(lists))[rows]
            records, found = records[rows], {name: each.take(rows) for name, each in found.items()}
            own = {name: _rest(name, level) for name in fields if self._level(name) == level}
            following = self._steps[depth + 1 : depth + 2]
            read = within(items, [*own.values(), *following])
            found |= {name: read[path] for name, path in own.items()}
            lists = read[following[0]] if following else items
        return bounded(Unpacked(records, found, {}), sizes)

    def names(self, columns: Columns) -> list[str]:
        found = self.apply(columns, self._levels).columns
        inner = [
            path for level in self._levels for path in paths_in(found[level], level and f"{level}.")
        ]
        return [path for path in reversed(inner) if path not in self._levels]

    def _level(self, field: str) -> str | None:
        if self._path == _RECORD:
            return WHOLE_VALUE
        return next((n for n in reversed(self._levels) if path_after(field, n) is not None), None)


def _rest(field: str, level: str) -> str:
    return path_after(field, level) or "" if level else field.removeprefix(_RECORD)


def _split(lists: StringColumn, keeps_absent: np.ndarray) -> tuple[np.ndarray, StringColumn]:
    """A record without the list keeps a row, so that it is rejected. An empty list has none."""
    rows, items = elements(lists)
    kept = np.flatnonzero(((lists.types == MISSING) & keeps_absent) | (lists.types >= NOT_JSON))
    if not len(kept):
        return rows, items
    rows = np.concatenate([rows, kept])
    order = np.argsort(rows, kind="stable")
    both = StringColumn.concatenate([items, absent(len(kept), lists.types[kept])])
    return rows[order], both.take(order)


def bounded(found: Unpacked, sizes: np.ndarray) -> Unpacked:
    """With one faulty row in place of those of a record that has grown too much from its size."""
    lengths = sum((each.lengths for each in found.columns.values()), np.zeros(len(found.records)))
    grown = np.bincount(found.records, lengths, len(sizes))
    is_large = (grown > MOST_GROWTH * sizes + _ALWAYS_ALLOWED)[found.records]
    if not is_large.any():
        return found
    rows = np.flatnonzero(~is_large | (np.diff(found.records, prepend=-1) > 0))
    columns = {
        name: emptied(each.take(rows), is_large[rows], UNDECODABLE)
        for name, each in found.columns.items()
    }
    notes = dict.fromkeys(np.flatnonzero(is_large[rows]).tolist(), _TOO_LARGE)
    return Unpacked(found.records[rows], columns, notes)
