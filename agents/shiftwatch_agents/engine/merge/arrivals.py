"""When a partition's records were there, as far as its reader can tell."""

from collections import deque
from typing import NamedTuple

_MOST_SIGHTINGS = 1000


class _Sighting(NamedTuple):
    end: int
    at: int


class Arrivals:
    """A backlog arrived when its end was first seen, so only its first records have to wait.

    A record arrives once it can be read, but a partition is not checked before the transactions
    that were open in it have ended. So one transaction's records never overtake each other.
    """

    def __init__(self) -> None:
        self.checked = 0  # all that the partition held at this moment has been read
        self._readable: deque[_Sighting] = deque()  # each at its first moment
        self._written: deque[_Sighting] = deque()  # each at its last
        self._answered_at = 0

    @property
    def has_backlog(self) -> bool:
        """Whether records were seen that are still unread."""
        return bool(self._readable)

    def sight(self, readable: int, written: int, asked_at: int, answered_at: int) -> None:
        """Notes where a fetch said that the partition ends."""
        self._answered_at = max(self._answered_at, answered_at)
        while self._readable and self._readable[-1].end > readable:  # Kafka has lost records
            self._readable.pop()
        if not self._readable or readable > self._readable[-1].end:
            _append(self._readable, _Sighting(readable, answered_at))
        while self._written and self._written[-1].end >= written:
            self._written.pop()
        _append(self._written, _Sighting(written, asked_at))

    def arrival(self, offset: int) -> int:
        """A moment by which the record at `offset` could be read."""
        # A broker notes the end before it reads, so its answer may hold records beyond that.
        return next((each.at for each in self._readable if each.end > offset), self._answered_at)

    def read_up_to(self, position: int) -> None:
        """Notes that all records before `position` have been read."""
        while self._readable and self._readable[0].end <= position:
            self._readable.popleft()
        while self._written and self._written[0].end <= position:
            self.checked = max(self.checked, self._written.popleft().at)


def _append(sightings: deque[_Sighting], sighting: _Sighting) -> None:
    if len(sightings) == _MOST_SIGHTINGS:
        sightings.pop()  # the new one stands for both, which only makes the merge wait longer
    sightings.append(sighting)
