"""What the page and the report share: the chart, the styles, and the order of changes."""

from shiftwatch_agents.web.charts.document import document
from shiftwatch_agents.web.charts.sizes import in_turns, size_of

__all__ = ["document", "in_turns", "size_of"]
