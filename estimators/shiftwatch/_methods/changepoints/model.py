"""What all change-point models share."""

from collections.abc import Mapping
from typing import Any

from shiftwatch._compile import Record, kernel
from shiftwatch._method import Method
from shiftwatch._methods.calibrated import FALSE_ALARM_EVERY, between, budget_position, table

# The events that a segment needs before its first test.
START_UP = 20


@kernel(allocates=False, forceinline=True)
def limit(settings: Record) -> float:
    entry, further = budget_position(settings.false_alarm_every)
    return between(settings.limits, entry, further)


class ChangePointModel(Method):
    options = {"false_alarm_every": FALSE_ALARM_EVERY}
    reporting_options = frozenset(options)

    def settings(self) -> Mapping[str, Any]:
        return {**self.chosen, "limits": table(f"{self.name} {self.calibrated_on()}")}

    def calibrated_on(self) -> str:
        """The kind of stream that its limits were simulated on."""
        return self.kind
