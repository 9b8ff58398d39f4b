"""Which keys have a history. Like a processor's cache, a key may only lie in one small group.

Half of a group's slots go to the keys with the lowest rows, so that a monitor with few keys keeps
them all beside one with a million. The other half go to keys that changed or were looked at.
A key is known by its tag: its recorder's number in the upper half, and its row in the lower.
"""

import numpy as np

from shiftwatch.internal import Record, kernel

GROUP = 8
NO_SLOT = -1
ROW_BITS = 32
_HALF = GROUP // 2

# All counts are of the key's events.
SLOT = np.dtype(
    [
        ("rank", "<f8"),  # the lowest gives way first
        ("size", "<i8"),  # points held
        ("claimed", "<i8"),
        ("stirred", "<i8"),  # when it was claimed, or last changed
        ("sampled", "<i8"),
        # These four last for one batch; `events` is 0 between batches.
        ("events", "<i8"),
        ("round", "<i8"),
        ("due", "<i8"),  # when the round ends
        ("position", "<i8"),
    ]
)


@kernel(allocates=False, forceinline=True)
def _group_start(tags: np.ndarray, tag: int) -> int:
    return ((tag + 37 * (tag >> ROW_BITS)) * GROUP) & (len(tags) - 1)


@kernel(allocates=False, forceinline=True)
def find(tags: np.ndarray, tag: int) -> int:
    start = _group_start(tags, tag)
    for way in range(GROUP):
        if tags[np.uint64(start + way)] == tag:
            return start + way
    return NO_SLOT


@kernel(allocates=False)
def _claim(tags: np.ndarray, slots: Record, start: int, tag: int, rank: float, events: int) -> int:
    weakest = start
    for at in range(start, start + _HALF):
        if tags[weakest] and (not tags[at] or slots[at].rank < slots[weakest].rank):
            weakest = at
    slot = slots[weakest]
    # No key may lose its slot halfway through a batch.
    if tags[weakest] and (slot.rank >= rank or slot.events):
        return NO_SLOT
    tags[weakest], slot.rank, slot.size = tag, rank, 0
    slot.claimed = slot.stirred = slot.sampled = events
    return weakest


@kernel(allocates=False)
def admit_early(tags: np.ndarray, slots: Record, base_tag: int, row: int, events: int) -> int:
    return _claim(
        tags, slots, _group_start(tags, base_tag + row), base_tag + row, -float(row), events
    )


@kernel(allocates=False)
def admit_notable(
    tags: np.ndarray,
    slots: Record,
    base_tag: int,
    rows: np.ndarray,
    events: np.ndarray,
    ranks: np.ndarray,
) -> None:
    for i in range(len(rows)):
        tag = base_tag + rows[i]
        at = find(tags, tag)
        if at == NO_SLOT:
            _claim(tags, slots, _group_start(tags, tag) + _HALF, tag, ranks[i], events[i])
        else:
            slots[at].stirred = events[i]
            if at % GROUP >= _HALF:
                slots[at].rank = max(slots[at].rank, ranks[i])


@kernel(allocates=False)
def release(tags: np.ndarray, base_tag: int, rows: np.ndarray) -> None:
    for row in rows:
        at = find(tags, base_tag + row)
        if at != NO_SLOT:
            tags[at] = 0
