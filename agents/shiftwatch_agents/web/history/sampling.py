"""When to read a key's estimate.

Reading is cheap at the end of a batch. A key with many events in one batch must be read within
it too, so the batch is split into rounds: a key's round ends at its sample. Each key's events
stay in order and keys know nothing of each other, so no result changes.
"""

import numpy as np

from shiftwatch.internal import Record, kernel
from shiftwatch_agents.web.history.slots import NO_SLOT, admit_early, find

# A round costs as much as hundreds of events, so rounds get rarer as a key's history grows.
_EARLY_GROWTH, _USUAL_ROUND, _ROUNDS_PER_HISTORY, _FINE_ROUNDS_PER_HISTORY = 4, 32, 96, 256
# At the end of a batch, a key is read often after a change and less often while it is calm.
_SAMPLES_PER_CALM, _LONGEST_GAP = 32, 256
# A batch pays for only so many of those. The other keys wait for their next event.
_FREE_SAMPLES, _EVENTS_PER_SAMPLE = 16, 256


@kernel
def plan(
    tags: np.ndarray, slots: Record, base_tag: int, fine: int, rows: np.ndarray, counts: np.ndarray
) -> tuple[np.ndarray, np.ndarray, int]:
    """Each event's round, the positions of the events to read after, and the number of rounds.

    The rows below `fine` are read more often.
    """
    rounds, touched = np.zeros(len(rows), np.int32), np.empty(len(tags), np.int64)
    samples = np.empty(len(rows), np.int64)
    keys, taken, last_round = _walk(
        tags, slots, base_tag, fine, rows, counts, rounds, touched, samples
    )
    most = taken + _FREE_SAMPLES + len(rows) // _EVENTS_PER_SAMPLE
    for at in touched[:keys]:
        slot = slots[at]
        gap = min((slot.events - slot.stirred) // _SAMPLES_PER_CALM, _LONGEST_GAP)
        if slot.events - slot.sampled > gap and taken < most:
            samples[taken], slot.sampled = slot.position, slot.events
            taken += 1
        slot.events = 0
    return rounds, samples[:taken], last_round + 1


@kernel(allocates=False)
def _walk(
    tags: np.ndarray,
    slots: Record,
    base_tag: int,
    fine: int,
    rows: np.ndarray,
    counts: np.ndarray,
    rounds: np.ndarray,
    touched: np.ndarray,
    samples: np.ndarray,
) -> tuple[int, int, int]:
    keys = taken = last_round = 0
    for i in range(len(rows)):
        at = find(tags, base_tag + rows[i])
        if at == NO_SLOT:
            if rows[i] >= len(tags) // 2:
                continue
            at = admit_early(tags, slots, base_tag, rows[i], counts[rows[i]])
            if at == NO_SLOT:
                continue
        slot = slots[np.uint64(at)]
        if not slot.events:
            slot.events, slot.round = counts[rows[i]], 0
            slot.due = slot.events + _round_length(slot, rows[i] < fine)
            touched[keys] = at
            keys += 1
        elif slot.events == slot.due:
            samples[taken], slot.sampled = slot.position, slot.events
            slot.due += _round_length(slot, rows[i] < fine)
            taken += 1
            slot.round += 1
            last_round = max(last_round, slot.round)
        slot.events += 1
        rounds[i], slot.position = slot.round, i
    return keys, taken, last_round


@kernel(allocates=False, forceinline=True)
def _round_length(slot: Record, is_fine: bool) -> int:
    held = slot.events - slot.claimed
    if is_fine:
        return 1 + held // _FINE_ROUNDS_PER_HISTORY
    return max(min(1 + held // _EARLY_GROWTH, _USUAL_ROUND), held // _ROUNDS_PER_HISTORY)


def by_round(rounds: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """The positions sorted by their round, and where each round ends among them."""
    ends, order = np.zeros(count + 1, np.int64), np.empty(len(rounds), np.int64)
    _sort(rounds, count, ends, order)
    return order, ends[:count]


@kernel(allocates=False)
def _sort(rounds: np.ndarray, count: int, ends: np.ndarray, order: np.ndarray) -> None:
    for i in range(len(rounds)):
        ends[np.uint64(rounds[i] + 1)] += 1
    for k in range(count):  # for now, where each begins
        ends[k + 1] += ends[k]
    for i in range(len(rounds)):
        at = np.uint64(rounds[i])
        order[np.uint64(ends[at])] = i
        ends[at] += 1
