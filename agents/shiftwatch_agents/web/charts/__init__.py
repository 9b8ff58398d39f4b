"""What the page and the report share: the chart, the styles, and the order of what they list."""

from shiftwatch_agents.web.charts.document import document
from shiftwatch_agents.web.charts.incidents import (
    as_shown,
    current,
    incidents_of,
    problem_as_shown,
    standing,
    urgency,
)
from shiftwatch_agents.web.charts.sizes import in_turns, size_of

__all__ = [
    "as_shown",
    "current",
    "document",
    "in_turns",
    "incidents_of",
    "problem_as_shown",
    "size_of",
    "standing",
    "urgency",
]
