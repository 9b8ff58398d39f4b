"""Adds up the cells that belong together, in one pass."""

import numpy as np

from shiftwatch.internal import Record, kernel
from shiftwatch_agents.engine.incidents.sums.names import mix

# What a cell counts for. In a crowded bucket, leaves and keys are summed apart.
BOTH, LEAF_ONLY, KEY_ONLY = range(3)
KEY_SLOTS = 1 << 14

# `row` is the cell that lends the sum its names: the least `priority`, then the largest `tie`.
SUM = np.dtype(
    [
        *((name, "<u8") for name in ("id", "tie")),
        *((name, "<i8") for name in ("row", "role", "events", "total", "out_of", "priority")),
    ]
)


@kernel(allocates=False)
def add_up(
    numbers: tuple[np.ndarray, ...],
    leaves: np.ndarray,
    keys: np.ndarray,
    categories: np.ndarray,
    crowded: np.ndarray,
    slots: np.ndarray,
    sums: Record,
) -> int:
    """Fills `sums`, and returns how many there are, or -1 if they do not fit.

    `crowded` lists buckets, in rising order.
    """
    buckets, roles, bins, events, totals, out_of, priorities = numbers
    mask, count, is_crowded, zero = len(slots) - 1, 0, False, np.uint64(0)
    for i in range(len(buckets)):
        if i == 0 or buckets[i] != buckets[i - 1]:
            is_crowded = _holds(crowded, buckets[i])
        is_split = is_crowded and roles[i] == BOTH
        place = mix(mix(zero, np.uint64(buckets[i])), np.uint64(bins[i]))
        if len(categories):
            place = mix(place, categories[i])
        for role in range(roles[i] + is_split, roles[i] + 1 + 2 * is_split):
            leaf = zero if role == KEY_ONLY else leaves[i]
            key = keys[i] if role == BOTH else zero
            if role == KEY_ONLY:
                key = keys[i] % np.uint64(KEY_SLOTS)
            id_ = mix(mix(place + np.uint64(role), leaf), key)
            slot = np.int64(id_ >> np.uint64(20)) & mask
            while slots[slot] > 0 and sums[slots[slot] - 1].id != id_:
                slot = (slot + 1) & mask
            is_new = slots[slot] == 0
            if is_new:
                if count == len(sums):
                    return -1
                count += 1
                slots[slot] = count
            each = sums[slots[slot] - 1]
            if is_new:
                each.id, each.role, each.events, each.total, each.out_of = id_, role, 0, 0, 0
            lead = each.priority - priorities[i]
            if is_new or lead >= 0:
                tie = mix(mix(zero, keys[i]), leaves[i])
                if is_new or lead > 0 or tie > each.tie:
                    each.row, each.priority, each.tie = i, priorities[i], tie
            each.events += events[i]
            each.total += totals[i]
            each.out_of += out_of[i]
    return count


@kernel(allocates=False)
def mark(ids: np.ndarray, bits: np.ndarray) -> int:
    """Sets a bit for each hash. Returns how many were not yet set: so many are surely new."""
    count, mask = 0, np.uint64(8 * len(bits) - 1)
    for id_ in ids:
        at = (id_ >> np.uint64(20)) & mask
        byte, bit = at >> np.uint64(3), np.uint8(1 << np.int64(at & np.uint64(7)))
        count += (bits[byte] & bit) == 0
        bits[byte] |= bit
    return count


@kernel(allocates=False, inline="always")
def _holds(in_order: np.ndarray, number: int) -> bool:
    low, high = 0, len(in_order)
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if in_order[middle] < number else (low, middle)
    return low < len(in_order) and in_order[low] == number
