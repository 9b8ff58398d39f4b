"""A table that numbers distinct 64-bit hashes as they come."""

import numpy as np

from shiftwatch.internal import AHEAD, kernel, prefetch

_SLOTS_EACH, _GROWTH, _FIRST_ROOM = 4, 2, 2**14


class Numbering:
    """A hash keeps its number from one call to the next."""

    def __init__(self) -> None:
        self._count, self._known, self._slots = 0, np.zeros(0, np.uint64), np.zeros(1, np.int32)

    @property
    def ids(self) -> np.ndarray:
        """The distinct hashes, by their numbers."""
        return self._known[: self._count]

    def add(self, ids: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Gives each row's number, and the first rows of the new hashes."""
        numbers, firsts = np.empty(len(ids), np.int32), np.empty(len(ids), np.int32)
        before, done = self._count, 0
        while done < len(ids):
            if self._count == len(self._known):
                self._make_room(len(ids) - done)
            new = firsts[self._count - before :]
            done, self._count = _number(
                ids, done, self._slots, self._known, self._count, numbers, new
            )
        return numbers, firsts[: self._count - before]

    def _make_room(self, coming: int) -> None:
        """Not for all that come: most are often known, and a small table stays in the cache."""
        held = self.ids
        room = max(_GROWTH * len(held), min(1 << coming.bit_length(), _FIRST_ROOM))
        self._count, self._known = 0, np.empty(room, np.uint64)
        self._slots = np.zeros(_SLOTS_EACH * room, np.int32)
        self.add(held)


@kernel(allocates=False, nogil=True)
def _number(
    ids: np.ndarray,
    start: int,
    slots: np.ndarray,
    known: np.ndarray,
    count: int,
    numbers: np.ndarray,
    firsts: np.ndarray,
) -> tuple[int, int]:
    """Returns the row at which it ran out of room, or the end, and the new count."""
    mask, before = np.uint64(len(slots) - 1), count
    for row in range(start, len(ids)):
        i = np.uint64(row)
        prefetch(slots, ids[min(row + AHEAD, len(ids) - 1)] >> np.uint64(20) & mask)
        slot = ids[i] >> np.uint64(20) & mask
        while slots[slot] and known[np.uint64(slots[slot] - 1)] != ids[i]:
            slot = slot + np.uint64(1) & mask
        if not slots[slot]:
            if count == len(known):
                return row, count
            known[count], firsts[count - before], slots[slot] = ids[i], row, count + 1
            count += 1
        numbers[i] = slots[slot] - 1
    return len(ids), count
