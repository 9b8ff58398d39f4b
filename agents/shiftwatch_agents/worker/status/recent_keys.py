"""The few keys that changed last. Only these ever become a label, and only so fast."""

import time
from collections import defaultdict, deque

from shiftwatch_agents.engine.tracking.outputs import ChangeRecord

_MOST_KEYS = 10  # of a monitor: at one time, and new ones in each _WINDOW_SECONDS
_WINDOW_SECONDS = 300


class RecentKeys:
    """Chooses the keys for the gauge `recent_estimate`."""

    def __init__(self) -> None:
        # For each key of a mix, the category that moved most.
        self.by_monitor: dict[str, dict[str, str | None]] = defaultdict(dict)
        self._admitted_at: dict[str, deque[float]] = defaultdict(lambda: deque(maxlen=_MOST_KEYS))

    def note(self, change: ChangeRecord) -> None:
        """Takes a published change."""
        keys, admitted_at = self.by_monitor[change.monitor], self._admitted_at[change.monitor]
        if change.key not in keys:
            if len(admitted_at) == _MOST_KEYS and time.time() - admitted_at[0] < _WINDOW_SECONDS:
                return
            admitted_at.append(time.time())
        keys.pop(change.key, None)
        keys[change.key] = next(iter(change.evidence.get("moved", ())), None)
        if len(keys) > _MOST_KEYS:
            del keys[next(iter(keys))]
