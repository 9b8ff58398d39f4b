"""A task's states, and the only ways from one to another.

```
STANDING_BY ─► FENCING ─► RESTORING ─► RESTORED ─► REREADING ─► REREAD ─► RUNNING ◄─► COMMITTING
```

A task fetches in five states only. When Kafka has no record at its position, or the partition has a
new leader, it leaves the fetching state for a `LOCATING` one, in which it asks what has become of
its position. Ordinary checkpoints are written beside `RUNNING` and `COMMITTING`.
"""

from enum import Enum, auto


class State(Enum):
    """What a task is doing."""

    STANDING_BY = auto()  # following the changelog of a partition that another worker owns
    LOCATING_STANDBY = auto()
    FENCING = auto()  # shutting out the former owner
    RESTORING = auto()  # reading the changelog
    LOCATING_CHANGELOG = auto()
    RESTORED = auto()
    REREADING = auto()  # from the checkpoint offset to the output offset, publishing nothing
    LOCATING_REREAD = auto()
    REREAD = auto()
    RUNNING = auto()
    COMMITTING = auto()  # outputs, while it reads on
    LOCATING = auto()
    STOPPING = auto()  # writing its last checkpoint
    CLOSED = auto()


class Event(Enum):
    """What moves a task to another state."""

    READ = auto()
    CAUGHT_UP = auto()
    DOUBT = auto()  # about its position
    REWIND = auto()  # to the start of a torn checkpoint
    RESUME = auto()  # to read once more the records for which its stage owes something
    TAKE_OVER = auto()
    COMMIT = auto()
    COMMITTED = auto()
    STOP = auto()
    CLOSE = auto()


TRANSITIONS: dict[tuple[State, Event], State] = {
    (State.LOCATING_STANDBY, Event.READ): State.STANDING_BY,
    (State.LOCATING_STANDBY, Event.TAKE_OVER): State.FENCING,
    (State.STANDING_BY, Event.DOUBT): State.LOCATING_STANDBY,
    (State.STANDING_BY, Event.TAKE_OVER): State.FENCING,
    (State.FENCING, Event.READ): State.RESTORING,
    (State.RESTORING, Event.CAUGHT_UP): State.RESTORED,
    (State.RESTORING, Event.DOUBT): State.LOCATING_CHANGELOG,
    (State.LOCATING_CHANGELOG, Event.READ): State.RESTORING,
    (State.RESTORED, Event.READ): State.REREADING,
    (State.REREADING, Event.CAUGHT_UP): State.REREAD,
    (State.REREADING, Event.DOUBT): State.LOCATING_REREAD,
    (State.LOCATING_REREAD, Event.READ): State.REREADING,
    (State.REREAD, Event.REWIND): State.LOCATING_CHANGELOG,
    (State.REREAD, Event.RESUME): State.RESTORED,
    (State.REREAD, Event.READ): State.RUNNING,
    (State.RUNNING, Event.COMMIT): State.COMMITTING,
    (State.RUNNING, Event.DOUBT): State.LOCATING,
    (State.RUNNING, Event.STOP): State.STOPPING,
    (State.COMMITTING, Event.COMMITTED): State.RUNNING,
    (State.COMMITTING, Event.DOUBT): State.LOCATING,
    (State.LOCATING, Event.COMMITTED): State.LOCATING,
    (State.LOCATING, Event.READ): State.RUNNING,
    (State.LOCATING, Event.STOP): State.STOPPING,
    **{(state, Event.CLOSE): State.CLOSED for state in State},
}

STANDBY = frozenset({State.STANDING_BY, State.LOCATING_STANDBY})
FETCHING = frozenset(
    {State.STANDING_BY, State.RESTORING, State.REREADING, State.RUNNING, State.COMMITTING}
)
WRITING = frozenset({State.COMMITTING, State.STOPPING})
RECOVERED = frozenset({State.RUNNING, State.LOCATING, *WRITING})
STARTING = frozenset(State) - RECOVERED - STANDBY - {State.CLOSED}
