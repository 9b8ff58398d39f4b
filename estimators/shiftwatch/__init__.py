"""Track a rate, a mix or a level, and learn when it really changes.

>>> import shiftwatch
>>> failures = shiftwatch.tracker("rate", method="mean")
>>> failures.run([0, 0, 1, 0]).changes
[]
>>> shiftwatch.load(failures.to_bytes()).estimate
0.25
"""

from shiftwatch._change import Change
from shiftwatch._errors import ShiftwatchError
from shiftwatch._trace import Trace
from shiftwatch._tracker import Tracker, load, tracker

__all__ = ["Change", "ShiftwatchError", "Trace", "Tracker", "load", "tracker"]
