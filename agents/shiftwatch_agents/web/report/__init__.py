"""`replay --report`: a file's incidents or largest changes, with their charts, as one HTML file."""

from shiftwatch_agents.web.report.incident_report import write_incident_report
from shiftwatch_agents.web.report.report import Report

__all__ = ["Report", "write_incident_report"]
