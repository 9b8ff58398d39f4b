"""Sums of events. They are integers, so that no order of adding can change them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from shiftwatch_agents.engine.columns.strings import StringColumn
from shiftwatch_agents.engine.incidents.sums.adding import (
    BOTH,
    KEY_ONLY,
    KEY_SLOTS,
    LEAF_ONLY,
    Adder,
    Columns,
    ids_of,
)
from shiftwatch_agents.engine.incidents.sums.names import Names

__all__ = ["BOTH", "KEY_ONLY", "KEY_SLOTS", "LEAF_ONLY", "Cells"]

_NUMBERS = ("bucket", "role", "bin", "events", "total", "out_of", "priority")
_NAMES = ("leaf", "key", "category")


@dataclass(frozen=True)
class Cells:
    """A row for each bucket, leaf, key, category and bin of values that had events."""

    bucket: np.ndarray
    role: np.ndarray
    bin: np.ndarray  # it fixes the unit of `total` and `out_of`; see measure.py
    events: np.ndarray
    total: np.ndarray
    out_of: np.ndarray
    priority: np.ndarray  # the least of its events' hashes; it picks the names of a key slot
    leaf: Names
    key: Names
    category: Names

    def __len__(self) -> int:
        return len(self.bucket)

    @classmethod
    def concatenate(cls, parts: Sequence["Cells"]) -> Self:
        """All rows of `parts`, of which there is at least one."""
        columns: dict[str, Any] = {}
        for name in _NUMBERS + _NAMES:
            join: Any = np.concatenate if name in _NUMBERS else Names.concatenate
            columns[name] = join([getattr(part, name) for part in parts])
        return cls(**columns)

    def take(self, rows: np.ndarray | slice) -> "Cells":
        """The rows that `rows` selects."""
        if not isinstance(rows, slice) and rows.dtype == bool:
            rows = np.flatnonzero(rows)
        numbers: dict[str, Any] = {name: getattr(self, name)[rows] for name in _NUMBERS}
        return Cells(**numbers, **{name: getattr(self, name).take(rows) for name in _NAMES})

    def compacted(self) -> "Cells":
        """Holds on to no name that it does not use."""
        return replace(self, **{name: getattr(self, name).compacted() for name in _NAMES})

    @property
    def numbers(self) -> Columns:
        """Its first columns, as kernels take them."""
        return tuple(np.require(getattr(self, name), np.int64, ("C", "W")) for name in _NUMBERS)

    @property
    def names(self) -> tuple[Names, ...]:
        """The other columns."""
        return self.leaf, self.key, self.category

    def ids(self) -> np.ndarray:
        """Equal for the rows that can be added up."""
        return ids_of(self.numbers, self.names, np.zeros(len(self), np.bool_))

    def merged(self) -> "Cells":
        """With the rows added up that can be."""
        adder = Adder()
        adder.add(self.numbers, self.names, np.zeros(len(self), np.bool_))
        return Cells(*adder.columns())

    def in_order(self) -> "Cells":
        """By bucket, and within it in an order that depends on the contents alone."""
        order = np.argsort(self.ids())
        return self.take(order[np.argsort(self.bucket[order], kind="stable")])

    def packed(self) -> list[Any]:
        """As values for MessagePack."""
        cells = self.compacted()
        columns: list[Any] = [_pack(getattr(cells, name)) for name in _NUMBERS]
        for names in (getattr(cells, name) for name in _NAMES):
            parts = [(part.data.tobytes(), _pack(part.lengths)) for part in names.parts]
            columns.append((_pack(names.codes), parts))
        return columns

    @classmethod
    def unpacked(cls, columns: list[Any]) -> Self:
        """Undoes `packed`."""
        found: list[Any] = [_unpack(*each) for each in columns[: len(_NUMBERS)]]
        for codes, parts in columns[len(_NUMBERS) :]:
            texts = [StringColumn.packed(data, _unpack(*lengths)) for data, lengths in parts]
            found.append(Names.of(texts, _unpack(*codes)))
        return cls(*found)


def _pack(numbers: np.ndarray) -> tuple[int, int, int, bytes]:
    """The count, the least, and each one's distance from that in as few bytes as will do."""
    low, high = (int(numbers.min()), int(numbers.max())) if len(numbers) else (0, 0)
    width = next(size for size in (0, 1, 2, 4, 8) if high - low < 256**size)
    data = (numbers - low).astype(f"<u{width}").tobytes() if width else b""
    return len(numbers), low, width, data


def _unpack(count: int, low: int, width: int, data: bytes) -> np.ndarray:
    if not width:
        return np.full(count, low, np.int64)
    return np.frombuffer(data, f"<u{width}").astype(np.int64) + low
