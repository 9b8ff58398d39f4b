"""New York's cancelled flights of 2013, by airport and carrier, hourly."""

from collections import Counter
from datetime import datetime
from typing import NamedTuple
from zoneinfo import ZoneInfo

import numpy as np

import shiftwatch
from benchmarks.auto.flights import series
from benchmarks.incidents.traffic import Traffic, histories, monitor_of
from shiftwatch_agents.commands.demo.flights import read_months
from shiftwatch_agents.engine.incidents.records import Scope

WORST_DAYS = 15
_ZONE, _TWO_CARRIERS_DAY = "America/New_York", "2013-04-16"


class Score(NamedTuple):
    incidents: int
    critical: int
    worst_days_open: int  # of WORST_DAYS
    scopes_on_16_april: list[Scope]
    changes: int  # by airport and by carrier together


def score() -> Score:
    flights = [flight for month in read_months() for flight in month]
    by = {name: np.array([getattr(f, name) for f in flights]) for name in ("origin", "carrier")}
    seconds = np.array([datetime.fromisoformat(f.scheduled).timestamp() for f in flights])
    cancelled = np.array([flight.cancelled for flight in flights])
    settings = {"by": list(by), "bucket": "1h", "direction": "up", "timezone": _ZONE}
    records = Traffic(seconds, cancelled, by).run(monitor_of("rate", settings))
    spans = [(_day(each[0].opened_at), _day(each[-1].at), each) for each in histories(records)]

    days = [_day(flight.scheduled) for flight in flights]
    totals, lost = Counter(days), Counter(day for day, c in zip(days, cancelled, strict=True) if c)
    worst = sorted(totals, key=lambda day: -lost[day] / totals[day])[:WORST_DAYS]
    that_day = [each[-1] for first, _, each in spans if first == _TWO_CARRIERS_DAY]
    keys = [values for field in by for values in series(flights, "cancelled", field)]
    return Score(
        len(spans),
        sum(each[-1].severity == "critical" for _, _, each in spans),
        sum(any(first <= day <= last for first, last, _ in spans) for day in worst),
        [scope for record in that_day for scope in record.scopes],
        sum(len(shiftwatch.tracker("rate").run(values).changes) for values in keys),
    )


def _day(time: str) -> str:
    return f"{datetime.fromisoformat(time).astimezone(ZoneInfo(_ZONE)):%Y-%m-%d}"
