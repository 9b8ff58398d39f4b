"""What CSV files and sheets share: rows of cells under a header."""

import re
from collections.abc import Iterable, Sequence

import numpy as np

from shiftwatch.internal import InvalidInput
from shiftwatch_agents.engine.columns.strings import StringColumn
from shiftwatch_agents.engine.phrases import counted, quoted
from shiftwatch_agents.inputs.files.layout import Layout, Line, first_cell
from shiftwatch_agents.inputs.files.table import Rows, Table

_TOTAL = re.compile(
    r"((grand|sub) ?)?(totals?|totale|totaal|sum|summe|gesamt|итого|合计|合計)\W*", re.IGNORECASE
)


class GridTable(Table):
    """A table whose columns are known by their place."""

    layout: Layout

    def find(self, wanted: str) -> str:
        name = super().find(wanted)
        twins = [n for n, each in enumerate(self.names, 1) if each == f"{name} ({n})"]
        if twins and not wanted.isdecimal():
            raise InvalidInput(
                f"{self.source.name} has {quoted(name)} as column {self.names.index(name) + 1} and"
                f" as column {twins[0]}. Give the number of the one you mean."
            )
        return name

    def rows_of(self, lines: Iterable[Line], names: Sequence[str]) -> Rows:
        """Leaves out empty rows, and reports those of another width than the header."""
        least, width, header = self.layout.least_cells, len(self.names), self.layout.header
        numbers, kept, broken = [], [], []
        for number, cells in lines:
            if not any(cells) or "".join(cells).isspace():
                continue
            if (
                header[1:]
                and cells[0].strip() == header[0]
                and list(map(str.strip, cells)) == header
            ):
                broken.append((number, "the row repeats the header"))
            elif len(cells) < least or "".join(cells[width:]).strip():
                reason = f"the row has {counted(len(cells), 'cell')} where the table has {width}"
                broken.append((number, reason))
            else:
                numbers.append(number)
                kept.append(cells if len(cells) >= width else cells + [""] * width)
        places = {name: self.names.index(name) for name in names}
        columns = {
            name: StringColumn.of([cells[at] for cells in kept]) for name, at in places.items()
        }
        return Rows(np.array(numbers, np.int64), columns, broken)

    def is_total(self, cells: list[str]) -> bool:
        label = first_cell(cells)
        return bool(_TOTAL.fullmatch(label)) and label not in self.layout.labels
