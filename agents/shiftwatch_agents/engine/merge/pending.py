"""Event times that wait for every sender to pass them, or to be read to its end."""

from collections.abc import Iterable

from shiftwatch_agents.engine.columns.times import NEVER, NO_TIME

_MOST_PENDING = 1000

# Once all senders are checked at this moment, events up to this time may go.
PendingWatermark = tuple[int, int]


def add_pending(pending: list[PendingWatermark], due: int, latest: int) -> None:
    """Keeps the list sorted and short. Joining two entries only makes the wait longer."""
    pending.append((due, latest))
    pending.sort()
    if len(pending) > _MOST_PENDING:
        pairs = [pending[at : at + 2] for at in range(0, len(pending), 2)]
        pending[:] = [(pair[-1][0], max(time for _, time in pair)) for pair in pairs]


def take_limit(pending: list[PendingWatermark], senders: Iterable[tuple[int, int]]) -> int:
    """The time before which no more events are expected. Drops the entries that it has passed.

    Each sender is the moment at which it was last checked, and the event time that it has reached.
    """
    in_order = sorted(senders)
    limit, slowest, unchecked, still_open = NO_TIME, NEVER, 0, list[PendingWatermark]()
    for due, latest in pending:
        while unchecked < len(in_order) and in_order[unchecked][0] < due:
            slowest, unchecked = min(slowest, in_order[unchecked][1]), unchecked + 1
        limit = max(limit, min(slowest, latest + 1))
        if latest >= slowest:
            still_open.append((due, latest))
    pending[:] = still_open
    return limit
