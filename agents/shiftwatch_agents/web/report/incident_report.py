"""`replay --incidents --report`: what was still open at a file's end, and what came before."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

from shiftwatch_agents.engine.incidents.records import IncidentDetail, IncidentRecord, IncidentView
from shiftwatch_agents.engine.problems.records import ProblemDetail
from shiftwatch_agents.web.charts import (
    as_shown,
    current,
    incidents_of,
    problem_as_shown,
    standing,
    urgency,
    write_report,
)

_HERE = Path(__file__).parent
_MOST_LISTED, _MOST_CHARTS = 1000, 200


def write_incident_report(
    path: Path | str,
    title: str,
    views: Mapping[str, IncidentView],
    records: Iterable[IncidentRecord] = (),
    kept: Iterable[IncidentDetail] = (),
    warnings: Sequence[str] = (),
    problems: Iterable[ProblemDetail] = (),
) -> None:
    """A view holds only recent incidents. Older ones come from `records`, with charts if `kept`."""
    held = (detail for view in views.values() for detail in view.details())
    details = {detail.incident.id: detail for detail in (*kept, *held)}
    latest = {each.id: each for each in (*(d.incident for d in details.values()), *records)}
    latest |= {id_: current(each) for id_, each in details.items() if not latest[id_].ended_at}
    incidents = sorted(latest.values(), key=urgency)
    counts = Counter(incident.monitor for incident in incidents)
    data: dict[str, object] = {
        "total": len(incidents),
        "warnings": warnings,
        "monitors": [
            standing(name, view.status()) | {"incidents": counts[name]}
            for name, view in views.items()
        ],
        "problems": [
            problem_as_shown(each, [as_shown(part, None) for part in incidents_of(each)])
            for each in sorted(problems, key=lambda each: urgency(each.problem))
        ],
        "incidents": [
            as_shown(each, details.get(each.id) if place < _MOST_CHARTS else None)
            for place, each in enumerate(incidents[:_MOST_LISTED])
        ],
    }
    write_report(path, title, _HERE / "incident-report.html", data)
