"""Turns an incident into its records and its chart."""

from typing import Literal

from shiftwatch_agents.engine.columns.times import rfc3339
from shiftwatch_agents.engine.incidents.lifecycle.incident import Incident
from shiftwatch_agents.engine.incidents.lifecycle.states import State
from shiftwatch_agents.engine.incidents.model import Model
from shiftwatch_agents.engine.incidents.records import (
    Chart,
    IncidentDetail,
    IncidentRecord,
    Mark,
    Outcome,
)
from shiftwatch_agents.engine.incidents.records.values import rounded, values_of
from shiftwatch_agents.engine.incidents.records.wording import (
    describe_end,
    describe_limit,
    describe_open,
)
from shiftwatch_agents.engine.incidents.rules import GAUSSIAN, SHARE

_BAND = 2.5  # standard deviations
_OUTCOMES: dict[str, Outcome] = {
    State.RECOVERED: "recovered",
    "not_a_fault": "not_a_fault",
}


def record_of(
    model: Model, incident: Incident, bucket: int, end: State | Mark | None
) -> IncidentRecord:
    """What `bucket` has made of it. `end` says why it is resolved."""
    measure, start_of = model.measure, model.measure.settings.calendar.start_of
    members, has_recovered = incident.members, end == State.RECOVERED
    scopes = [each.scope for each in members if each.is_shown]
    values = values_of(model, incident.worst if has_recovered else incident.lately)
    started, ended = start_of(incident.started), start_of(bucket + 1)
    state: Literal["opened", "updated", "resolved"] = "updated" if incident.record else "opened"
    direction: Literal["up", "down"] = "up" if incident.lead.sign > 0 else "down"
    if end:
        state, since, worded = "resolved", started, values
        if has_recovered:
            ended = start_of(max(each.last_bad for each in members) + 1)
            worded = values_of(model, incident.peak or incident.worst)
        elif end == State.ABANDONED:
            since = start_of(max(each.last_event for each in members) + 1)
        summary = describe_end(measure, scopes, worded, end, ended - since)
    else:
        summary = describe_open(measure, scopes, values, started, incident.keys, incident.rival)
        summary += describe_limit(measure) if incident.is_beyond_limit else ""
    return IncidentRecord(
        id=incident.id,
        monitor=measure.name,
        kind=measure.kind.name,
        state=state,
        direction=None if model.watchlist.categories else direction,
        scopes=scopes,
        observed=values[0],
        expected=values[1],
        keys=incident.keys,
        top_keys=incident.top_keys,
        started_at=_time(started),
        opened_at=_time(start_of(incident.opened + 1)),
        at=_time(start_of(bucket + 1)),
        ended_at=_time(ended) if end else None,
        outcome=_OUTCOMES.get(end, "new_normal") if end else None,
        summary=summary,
        severity=incident.severity,
        reason="limit" if incident.is_beyond_limit else "unusual",
        excess=rounded(incident.excess),
        unit=measure.unit,
        parts=[each.part for each in members if each.is_shown],
    )


def _time(time: int) -> str:
    return rfc3339(time) or ""


def detail_of(model: Model, incident: Incident) -> IncidentDetail:
    """With a break in the chart wherever there were no events."""
    start_of, categories = model.measure.settings.calendar.start_of, model.watchlist.categories
    category = categories[incident.lead.channel] if categories else None
    chart, previous, family = Chart([], [], [], [], [], category), None, model.scale.family
    for point in incident.points:
        place, (seen, usual) = point.first // incident.stride, point.tally.values
        if previous is not None and place > previous + 1:
            chart.times.append(start_of((previous + 1) * incident.stride) // 1000)
            for line in (chart.observed, chart.expected, chart.low, chart.high):
                line.append(None)
        previous, reach = place, _BAND * point.deviation
        low, high = usual - reach, usual + reach
        if family != GAUSSIAN and usual >= 0:
            low, high = max(low, 0.0), min(high, 1.0) if family == SHARE else high
        chart.times.append(start_of(point.first) // 1000)
        for line, value in zip(
            (chart.observed, chart.expected, chart.low, chart.high),
            (seen, usual, low, high),
            strict=True,
        ):
            line.append(rounded(value))
    assert incident.record is not None
    return IncidentDetail(incident.record, chart, incident.candidates)
