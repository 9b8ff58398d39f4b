"""A task's states, and the only ways from one to another.

```
FENCING ─► RESTORING ─► RESTORED ─► REREADING ─► REREAD ─► RUNNING ◄─► COMMITTING
```

A task fetches in four states only. In all others its trackers stand still, so they can be saved
piece by piece. When Kafka has no record at its position, it leaves the fetching state for a
`RESETTING` one, in which it looks for the nearest offset.
"""

from enum import Enum, auto


class State(Enum):
    """What a task is doing."""

    FENCING = auto()  # shutting out the former owner
    RESTORING = auto()  # reading the changelog
    RESETTING_CHANGELOG = auto()
    RESTORED = auto()
    REREADING = auto()  # from the checkpoint offset to the output offset, publishing nothing
    RESETTING_REREAD = auto()
    REREAD = auto()
    RUNNING = auto()
    COMMITTING = auto()  # outputs, while it reads on
    RESETTING = auto()
    CHECKPOINTING = auto()
    CLOSED = auto()


class Event(Enum):
    """What moves a task to another state."""

    READ = auto()
    CAUGHT_UP = auto()
    OUT_OF_RANGE = auto()
    COMMIT = auto()
    COMMITTED = auto()
    CHECKPOINT = auto()
    CLOSE = auto()


TRANSITIONS: dict[tuple[State, Event], State] = {
    (State.FENCING, Event.READ): State.RESTORING,
    (State.RESTORING, Event.CAUGHT_UP): State.RESTORED,
    (State.RESTORING, Event.OUT_OF_RANGE): State.RESETTING_CHANGELOG,
    (State.RESETTING_CHANGELOG, Event.READ): State.RESTORING,
    (State.RESTORED, Event.READ): State.REREADING,
    (State.REREADING, Event.CAUGHT_UP): State.REREAD,
    (State.REREADING, Event.OUT_OF_RANGE): State.RESETTING_REREAD,
    (State.RESETTING_REREAD, Event.READ): State.REREADING,
    (State.REREAD, Event.READ): State.RUNNING,
    (State.RUNNING, Event.COMMIT): State.COMMITTING,
    (State.RUNNING, Event.CHECKPOINT): State.CHECKPOINTING,
    (State.RUNNING, Event.OUT_OF_RANGE): State.RESETTING,
    (State.COMMITTING, Event.COMMITTED): State.RUNNING,
    (State.COMMITTING, Event.OUT_OF_RANGE): State.RESETTING,
    (State.RESETTING, Event.COMMITTED): State.RESETTING,
    (State.RESETTING, Event.CHECKPOINT): State.CHECKPOINTING,
    (State.CHECKPOINTING, Event.READ): State.RUNNING,
    **{(state, Event.CLOSE): State.CLOSED for state in State},
}

FETCHING = frozenset({State.RESTORING, State.REREADING, State.RUNNING, State.COMMITTING})
WRITING = frozenset({State.COMMITTING, State.CHECKPOINTING})
RECOVERED = frozenset({State.RUNNING, State.RESETTING, *WRITING})
STARTING = frozenset(State) - RECOVERED - {State.CLOSED}
