"""When a partition's records were there, as far as its reader can tell."""

from collections import deque
from dataclasses import dataclass

_MOST_SIGHTINGS = 1000


@dataclass
class _Sighting:
    end: int
    first_seen: int
    last_seen: int


class Arrivals:
    """A backlog arrived when its end was first seen, so only its first records have to wait."""

    def __init__(self) -> None:
        self.checked = 0  # all that the partition held at this moment has been read
        self._sightings: deque[_Sighting] = deque()

    def sight(self, end: int, asked_at: int, answered_at: int) -> None:
        if self._sightings and self._sightings[-1].end >= end:
            self._sightings[-1].last_seen = asked_at
            return
        if len(self._sightings) == _MOST_SIGHTINGS:
            self._sightings.pop()
        self._sightings.append(_Sighting(end, answered_at, asked_at))

    def arrival(self, offset: int) -> int:
        """A moment by which the record at `offset` was there."""
        later = (sighting for sighting in self._sightings if sighting.end > offset)
        return next(later, self._sightings[-1]).first_seen

    def read_up_to(self, position: int) -> None:
        while self._sightings and self._sightings[0].end <= position:
            self.checked = max(self.checked, self._sightings.popleft().last_seen)
