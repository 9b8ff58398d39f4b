"""Gives counts to a single tracker, which may have had yeses and noes so far."""

import numpy as np

from shiftwatch._registry import make_method
from shiftwatch._saved import ONLY_ROW
from shiftwatch._store import Detection, StateStore
from shiftwatch._values import as_counts


def advance_by_counts(
    store: StateStore, counts: np.ndarray, **outputs: np.ndarray
) -> tuple[StateStore, list[Detection]]:
    """Returns the store that holds the tracker from now on. `outputs` is as for `advance`.

    "1 of 1" is a yes, and "0 of 1" a no. "0 of 0" is no event, so its outputs repeat the last.
    """
    method = store.method
    hits, trials = counts["hits"], counts["trials"]
    is_single = (trials == 0) | ((trials == 1) & (hits % 1 == 0))
    singles = 0 if method.takes_counts else int(np.append(is_single, False).argmin())
    used, detections = np.flatnonzero(trials), []
    for output in outputs.values():
        earlier = store.read_columns(ONLY_ROW)
        output[:] = earlier[:1] if len(output) == 1 else earlier[1:]
    for part, is_counts in ((used[used < singles], False), (used[used >= singles], True)):
        if not len(part):
            continue
        if is_counts and not method.takes_counts:
            store = _carried_over(store)
        found = {name: np.ascontiguousarray(each[:, part]) for name, each in outputs.items()}
        events = counts[part] if is_counts else hits[part]
        detections += store.advance(np.zeros(len(part), np.int64), events, **found)
        for name, output in outputs.items():
            output[:, part] = found[name]
    latest = np.maximum.accumulate(np.where(trials > 0, np.arange(len(counts)), 0))
    for output in outputs.values():
        output[:] = output[:, latest]
    return store, detections


def _carried_over(old: StateStore) -> StateStore:
    """The events so far become one count, as precise as their estimate was."""
    method = old.method
    new = StateStore(make_method(method.kind, method.name, method.chosen, counts=True), rows=1)
    if old.events[0]:
        share, low, high = old.read_columns(ONLY_ROW).ravel()
        trials = max(share * (1 - share) * (4 / (high - low)) ** 2, 1)
        new.advance(ONLY_ROW, as_counts(np.array([share * trials]), trials))
        new.events[0] = old.events[0]
    return new
