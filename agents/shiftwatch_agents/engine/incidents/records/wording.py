"""Incidents in words, for a person."""

from shiftwatch_agents.engine.columns.times import describe_span
from shiftwatch_agents.engine.incidents.records import Scope, Value
from shiftwatch_agents.engine.incidents.sums.measure import Measure
from shiftwatch_agents.engine.tracking.sentences import format_pair

Values = tuple[Value, Value]  # the observed and the expected
_MOST_SCOPES = 4


def describe_open(
    measure: Measure,
    scopes: list[Scope],
    values: Values,
    started: int,
    keys: int,
    rival: Scope | None,
) -> str:
    """The summary of an incident that goes on."""
    since = f"{measure.settings.calendar.local_time(started):%Y-%m-%d %H:%M %Z}"
    text = f"{_subject(measure, scopes)} {_departure(measure, *values)}, since {since}."
    text += f" {keys:,} keys are affected." if keys > 1 else ""
    return text + (f" It could as well be {_place(rival)}." if rival else "")


def describe_limit(measure: Measure) -> str:
    """What is added for an incident that has broken the limit."""
    assert measure.settings.limit
    value, side, _ = measure.settings.limit
    limit = format_pair(measure.kind, value, value + abs(value) + 1)[0]
    return f" That is {'above' if side > 0 else 'below'} the limit of {limit}."


def describe_end(measure: Measure, scopes: list[Scope], values: Values, how: str, span: int) -> str:
    """The summary of an incident that is resolved, with the values that it had while open."""
    subject, lasted = _subject(measure, scopes), describe_span(span)
    departure = _departure(measure, *values)
    if how == "recovered":
        return f"{subject} is back to usual after {lasted}. At its worst it {departure}."
    if how == "not_a_fault":
        return f"{subject} was marked as no fault after {lasted}. It {departure}."
    if how == "abandoned":
        return f"{subject} has had no events for {lasted}, so this is closed. It {departure}."
    return f"{subject} has not recovered. It {departure}. After {lasted}, that now counts as usual."


def _place(scope: Scope) -> str:
    return ", ".join(
        f"{field} {value}" if value else f"no {field}" for field, value in scope.items()
    )


def _subject(measure: Measure, scopes: list[Scope]) -> str:
    places = [_place(scope) for scope in scopes[:_MOST_SCOPES]]
    if len(scopes) > _MOST_SCOPES:
        places.append(f"{len(scopes) - _MOST_SCOPES} more")
    return f"{measure.name} for {' and for '.join(places)}" if any(places) else measure.name


def _departure(measure: Measure, observed: Value, expected: Value) -> str:
    if isinstance(observed, dict) and isinstance(expected, dict):
        moves = {name: observed[name] - expected[name] for name in observed}
        extremes = sorted(moves, key=lambda name: -moves[name])
        parts = []
        for name in dict.fromkeys([extremes[0], extremes[-1]]):
            was, now = format_pair(measure.kind, expected[name], observed[name])
            parts.append(f"{name} {now}, against {was} usually")
        return f"shifted: {'; '.join(parts)}"
    assert isinstance(observed, float) and isinstance(expected, float)
    was, now = format_pair(measure.kind, expected, observed)
    if measure.is_volume:
        now += "" if measure.has_amounts else " events"
        now += f" in {describe_span(measure.settings.bucket)}"
    elif quantile := measure.settings.quantile:
        now += f" at p{100 * quantile:g}"
    return f"{'rose' if observed > expected else 'fell'} to {now}, against {was} usually"
