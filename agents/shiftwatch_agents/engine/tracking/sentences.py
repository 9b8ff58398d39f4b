"""Changes in words, for a person."""

import math
from typing import Any

from shiftwatch import Change
from shiftwatch_agents.engine.columns.times import describe_span
from shiftwatch_agents.engine.kinds import Kind

_MOST_CATEGORIES = 3


def describe_change(
    monitor: str, kind: Kind, key: str, change: Change, is_warning: bool, started_at: str | None
) -> str:
    """The `summary` of a change or a warning."""
    before: Any = change.before
    after: Any = change.after
    since = _moment(started_at) if started_at else f"event {change.start + 1:,}"
    subject = ("Warning: " if is_warning else "") + _subject(monitor, key)
    if not kind.has_categories:
        verb = "rose" if change.direction == "up" else "fell"
        return f"{subject} {verb} {describe_move(kind, before, after)} since {since}."
    moves = ", ".join(
        f"{category} {describe_move(kind, before[category], after[category])}"
        for category in change.moved[:_MOST_CATEGORIES]
    )
    return f"{subject} shifted since {since}: {moves}."


def describe_move(kind: Kind, before: float, after: float) -> str:
    """ "from X to Y", with enough digits to tell the two apart."""
    scale, unit, digits = (100, "%", 2) if kind.is_share else (1, "", 3)
    while True:
        was, now = _number(before * scale, digits), _number(after * scale, digits)
        if was != now or digits > 15:
            return f"from {was}{unit} to {now}{unit}"
        digits += 1


def describe_silence(monitor: str, key: str, last_seen: str, usual_gap: float) -> str:
    """The `summary` of a silence."""
    return (
        f"{_subject(monitor, key)} has had no events since {_moment(last_seen)};"
        f" they came about {describe_span(usual_gap)} apart."
    )


def describe_return(monitor: str, key: str, pause: int) -> str:
    """The `summary` of a return from silence."""
    return f"{_subject(monitor, key)} has events again after {describe_span(pause)}."


def _subject(monitor: str, key: str) -> str:
    return f"{monitor} for {key}" if key else monitor


def _moment(rfc3339: str) -> str:
    return f"{rfc3339[:10]} {rfc3339[11:19]} UTC"


def _number(value: float, digits: int) -> str:
    if not 1e-4 <= abs(value) < 1e15:
        return f"{value:.{digits}g}"
    decimals = max(0, digits - 1 - math.floor(math.log10(abs(value))))
    text = f"{value:,.{decimals}f}"
    return text.rstrip("0").rstrip(".") if decimals else text
