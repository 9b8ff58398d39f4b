"""What every format gives: named columns of text, a block of rows at a time."""

import re
import unicodedata
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from shiftwatch.internal import InvalidInput, suggestion
from shiftwatch_agents.engine.columns.json_fields import inside, path_after
from shiftwatch_agents.engine.columns.strings import MISSING, NOT_JSON, StringColumn
from shiftwatch_agents.engine.columns.written_numbers import NumberStyle
from shiftwatch_agents.engine.phrases import quoted
from shiftwatch_agents.inputs.files.settings import Settings
from shiftwatch_agents.inputs.files.source import Source
from shiftwatch_agents.inputs.unpacking import HEADERS, RAW

BLOCK_ROWS = 2**16
RECORD = RAW  # as a column's name: the whole row as a record, where `Table.has_records`

_MOST_NAMES_SHOWN = 30


class NoSuchColumn(InvalidInput):
    pass


@dataclass(frozen=True)
class Rows:
    lines: np.ndarray  # where each row starts, counted from 1
    columns: dict[str, StringColumn]
    broken: list[tuple[int, str]] = field(default_factory=list)  # lines left out, and why
    times: np.ndarray | None = None
    faults: dict[int, str] = field(default_factory=dict)  # by line: why a cell is UNDECODABLE
    styles: dict[str, NumberStyle] = field(default_factory=dict)
    field_times: dict[str, np.ndarray] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.lines)

    def take(self, which: np.ndarray | slice) -> "Rows":
        columns = {name: texts.take(which) for name, texts in self.columns.items()}
        times = None if self.times is None else self.times[which]
        by_field = {name: each[which] for name, each in self.field_times.items()}
        lines = self.lines[which]
        return Rows(lines, columns, self.broken, times, self.faults, self.styles, by_field)


class Table(ABC):
    names: list[str]
    unit = "line"  # what `Rows.lines` counts
    has_records = False  # its rows have types and nesting of their own
    usual_decimal: str | None = "."  # what to assume where the numbers do not tell

    def __init__(self, source: Source, settings: Settings) -> None:
        self.source, self.settings = source, settings

    @abstractmethod
    def read_columns(self, names: Sequence[str]) -> Iterator[Rows]:
        """From the first row, each time it is called."""

    def read(self, names: Sequence[str]) -> Iterator[Rows]:
        """The same, for names that may go on into a column's lists or JSON."""
        places = {name: self._place(name) or (name, "") for name in names}
        for rows in self.read_columns(list(dict.fromkeys(each for each, _ in places.values()))):
            found = {name: inside(rows.columns[top], rest) for name, (top, rest) in places.items()}
            yield replace(rows, columns=found)

    def has(self, name: str) -> bool:
        """Whether any row has that field, which may take a reading of the whole file."""
        found = (rows.columns[name].types for rows in self.read([name]))
        return any(((types != MISSING) & (types < NOT_JSON)).any() for types in found)

    def _place(self, name: str) -> tuple[str, str] | None:
        """The longest column that `name` begins with, and the path inside it."""
        tops = (top for top in self.names if path_after(name, top) is not None)
        top = max(tops, key=len, default=None)
        return None if top is None else (top, path_after(name, top) or "")

    def sample(self, names: Sequence[str]) -> Rows:
        """The first block that has rows."""
        nothing = Rows(np.zeros(0, np.int64), dict.fromkeys(names, StringColumn.blank(0)))
        return next((rows for rows in self.read(names) if len(rows)), nothing)

    def find(self, wanted: str) -> str:
        """The column that a user means: by name, in any case and spacing, or by number."""
        if wanted in self.names:
            return wanted
        alike = [name for name in self.names if folded(name) == folded(wanted)]
        if len(alike) == 1:
            return alike[0]
        if alike:
            raise InvalidInput(
                f"{self.source.name} has several columns like {quoted(wanted)}:"
                f" {', '.join(map(quoted, alike))}. Spell one exactly."
            )
        if is_position(wanted, len(self.names)):
            return self.names[int(wanted) - 1]
        if wanted.startswith(HEADERS):
            return self.find(wanted.removeprefix("$"))
        advice = suggestion(wanted, self.names)
        if place := self._place(wanted):
            if self.has(wanted):
                return wanted
            advice = (
                f" If {quoted(place[0])} is a list, add [0] for its first element, or see --each."
            )
        raise NoSuchColumn(
            f"{self.source.name} has no column {quoted(wanted)}.{advice} {self.describe_columns()}"
        )

    def describe_columns(self) -> str:
        if self.names == numbered(len(self.names)):
            return (
                f"No header was found, so its columns go by number, 1 to {len(self.names)}."
                " If it has one, give its line with --header."
            )
        shown = ", ".join(map(quoted, self.names[:_MOST_NAMES_SHOWN]))
        more = len(self.names) - _MOST_NAMES_SHOWN
        return f"Its columns: {shown}{f', and {more:,} more' if more > 0 else ''}."


def folded(name: str) -> str:
    """The same for "created_at", "Created At" and "createdAt"."""
    return re.sub(r"^#(?=.)|[\s_\-\ufeff]+", "", unicodedata.normalize("NFKC", name).casefold())


def is_position(name: str, width: int) -> bool:
    return bool(re.fullmatch("[1-9][0-9]{0,8}", name)) and int(name) <= width


def numbered(width: int) -> list[str]:
    return [str(number) for number in range(1, width + 1)]
