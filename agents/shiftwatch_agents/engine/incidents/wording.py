"""Incidents in words, for a person."""

from datetime import UTC, datetime, timedelta

from shiftwatch_agents.engine.columns.times import EARLIEST, LATEST, SECOND, describe_span
from shiftwatch_agents.engine.incidents.records import Scope, Value
from shiftwatch_agents.engine.incidents.sums.measure import Measure
from shiftwatch_agents.engine.tracking.sentences import describe_move

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_DAY = 86_400 * SECOND
_MOST_SCOPES, _MOST_CATEGORIES = 3, 2


def local_time(measure: Measure, time: int) -> datetime:
    """In the monitor's time zone."""
    since = timedelta(microseconds=min(max(time, EARLIEST + _DAY), LATEST - _DAY))
    return (_EPOCH + since).astimezone(measure.settings.timezone)


def describe_open(
    measure: Measure, scopes: list[Scope], observed: Value, expected: Value, started: int, keys: int
) -> str:
    """The summary of an incident that goes on."""
    since = f"{local_time(measure, started):%Y-%m-%d %H:%M %Z}"
    text = f"{_subject(measure, scopes)} {_departure(measure, observed, expected)}, since {since}."
    return f"{text} {keys:,} keys are affected." if keys > 1 else text


def describe_end(
    measure: Measure, scopes: list[Scope], observed: Value, expected: Value, how: str, span: int
) -> str:
    """The summary of an incident that is resolved, with the values that it had while open."""
    subject, lasted = _subject(measure, scopes), describe_span(span)
    departure = _departure(measure, observed, expected)
    if how == "recovered":
        return f"{subject} is back to usual after {lasted}. At its worst it {departure}."
    if how == "no_events":
        return f"{subject} has had no events for {lasted}, so this is closed. It {departure}."
    return f"{subject} {departure}. After {lasted}, that now counts as usual."


def _subject(measure: Measure, scopes: list[Scope]) -> str:
    places = [
        ", ".join(f"{field} {value}" if value else f"no {field}" for field, value in scope.items())
        for scope in scopes[:_MOST_SCOPES]
    ]
    if len(scopes) > _MOST_SCOPES:
        places.append(f"{len(scopes) - _MOST_SCOPES} more")
    return f"{measure.name} for {' and for '.join(places)}" if any(places) else measure.name


def _departure(measure: Measure, observed: Value, expected: Value) -> str:
    if isinstance(observed, dict) and isinstance(expected, dict):
        moves = {name: observed[name] - expected[name] for name in observed}
        extremes = sorted(moves, key=lambda name: -moves[name])
        parts = []
        for name in dict.fromkeys([extremes[0], extremes[-1]]):
            was, now = _numbers(measure, expected[name], observed[name])
            parts.append(f"{name} {now}, against {was} usually")
        return f"shifted: {'; '.join(parts)}"
    assert isinstance(observed, float) and isinstance(expected, float)
    was, now = _numbers(measure, expected, observed)
    if measure.is_volume:
        now += "" if measure.has_amounts else " events"
        now += f" in {describe_span(measure.settings.bucket)}"
    elif quantile := measure.settings.quantile:
        now += f" at p{100 * quantile:g}"
    return f"{'rose' if observed > expected else 'fell'} to {now}, against {was} usually"


def _numbers(measure: Measure, usual: float, now: float) -> list[str]:
    return describe_move(measure.kind, usual, now).removeprefix("from ").split(" to ")
