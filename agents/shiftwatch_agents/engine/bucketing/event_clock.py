"""How far one stream's event time has come. A bucket never reopens, so it doubts every leap.

Rules:
- The clock is the median of the latest events, and later ones that follow in steps of usual length.
- A leap of over two spans needs the majority of two spans' events, so one host's burst makes none.
- An event that comes no faster than the wall clock goes always counts, whatever is sent beside it.
- A stream that has kept to the wall clock cannot leap beyond it.
"""

import msgspec
import numpy as np

from shiftwatch_agents.engine.columns.times import NO_TIME, SECOND

LATEST_EVENTS, _MOST_REMEMBERED, _FEWEST = 15, 4096, 3
TRUSTED_EVENTS = LATEST_EVENTS // 2 + 1  # fewer may all be wrong
_LONGEST_STEP = 3  # times the longest gap before it
_LONGEST_TRICKLE = 10  # times the median of the latest gaps, for traffic that has thinned out
_FASTEST_PACE = 1.25  # times the wall clock's, which leaves room for uneven delivery
_SHORTEST_SPAN = 60 * SECOND  # agents send what they have gathered about so often

# Producers' clocks may be this fast. A stream that is further ahead has a calendar of its own.
CLOCK_SKEW = 300 * SECOND


class SavedClock(msgspec.Struct, array_like=True, frozen=True):
    """What a sender stores of a clock with each commit."""

    recent: list[int]
    heard: int
    paced: int


class EventClock:
    """The latest times of a partition or a file."""

    def __init__(self, bucket: int = 0) -> None:
        self.time = NO_TIME
        self.heard = 0  # by the wall clock, when the last event arrived
        self._span, self._recent = max(bucket, _SHORTEST_SPAN), np.zeros(0, np.int64)
        self._paced = NO_TIME  # the latest time that came no faster than the wall clock goes
        self._moved = 0  # by the wall clock, when `time` last rose

    @property
    def events(self) -> int:
        """How many it goes by."""
        return len(self._recent)

    def is_sound(self, now: int) -> bool:
        """Whether enough events say that the stream is not ahead of the wall clock."""
        return self.events >= TRUSTED_EVENTS and self.time <= now + CLOCK_SKEW

    def see(self, times: np.ndarray, arrived: int = 0) -> None:
        """Takes the times of the next records. A file has no `arrived`."""
        before, is_sound = self.time, not arrived or self.is_sound(arrived)
        if arrived and is_sound:
            times = _without_leap(times, max(before, arrived))
        if not len(times):
            return
        in_step = before + round(_FASTEST_PACE * (arrived - self._moved))
        paced = int(np.max(times, initial=self._paced, where=times <= in_step))
        self._paced = paced if is_sound else NO_TIME
        self._recent = np.append(self._recent, times[-_MOST_REMEMBERED:])[-_MOST_REMEMBERED:]
        self.heard = arrived
        self._settle()
        if self.time > before:
            self._moved = arrived

    @property
    def last(self) -> int:
        """By the latest few events alone."""
        if self.events < _FEWEST:
            return NO_TIME
        return max(_reached(self._recent[-LATEST_EVENTS:]), self._paced)

    def disorder(self, longest: int) -> int:
        """How far a hundredth of the latest events are behind earlier ones, up to `longest`."""
        if self.events < TRUSTED_EVENTS or self.heard - self.time > longest:
            return 0
        times = self._window()
        times = times[(times <= min(self.time, self.heard)) & (times >= self.time - longest)]
        behind = np.sort(np.maximum.accumulate(times) - times)
        spared = max(len(behind) // 100, _FEWEST)
        return int(behind[-spared]) if len(behind) > spared else 0

    def save(self) -> SavedClock:
        """Enough to go on from."""
        return SavedClock(self._recent[-LATEST_EVENTS:].tolist(), self.heard, self._paced)

    def restore(self, saved: SavedClock) -> None:
        """Takes back what `save` gave."""
        self._recent, self._paced = np.array(saved.recent, np.int64), saved.paced
        self.heard = self._moved = saved.heard
        self._settle()

    def _settle(self) -> None:
        self.time = self.last
        if self.events > LATEST_EVENTS:
            gaps = np.sort(np.diff(np.sort(self._recent[-LATEST_EVENTS:])))
            most = _reached(self._window(), _LONGEST_TRICKLE * int(gaps[len(gaps) // 2]))
            if abs(self.time - most) > 2 * self._span:
                self.time = max(most, self._paced)

    def _window(self) -> np.ndarray:
        """As many of the latest events as two spans usually have."""
        middle = np.partition(self._recent, self.events // 2)[self.events // 2]
        count = np.count_nonzero(np.abs(self._recent - middle) <= self._span)
        return self._recent[-max(int(count), LATEST_EVENTS) :]


def _reached(times: np.ndarray, least_step: int = 0) -> int:
    """From their median, in steps of the usual length."""
    times = np.sort(times)
    middle, gaps = (len(times) - 1) // 2, np.diff(times)
    # The lowest quarter may be from a slow clock.
    usual = gaps[max(min(middle // 2, middle - LATEST_EVENTS // 2), 0) : middle]
    leaps = np.flatnonzero(gaps[middle:] > max(_LONGEST_STEP * usual.max(), least_step))
    return int(times[middle + leaps[0]] if len(leaps) else times[-1])


def _without_leap(times: np.ndarray, start: int) -> np.ndarray:
    """Those up to the first gap after `start` that no fast clock explains."""
    if times.max(initial=start) <= start + CLOCK_SKEW:
        return times
    later = np.sort(np.append(times[times > start], start))
    leaps = np.flatnonzero(np.diff(later) > CLOCK_SKEW)
    return times[times <= later[leaps[0]]] if len(leaps) else times
