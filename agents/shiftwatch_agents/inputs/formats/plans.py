"""What the compiled readers of Avro and Protobuf share.

A plan is a table made once for a schema and the paths in use. A kernel follows it through each
record, checks all of it, and writes only those paths, as JSON. A record that it is not sure of goes
to the format's library.
"""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from shiftwatch.internal import kernel
from shiftwatch_agents.engine.columns.json_fields import path_after
from shiftwatch_agents.engine.columns.strings import TEXT, StringColumn

DONE, UNSURE, DAMAGED, TOO_LARGE = range(4)
MOST_GROWTH, ALWAYS_ALLOWED = 256, 2**16  # of a record, as it becomes JSON
_MOST_BYTES = 2**30
MOST_ROWS = 100_000

Paths = frozenset[str]  # the empty path stands for all; no path, for nothing
ALL, NOTHING = Paths({""}), Paths()


class NoPlan(Exception):
    """The schema is left to the library."""


def paths_under(name: str, paths: Paths) -> Paths:
    """What is wanted of the field `name`."""
    rests = Paths(rest for path in paths if (rest := path_after(path, name)) is not None)
    return ALL if "" in paths or "" in rests else rests


class Plan(ABC):
    def __init__(self) -> None:
        self._texts = bytearray()

    def text(self, text: str) -> tuple[int, int]:
        """Keeps a piece of JSON for the kernel, and says where."""
        self._texts += (encoded := text.encode())
        return len(self._texts) - len(encoded), len(self._texts)

    def to_json(self, bodies: StringColumn) -> tuple[StringColumn, np.ndarray]:
        """Each body's JSON, which is empty unless its outcome is DONE; and the outcomes."""
        texts, lengths = np.frombuffer(bytes(self._texts), np.uint8), bodies.lengths
        limits = np.minimum(ALWAYS_ALLOWED + MOST_GROWTH * lengths, _MOST_BYTES)
        outcomes, ends = np.zeros(len(bodies), np.uint8), np.zeros(len(bodies), np.int64)
        parts, first = [StringColumn.blank(0)][: not len(bodies)], 0
        while first < len(bodies):
            # Memory that is never written to costs nothing.
            out = np.empty(int(limits[first:].max() + 2 * lengths[first:].sum()), np.uint8)
            rest = (each[first:] for each in (bodies.starts, bodies.ends, limits, ends, outcomes))
            count = self._run(texts, bodies.data, out, *rest)
            stops = ends[first : first + count]
            starts, types = np.append(0, stops[:-1]), np.full(count, TEXT, np.uint8)
            parts.append(StringColumn(out[: stops[-1]], starts, stops, types))
            first += count
        return StringColumn.concatenate(parts) if parts[1:] else parts[0], outcomes

    @abstractmethod
    def _run(self, texts: np.ndarray, *arrays: np.ndarray) -> int:
        """Runs the kernel until `out` is full, and returns how many records it took."""


@kernel(allocates=False, forceinline=True)
def read_varint(data: np.ndarray, at: int, end: int) -> tuple[int, int]:
    """Its 64 bits, and the position after it, which is past `end` if it is broken."""
    value: Any = 0
    shift = 0
    while at < end and shift < 64:
        byte = np.int64(data[np.uint64(at)])
        value, at = value | (byte & 0x7F) << shift, at + 1
        if byte < 0x80:
            return value, at if shift < 63 or byte < 2 else end + 1
        shift += 7
    return 0, end + 1


@kernel(allocates=False, forceinline=True)
def zigzag(bits: int) -> int:
    return ((bits >> 1) & (2**63 - 1)) ^ -(bits & 1)
