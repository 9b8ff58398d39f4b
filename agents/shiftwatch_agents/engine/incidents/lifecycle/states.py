"""The states of one scope in an incident, and the only ways from one to another.

```
      ┌─────────┐
      ▼         │
     BAD ─► CALMING ─► RECOVERED
      │
      └─► NEW_NORMAL            from either: ABANDONED, when its events have stopped
```

An incident is open while one of its scopes is. A scope is *covered* until then: no other scope is
judged by its events, and nothing is learnt from them.
"""

from enum import StrEnum, auto


class State(StrEnum):
    """How a scope of an incident stands."""

    BAD = auto()
    CALMING = auto()
    RECOVERED = auto()
    NEW_NORMAL = auto()
    ABANDONED = auto()


class Event(StrEnum):
    """What a bucket says of it."""

    BAD = auto()  # the evidence since the last bad bucket favours the fault again
    CALM = auto()  # it favours the usual value
    HELD = auto()  # clearly, and for long enough
    REVERSED = auto()  # a clear fault in the other direction has begun
    OVERDUE = auto()  # `new_normal_after` has passed, and no limit is broken
    SILENT = auto()  # as long has passed without events


TRANSITIONS: dict[tuple[State, Event], State] = {
    (State.BAD, Event.BAD): State.BAD,
    (State.BAD, Event.CALM): State.CALMING,
    (State.BAD, Event.HELD): State.RECOVERED,  # after a gap in its events
    (State.BAD, Event.REVERSED): State.RECOVERED,
    (State.BAD, Event.OVERDUE): State.NEW_NORMAL,
    (State.BAD, Event.SILENT): State.ABANDONED,
    (State.CALMING, Event.BAD): State.BAD,
    (State.CALMING, Event.CALM): State.CALMING,
    (State.CALMING, Event.HELD): State.RECOVERED,
    (State.CALMING, Event.REVERSED): State.RECOVERED,
    (State.CALMING, Event.OVERDUE): State.NEW_NORMAL,
    (State.CALMING, Event.SILENT): State.ABANDONED,
}

OPEN = frozenset({State.BAD, State.CALMING})


def outcome_of(states: list[State]) -> State | None:
    """How an incident with scopes in these states has ended. It has recovered only if all have."""
    if OPEN.intersection(states):
        return None
    return next(s for s in (State.NEW_NORMAL, State.ABANDONED, State.RECOVERED) if s in states)
