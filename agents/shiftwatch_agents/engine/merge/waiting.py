"""One monitor's events that wait for their turn."""

from typing import NamedTuple

import numpy as np

from shiftwatch_agents.engine.columns.events import Events


class Part(NamedTuple):
    """Events from one source partition, with the range of their times."""

    source: int
    events: Events
    earliest: int
    latest: int


class Waiting:
    """A buffer that takes events in any order and gives them back by time."""

    def __init__(self) -> None:
        self.parts: list[Part] = []

    def __len__(self) -> int:
        return sum(len(part.events) for part in self.parts)

    def add(self, source: int, events: Events) -> None:
        """Takes events from the partition `source`."""
        self.parts.append(Part(source, events, int(events.times.min()), int(events.times.max())))

    def release(self, limit: int) -> Events | None:
        """The events before `limit`: by time, then by source partition, then as they came."""
        parts, self.parts, released = self.parts, [], list[tuple[int, Events]]()
        for part in parts:
            if part.earliest >= limit:
                self.parts.append(part)
            elif part.latest < limit:
                released.append((part.source, part.events))
            else:
                is_due = part.events.times < limit
                released.append((part.source, part.events.take(np.flatnonzero(is_due))))
                self.add(part.source, part.events.take(np.flatnonzero(~is_due)))
        if not released:
            return None
        released.sort(key=lambda entry: entry[0])
        events = Events.concatenate([events for _, events in released])
        return events.take(np.argsort(events.times, kind="stable"))
