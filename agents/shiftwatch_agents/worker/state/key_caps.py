"""Shares each monitor's `max_keys` among a worker's tasks.

A task's room depends on its neighbours, and those may be others after a crash. So wherever a cap
refused a key, the cursor records it, and reading again applies the same cap at the same offsets.
"""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager

from shiftwatch_agents.engine.tracking.trackers import Trackers

UNLIMITED = 2**62

Caps = dict[str, list[tuple[int, int]]]  # by monitor: from this offset on, this many keys


def caps_from(caps: Caps, offset: int) -> Caps:
    """Those that matter to the records from `offset` on."""
    kept = {}
    for name, entries in caps.items():
        in_force = [entry for entry in entries if entry[0] <= offset][-1:]
        later = [entry for entry in entries if entry[0] > offset]
        if theirs := [entry for entry in in_force if entry[1] != UNLIMITED] + later:
            kept[name] = theirs
    return kept


class KeyCaps:
    """Sets one task's limits on keys, and records where they refused one."""

    def __init__(self, trackers: Mapping[str, Trackers], keys_held: Callable[[str], int]) -> None:
        """`keys_held` counts a monitor's keys in the whole worker."""
        self.recorded: Caps = {}
        self._trackers, self._keys_held = trackers, keys_held

    def next_change(self, offset: int) -> int:
        """The next offset after `offset` at which a recorded cap begins."""
        starts = (start for caps in self.recorded.values() for start, _ in caps)
        return min((start for start in starts if start > offset), default=UNLIMITED)

    @contextmanager
    def applied(self, offset: int, is_rereading: bool) -> Iterator[None]:
        """Around the processing of the records from `offset` on."""
        for name, trackers in self._trackers.items():
            room = trackers.monitor.config.max_keys - self._keys_held(name) + len(trackers.index)
            trackers.max_keys = self._cap_at(name, offset) if is_rereading else room
            trackers.over_cap = 0
        yield
        for name, trackers in () if is_rereading else self._trackers.items():
            former = self._cap_at(name, offset)
            if former != trackers.max_keys and (trackers.over_cap or former != UNLIMITED):
                cap = trackers.max_keys if trackers.over_cap else UNLIMITED
                self.recorded = {
                    **self.recorded,
                    name: [*self.recorded.get(name, ()), (offset, cap)],
                }

    def _cap_at(self, name: str, offset: int) -> int:
        caps = reversed(self.recorded.get(name, ()))
        return next((cap for start, cap in caps if start <= offset), UNLIMITED)
