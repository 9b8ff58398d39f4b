"""How the estimates of some keys moved, for charts. In memory only, and of a fixed size."""

from shiftwatch_agents.engine.monitor import Monitor
from shiftwatch_agents.web.history.names import key_spellings
from shiftwatch_agents.web.history.recorder import History, Line, Recorder, Series

__all__ = ["History", "Line", "Recorder", "Series", "key_spellings", "observe"]

_OF_THIS_WORKER = History()


def observe(monitor: Monitor) -> Recorder:
    """An observer for one `Trackers`. All share one room; a dropped one gives its part back."""
    return _OF_THIS_WORKER.observe(monitor)
