"""The cells of many mixes in one array, so that a key pays only for the categories it has."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from shiftwatch._change import Category
from shiftwatch._compile import Record, kernel
from shiftwatch._loops import EXTENT
from shiftwatch._method import MAX_CATEGORIES, OTHER

_OTHER_LABEL = 0
_FIRST_ROOM = 4


def grown(array: np.ndarray, length: int) -> np.ndarray:
    """`array` with zeros added. Pages that are never written take no memory."""
    larger = np.zeros((length, *array.shape[1:]), array.dtype)
    as_bytes(larger)[: len(array)] = as_bytes(array)
    return larger


def as_bytes(array: np.ndarray) -> np.ndarray:
    """A view with one row of bytes for each element. Unlike records, these copy with padding."""
    width = array.itemsize * int(np.prod(array.shape[1:]))
    return array.reshape(-1).view(np.uint8).reshape(len(array), width)


class CategoryPool:
    """Each key owns a run of `cells`; `labels` says which category each cell stands for."""

    def __init__(self, cell: np.dtype[Any]) -> None:
        self.extents = np.zeros(0, EXTENT)
        self.cells = np.zeros(0, cell)
        self._labels = np.zeros(0, np.int64)
        self._end = 0
        self._name_of: dict[int, Category] = {_OTHER_LABEL: OTHER}
        self._label_of: dict[Category, int] = {OTHER: _OTHER_LABEL}
        self._next_label = 1

    def place(self, rows: np.ndarray, codes: np.ndarray, names: Sequence[Category]) -> np.ndarray:
        """Each event's position among its key's categories; `codes` index `names`."""
        fresh = range(self._next_label, self._next_label + len(names))
        self._next_label = fresh.stop
        labels = np.array(list(map(self._label_of.get, names, fresh)), np.int64)
        positions, admitted = np.empty(len(rows), np.int64), np.zeros(len(names), np.bool_)
        done, repacked = 0, False
        while True:
            done, self._end = _place(
                self.extents, as_bytes(self.cells), self._labels, self._end,
                rows, codes, labels, done, positions, admitted,
            )  # fmt: skip
            if done == len(rows):
                break
            self._repack()
            repacked = True
        for code in np.flatnonzero(admitted).tolist():
            self._name_of[int(labels[code])] = names[code]
            self._label_of[names[code]] = int(labels[code])
        if repacked:
            self._forget_unused_names()
        return positions

    def categories(self, row: int) -> list[Category]:
        offset, _, _, seen = self.extents[row].item()
        return [self._name_of[label] for label in self._labels[offset : offset + seen].tolist()]

    def cells_of(self, row: int) -> np.ndarray:
        offset, _, _, seen = self.extents[row].item()
        return self.cells[offset : offset + seen]

    def restore(self, row: int, names: Sequence[Category], cells: np.ndarray) -> None:
        """Give an empty row the categories `names`, and their cells as bytes."""
        self.place(np.full(len(names), row, np.int64), np.arange(len(names)), names)
        self.extents["seen"][row] = len(names)
        as_bytes(self.cells_of(row))[:] = cells.reshape(len(names), self.cells.itemsize)

    def _repack(self) -> None:
        """Drop abandoned runs, and leave as much room again as is in use."""
        rooms = self.extents["room"].astype(np.int64)
        offsets = np.cumsum(rooms) - rooms
        self._end = int(rooms.sum())
        kept = np.repeat(self.extents["offset"] - offsets, rooms) + np.arange(self._end)
        length = 2 * self._end + min(MAX_CATEGORIES, max(_FIRST_ROOM, self._end))
        cells = np.zeros(length, self.cells.dtype)
        as_bytes(cells)[: self._end] = as_bytes(self.cells)[kept]
        self.cells, self._labels = cells, grown(self._labels[kept], length)
        self.extents["offset"] = offsets

    def _forget_unused_names(self) -> None:
        used = {_OTHER_LABEL, *np.unique(self._labels[: self._end]).tolist()}
        self._name_of = {label: self._name_of[label] for label in used}
        self._label_of = {name: label for label, name in self._name_of.items()}


@kernel(allocates=False)
def _place(
    extents: Record,
    cells: np.ndarray,
    cell_labels: np.ndarray,
    end: int,
    rows: np.ndarray,
    codes: np.ndarray,
    labels: np.ndarray,
    first: int,
    positions: np.ndarray,
    admitted: np.ndarray,
) -> tuple[int, int]:
    """Returns the events placed and the pool's new end. Stops early when the pool is full."""
    for i in range(first, len(rows)):
        extent, label = extents[rows[i]], labels[codes[i]]
        position = _find(cell_labels, extent, label)
        if position == extent.placed and position >= MAX_CATEGORIES - 1:
            label = _OTHER_LABEL
            position = _find(cell_labels, extent, label)
        if position == extent.placed:
            if position == extent.room:
                room = max(_FIRST_ROOM, 2 * extent.room)
                if end + room > len(cells):
                    return i, end
                for moved in range(position):
                    cell_labels[end + moved] = cell_labels[extent.offset + moved]
                    for byte in range(cells.shape[1]):
                        cells[end + moved, byte] = cells[extent.offset + moved, byte]
                extent.offset, extent.room = end, room
                end += room
            cell_labels[extent.offset + position] = label
            extent.placed += 1
            if label != _OTHER_LABEL:
                admitted[codes[i]] = True
        positions[i] = position
    return len(rows), end


@kernel(allocates=False, forceinline=True)
def _find(cell_labels: np.ndarray, extent: Record, label: int) -> int:
    position = 0
    while position < extent.placed and cell_labels[extent.offset + position] != label:
        position += 1
    return position
