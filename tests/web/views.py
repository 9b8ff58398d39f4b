"""Incidents and problems that a test writes by hand, where a worker would have a tracker."""

import numpy as np

from shiftwatch_agents.engine.incidents.records import (
    Candidate,
    Chart,
    IncidentDetail,
    IncidentStatus,
)
from tests.support.services import incident, rfc3339

NOON = 1_700_049_600  # 2023-11-15 12:00 UTC


class View:
    def __init__(self, monitor, *details, is_learning=False, judged_until=NOON):
        self.monitor, self.held, self.is_learning = monitor, list(details), is_learning
        self.judged_until, self.misdated, self.marks = judged_until, None, []

    def status(self):
        opened = [each.incident for each in self.held if each.incident.state != "resolved"]
        return IncidentStatus(self.monitor, self.is_learning, rfc3339(self.judged_until), opened)

    def details(self):
        return self.held


class Joined:
    def __init__(self, *details):
        self.held = list(details)

    def open(self):
        return [each.problem for each in self.held if each.problem.state != "resolved"]

    def details(self):
        return self.held


def detail(name, state="opened", start=NOON, category=None, **fields):
    """An hour before the fault, and twenty minutes of it; once resolved, twenty more."""
    has_ended = state == "resolved"
    minutes = np.arange(-60, 40 if has_ended else 20)
    noise = np.random.default_rng(0).normal(0, 0.003, len(minutes))
    observed = (np.where((minutes >= 0) & (minutes < 20), 0.3, 0.02) + noise).tolist()
    observed[10:15] = [None] * 5
    flat = [[value] * len(minutes) for value in (0.02, 0.005, 0.04)]
    chart = Chart(((start + 60 * minutes) * 1000).tolist(), observed, *flat, category)
    times = {"started_at": rfc3339(start), "opened_at": rfc3339(start + 120)}
    times["ended_at"] = rfc3339(start + 1200) if has_ended else None
    record = incident(name, state, start + (2400 if has_ended else 120), **times | fields)
    candidates = [
        Candidate(scope, record.observed, record.expected) for scope in (*record.scopes, {})
    ]
    return IncidentDetail(record, chart, candidates)
