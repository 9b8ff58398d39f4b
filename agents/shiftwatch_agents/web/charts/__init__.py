"""What the page and the report share: the chart, the styles, and the order of what they list."""

from shiftwatch_agents.web.charts.document import document, write_report
from shiftwatch_agents.web.charts.incidents import (
    as_shown,
    current,
    incidents_of,
    problem_as_shown,
    standing,
    urgency,
)

__all__ = [
    "as_shown",
    "current",
    "document",
    "incidents_of",
    "problem_as_shown",
    "standing",
    "urgency",
    "write_report",
]
