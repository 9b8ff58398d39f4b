"""Changes in words, for a person."""

import math
from typing import Any

from shiftwatch import Change
from shiftwatch_agents.engine.times import describe_span

_MOST_CATEGORIES = 3


def describe_change(
    monitor: str, kind: str, key: str, change: Change, is_warning: bool, started_at: str | None
) -> str:
    before: Any = change.before
    after: Any = change.after
    since = _moment(started_at) if started_at else f"event {change.start + 1:,}"
    subject = ("Warning: " if is_warning else "") + _subject(monitor, key)
    if kind != "mix":
        verb = "rose" if change.direction == "up" else "fell"
        return f"{subject} {verb} {describe_move(kind, before, after)} since {since}."
    moves = ", ".join(
        f"{category} {describe_move(kind, before[category], after[category])}"
        for category in change.moved[:_MOST_CATEGORIES]
    )
    return f"{subject} shifted since {since}: {moves}."


def describe_move(kind: str, before: float, after: float) -> str:
    """ "from X to Y", with enough digits to tell the two apart."""
    scale, unit, digits = (1, "", 3) if kind == "level" else (100, "%", 2)
    while True:
        was, now = _number(before * scale, digits), _number(after * scale, digits)
        if was != now or digits > 15:
            return f"from {was}{unit} to {now}{unit}"
        digits += 1


def describe_silence(monitor: str, key: str, last_seen: str, usual_gap: float) -> str:
    return (
        f"{_subject(monitor, key)} has had no events since {_moment(last_seen)};"
        f" they came about {describe_span(usual_gap)} apart."
    )


def describe_return(monitor: str, key: str, pause: int) -> str:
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
