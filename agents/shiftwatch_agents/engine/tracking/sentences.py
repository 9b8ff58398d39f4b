"""Changes in words, for a person."""

import math
from collections.abc import Sequence
from typing import Any

from shiftwatch import Change
from shiftwatch_agents.engine.columns.times import describe_span
from shiftwatch_agents.engine.kinds import Kind
from shiftwatch_agents.engine.phrases import moment

_MOST_CATEGORIES = 3


def describe_change(
    monitor: str, kind: Kind, key: str, change: Change, is_warning: bool, started_at: str | None
) -> str:
    """The `summary` of a change or a warning."""
    before: Any = change.before
    after: Any = change.after
    since = f"{moment(started_at)} UTC" if started_at else f"event {change.start + 1:,}"
    subject = ("Warning: " if is_warning else "") + _subject(monitor, key)
    if not kind.has_categories:
        verb = "rose" if change.direction == "up" else "fell"
        return f"{subject} {verb} {describe_move(kind, before, after)} since {since}."
    return f"{subject} shifted since {since}: {describe_shift(kind, before, after, change.moved)}."


def describe_shift(kind: Kind, before: Any, after: Any, moved: Sequence[object]) -> str:
    """The first few categories of a mix that have `moved`, each with its shares."""
    return ", ".join(
        f"{category} {describe_move(kind, before[category], after[category])}"
        for category in moved[:_MOST_CATEGORIES]
    )


def describe_move(kind: Kind, before: float, after: float) -> str:
    """Such as "from 2.1% to 31%"."""
    return "from {} to {}".format(*format_pair(kind, before, after))


def format_pair(kind: Kind, before: float, after: float) -> tuple[str, str]:
    """With enough digits to tell the two apart."""
    scale, unit, digits = (100, "%", 2) if kind.is_share else (1, "", 3)
    while True:
        was, now = _number(before * scale, digits), _number(after * scale, digits)
        if was != now or digits > 15:
            return was + unit, now + unit
        digits += 1


def describe_silence(monitor: str, key: str, last_seen: str, usual_gap: float) -> str:
    """The `summary` of a silence."""
    return (
        f"{_subject(monitor, key)} has had no events since {moment(last_seen)} UTC;"
        f" they came about {describe_span(usual_gap)} apart."
    )


def describe_return(monitor: str, key: str, pause: int) -> str:
    """The `summary` of a return from silence."""
    return f"{_subject(monitor, key)} has events again after {describe_span(pause)}."


def _subject(monitor: str, key: str) -> str:
    return f"{monitor} for {key}" if key else monitor


def _number(value: float, digits: int) -> str:
    if not 1e-4 <= abs(value) < 1e15:
        return f"{value:.{digits}g}"
    decimals = max(0, digits - 1 - math.floor(math.log10(abs(value))))
    text = f"{value:,.{decimals}f}"
    return text.rstrip("0").rstrip(".") if decimals else text
