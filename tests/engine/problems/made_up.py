"""Records of incidents that are written by hand, and the problems that they give."""

import hashlib

import msgspec

from shiftwatch_agents.engine.columns.times import SECOND, rfc3339
from shiftwatch_agents.engine.incidents.records import IncidentRecord
from shiftwatch_agents.engine.monitor import Monitor, MonitorConfig
from shiftwatch_agents.engine.problems.labels import Labels
from shiftwatch_agents.engine.problems.records import ProblemRecord
from shiftwatch_agents.engine.problems.replaying import join
from shiftwatch_agents.engine.problems.settings import ProblemsConfig, ProblemSettings

KINDS = {"errors": "rate", "latency": "level", "cpu": "level", "requests": "volume"}
MONITORS = [
    Monitor(name, MonitorConfig(topic="in", kind=kind, value="v", key="service", incidents=True))
    for name, kind in KINDS.items()
]


def time(minute):
    return round((1_700_006_400 + 60 * minute) * SECOND)


def incident(monitor, scope, minute=0, factor=10.0, severity="critical", **others):
    """It begins at `minute`, and opens a minute later. `scope` may be just a service."""
    scope = {"service": scope} if isinstance(scope, str) else scope
    opened = rfc3339(time(minute + 1))
    given = {
        "id": hashlib.md5(repr((monitor, scope, minute)).encode()).hexdigest(),
        "monitor": monitor, "kind": KINDS[monitor], "state": "opened",
        "direction": "up" if factor > 1 else "down", "scopes": [scope],
        "observed": 0.01 * factor, "expected": 0.01, "keys": 1, "top_keys": [],
        "started_at": rfc3339(time(minute)), "opened_at": opened, "at": opened,
        "ended_at": None, "outcome": None, "summary": "", "severity": severity,
    }  # fmt: skip
    return IncidentRecord(**given | others)


def ended(record, minute, outcome="recovered"):
    at = rfc3339(time(minute))
    return msgspec.structs.replace(record, state="resolved", at=at, ended_at=at, outcome=outcome)


def settings(**section):
    return ProblemSettings(msgspec.convert(section, ProblemsConfig), MONITORS)


def records(incidents, facts=(), **section):
    found, _ = join(settings(**section), Labels(), incidents, facts)
    return [each for each in found if isinstance(each, ProblemRecord)]


def problems(incidents, facts=(), **section):
    """Each one's last record."""
    return list({each.id: each for each in records(incidents, facts, **section)}.values())


def causes(incidents, facts=(), **section):
    """The service that each problem blames."""
    found = problems(incidents, facts, **section)
    return sorted(each.causes[0].scope.get("service", "") for each in found)
