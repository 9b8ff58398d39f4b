"""What the steps of unpacking share."""

import json
from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from shiftwatch_agents.engine.columns.operations import emptied
from shiftwatch_agents.engine.columns.strings import NESTED, NOT_JSON, StringColumn

RAW = "\0record"  # as a column's name: the record's bytes
HEADERS = "$headers."  # begins the name of a Kafka header

Columns = Mapping[str, StringColumn]

_SAMPLED, _DEEPEST = 200, 16


class Unpacked(NamedTuple):
    records: np.ndarray  # for each row, the position of its record
    columns: Columns
    notes: dict[int, str]  # by row: why it is UNDECODABLE


class Step(ABC):
    @abstractmethod
    def needs(self, fields: Sequence[str]) -> list[str]:
        """The columns from which it makes `fields`."""

    @abstractmethod
    def apply(self, columns: Columns, fields: Sequence[str]) -> Unpacked:
        """A record that cannot be read keeps one row, whose columns all show the fault."""

    @abstractmethod
    def names(self, columns: Columns) -> list[str]:
        """The fields that these records have."""


def with_faults_of(source: StringColumn, column: StringColumn) -> StringColumn:
    """`column`, with the faults of the records that `source` could not be read from."""
    return emptied(column, source.types >= NOT_JSON, source.types)


def paths_in(column: StringColumn, prefix: str = "") -> list[str]:
    """The paths in a column's first objects."""
    found: dict[str, None] = {}
    for text in column.take(np.flatnonzero(column.types == NESTED)[:_SAMPLED]).to_bytes():
        try:
            found |= dict.fromkeys(prefix + path for path in json_paths(json.loads(text)))
        except (ValueError, RecursionError):
            continue
    return list(found)


def json_paths(value: Any, path: tuple[str, ...] = ()) -> Iterator[str]:
    """As a config would write them."""
    if isinstance(value, list) and value and all(map(_is_pair, value)):
        yield from (".".join((*path, _valid(pair["key"]))) for pair in value)
    if isinstance(value, dict) and len(path) < _DEEPEST:
        for name, each in value.items():
            yield from json_paths(each, (*path, _valid(name)))
    elif path:
        yield ".".join(path)


def _is_pair(item: Any) -> bool:
    return isinstance(item, dict) and isinstance(item.get("key"), str) and "value" in item


def _valid(name: str) -> str:
    return name.encode(errors="replace").decode()
