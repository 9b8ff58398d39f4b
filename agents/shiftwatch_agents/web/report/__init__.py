"""`replay --report`: the largest changes of a file and their charts, as one HTML file."""

from shiftwatch_agents.web.report.report import Report

__all__ = ["Report"]
