"""When to read a key's estimate.

Reading is cheap at the end of a batch. A key with many events in one batch must be read within
it too, so the batch is split into rounds: a key's round ends at its sample. Each key's events
stay in order and keys know nothing of each other, so no result changes.
"""

import numpy as np

from shiftwatch._compile import Record, kernel
from shiftwatch_agents.history.slots import NO_SLOT, admit_early, find

# A round costs as much as some dozens of events, so rounds get rarer as a key's history grows.
_SHORTEST_ROUND, _ROUNDS_PER_HISTORY = 24, 512
# At the end of a batch, a key is read often after a change and less often while it is calm.
_SAMPLES_PER_CALM, _LONGEST_GAP = 32, 256

SAMPLE = np.dtype([("round", "<i8"), ("position", "<i8"), ("events", "<i8")])


@kernel
def plan(
    tags: np.ndarray, slots: Record, owner: int, rows: np.ndarray, counts: np.ndarray
) -> tuple[np.ndarray, np.ndarray, int]:
    """Each event's round, the samples to take, and the last round."""
    admit_early(tags, slots, owner, rows, counts)  # first: no key may lose its slot halfway
    rounds, touched = np.zeros(len(rows), np.int64), np.empty(len(tags), np.int64)
    samples = np.empty(len(rows) // _SHORTEST_ROUND + len(tags), SAMPLE)
    keys = taken = last_round = 0
    for i in range(len(rows)):
        at = find(tags, owner + rows[i])
        if at == NO_SLOT:
            continue
        slot = slots[at]
        if not slot.events:
            slot.events, slot.round = counts[rows[i]], 0
            slot.begun = slot.events
            touched[keys] = at
            keys += 1
        elif _ends_round(slot):
            _take(samples[taken], slot)
            taken += 1
            slot.round += 1
            last_round = max(last_round, slot.round)
        slot.events += 1
        rounds[i], slot.position = slot.round, i
    for at in touched[:keys]:
        slot = slots[at]
        gap = min((slot.events - slot.stirred) // _SAMPLES_PER_CALM, _LONGEST_GAP)
        if slot.events - slot.sampled > gap:
            _take(samples[taken], slot)
            taken += 1
        slot.events = 0
    return rounds, samples[:taken], last_round


@kernel(allocates=False, inline="always")
def _ends_round(slot: Record) -> bool:
    length = max(_SHORTEST_ROUND, (slot.events - slot.claimed) // _ROUNDS_PER_HISTORY)
    return slot.events - slot.begun >= length


@kernel(allocates=False, inline="always")
def _take(sample: Record, slot: Record) -> None:
    sample.round, sample.position, sample.events = slot.round, slot.position, slot.events
    slot.sampled = slot.begun = slot.events
