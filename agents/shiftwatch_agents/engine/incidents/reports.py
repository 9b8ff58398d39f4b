"""Turns an incident into its records and its chart."""

import math
from typing import Literal

from shiftwatch_agents.engine.columns.times import rfc3339
from shiftwatch_agents.engine.incidents.incident import Incident, Tally, moved
from shiftwatch_agents.engine.incidents.model import OTHER, Model
from shiftwatch_agents.engine.incidents.records import (
    Chart,
    IncidentDetail,
    IncidentRecord,
    Value,
)
from shiftwatch_agents.engine.incidents.state import COUNT, GAUSSIAN
from shiftwatch_agents.engine.incidents.wording import describe_end, describe_open

_BAND = 2.5  # standard deviations


def value_of(model: Model, mean: float) -> float:
    """A series' value in the user's unit, to seven digits."""
    unit, is_flipped = model.scale
    if unit and not model.rules["is_lone"]:
        mean = unit * math.sinh(min(max(mean, -700), 700))
    return float(f"{1 - mean if is_flipped else mean:.7g}")


def values_of(model: Model, tally: Tally, mix: list[Tally]) -> tuple[Value, Value]:
    """The observed and the expected value."""
    if not model.categories:
        n = tally.n or 1.0
        return value_of(model, tally.x / n), value_of(model, tally.e / n)
    named = zip(model.categories, mix, strict=False)
    kept = {name: each for name, each in named if name != OTHER or each.x > 0}
    seen, usual = (sum(getattr(each, name) for each in kept.values()) or 1.0 for name in "xe")
    return (
        {name: value_of(model, each.x / seen) for name, each in kept.items()},
        {name: value_of(model, each.e / usual) for name, each in kept.items()},
    )


def record_of(model: Model, incident: Incident, bucket: int, end: str | None) -> IncidentRecord:
    """What `bucket` has made of it. `end` says why it is resolved."""
    measure, length = model.measure, model.measure.settings.bucket
    scopes = [model.names[row] for row in incident.scopes]
    observed, expected = values_of(model, incident.lately, incident.mix)
    if end == "recovered":
        observed, expected = values_of(model, incident.worst, incident.worst_mix)
    started, ended = incident.started * length, (bucket + 1) * length
    state: Literal["opened", "updated", "resolved"] = "updated" if incident.record else "opened"
    if end:
        state = "resolved"
        ended = (incident.last_bad + 1) * length if end == "recovered" else ended
        since = (incident.last_event + 1) * length if end == "no_events" else started
        summary = describe_end(measure, scopes, observed, expected, end, ended - since)
    else:
        summary = describe_open(measure, scopes, observed, expected, started, incident.keys)
    is_up = (incident.sign > 0) != model.scale.is_flipped
    return IncidentRecord(
        id=incident.id,
        monitor=measure.name,
        kind=measure.kind.name,
        state=state,
        direction=None if model.categories else "up" if is_up else "down",
        scopes=scopes,
        observed=observed,
        expected=expected,
        keys=incident.keys,
        top_keys=incident.top_keys,
        started_at=_time(started),
        opened_at=_time((incident.opened + 1) * length),
        at=_time((bucket + 1) * length),
        ended_at=_time(ended) if end else None,
        outcome=None if not end else "recovered" if end == "recovered" else "new_normal",
        summary=summary,
    )


def _time(time: int) -> str:
    return rfc3339(time) or ""


def detail_of(model: Model, incident: Incident) -> IncidentDetail:
    """With a break in the chart wherever there were no events."""
    length, family = model.measure.settings.bucket // 1000, model.family
    category = model.categories[incident.channel] if model.categories else None
    chart, previous = Chart([], [], [], [], [], category), None
    for point in incident.points:
        place, tally = point.first // incident.stride, point.tally
        if previous is not None and place > previous + 1:
            chart.times.append((previous + 1) * incident.stride * length)
            for line in (chart.observed, chart.expected, chart.low, chart.high):
                line.append(None)
        previous, reach = place, _BAND * math.sqrt(point.variance)
        if family == GAUSSIAN:
            band = [moved(family, tally.n, tally.e, side * reach) for side in (-1, 1)]
        else:  # square roots of counts vary evenly
            spread = tally.e if family == COUNT else min(tally.e, tally.n - tally.e)
            band = [spread * max(1 + side * reach / 2, 0) ** 2 for side in (-1, 1)]
            if family != COUNT:
                band = [min(e, tally.n) if spread == tally.e else max(tally.n - e, 0) for e in band]
        low, high = sorted(value_of(model, e / tally.n) for e in band)
        chart.times.append(point.first * length)
        chart.observed.append(value_of(model, tally.x / tally.n))
        chart.expected.append(value_of(model, tally.e / tally.n))
        chart.low.append(low)
        chart.high.append(high)
    assert incident.record is not None
    return IncidentDetail(incident.record, chart, incident.candidates)
