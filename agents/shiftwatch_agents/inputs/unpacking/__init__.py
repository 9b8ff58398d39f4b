"""Takes records apart as a monitor's `format`, `each`, `pattern` and `line` say.

Each step makes columns from the columns below it, and does not know whether those came from a topic
or from a file.
"""

from collections.abc import Callable, Mapping, Sequence

import numpy as np

from shiftwatch_agents.engine.columns.unpacking import (
    CONNECT_FORMATS,
    OTLP_FORMATS,
    OTLP_METRICS,
    Unpacking,
)
from shiftwatch_agents.inputs.unpacking.connect import Connect
from shiftwatch_agents.inputs.unpacking.each import Each
from shiftwatch_agents.inputs.unpacking.lines import Lines
from shiftwatch_agents.inputs.unpacking.otlp import Otlp
from shiftwatch_agents.inputs.unpacking.otlp_metrics import OtlpMetrics
from shiftwatch_agents.inputs.unpacking.step import HEADERS, RAW, Columns, Step, Unpacked

__all__ = ["HEADERS", "RAW", "Columns", "Unpacked", "Unpacker", "notes_at"]


class Unpacker:
    """Gives `fields` from the columns named in `sources`."""

    def __init__(self, unpacking: Unpacking, fields: Sequence[str]) -> None:
        self._headers = [name for name in fields if name.startswith(HEADERS)]
        self._steps: list[tuple[Step, list[str]]] = []
        wanted = [name for name in fields if name not in self._headers]
        for step in reversed(_steps(unpacking)):
            self._steps.insert(0, (step, wanted))
            wanted = list(dict.fromkeys(step.needs(wanted)))
        self.sources = [*wanted, *self._headers]

    def apply(self, columns: Columns, size: int) -> Unpacked:
        """`columns` have `size` records."""
        found = Unpacked(np.arange(size), columns, {})
        for step, fields in self._steps:
            rows, made, notes = step.apply(found.columns, fields)
            found = Unpacked(found.records[rows], made, notes_at(found.notes, rows) | notes)
        headers = {name: columns[name].take(found.records) for name in self._headers}
        return found._replace(columns={**found.columns, **headers})

    def names(self, read: Callable[[Sequence[str]], Columns]) -> list[str]:
        """The fields to suggest, judging by the few records whose columns `read` gives."""
        *below, (last, _) = self._steps
        columns = read(self.sources)
        for step, fields in below:
            columns = step.apply(columns, fields).columns
        return last.names(columns)


def notes_at(notes: Mapping[int, str], rows: np.ndarray) -> dict[int, str]:
    """The notes of `rows`, by their place among them."""
    if not notes:
        return {}
    return {at: notes[row] for at, row in enumerate(rows.tolist()) if row in notes}


def _steps(unpacking: Unpacking) -> list[Step]:
    steps: list[Step] = []
    if unpacking.format in OTLP_FORMATS:
        steps.append(OtlpMetrics() if unpacking.format == OTLP_METRICS else Otlp(unpacking.format))
    if unpacking.format in CONNECT_FORMATS:
        steps.append(Connect())
    if unpacking.each:
        steps.append(Each(unpacking.each))
    if unpacking.reads_lines:
        steps.append(Lines(unpacking))
    return steps
