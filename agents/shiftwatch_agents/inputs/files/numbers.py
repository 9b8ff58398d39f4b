"""Numbers as people write them, such as 1.234,5 or $1,234.50, respelled as 1234.5."""

import re
import unicodedata
from collections import Counter
from collections.abc import Iterable

import numpy as np

from shiftwatch.internal import InvalidInput
from shiftwatch_agents.engine.columns.numbers import read_numbers
from shiftwatch_agents.engine.columns.operations import emptied, holding, respelled, translated
from shiftwatch_agents.engine.columns.strings import UNDECODABLE, StringColumn
from shiftwatch_agents.inputs.files.cells import trimmed
from shiftwatch_agents.inputs.files.settings import quoted
from shiftwatch_agents.inputs.files.table import Table

_SAMPLED = 2000
_WRITTEN = re.compile(
    r"(?P<open>\()?(?P<sign>[-+]?) ?(?P<symbol>(?:[A-Z]{0,2}\$|[€£¥₹₩₽])?) ?(?P<late_sign>-?)"
    r"(?P<digits>[.,]?[0-9](?:[0-9.,'’ ]*[0-9.,])?)(?P<power>[eE][-+]?[0-9]+)?"
    r" ?(?P<unit>[^\s0-9.,()+-]{0,8})(?(open)\)|(?P<last_sign>-?))"
)
# Thousands go in threes; in India, in twos before the last three.
_GROUPED = r"[1-9][0-9]{{0,2}}(?:[{0}'’ ][0-9]{{2,3}})*[{0}'’ ][0-9]{{3}}"
_DIGITS = {
    mark: re.compile(rf"([0-9]*|{_GROUPED.format(other)})(?:[{mark}]([0-9]*))?")
    for mark, other in (".,", ",.")
}
_MARK_NAMES = {".": "point", ",": "comma"}


class NumberReader:
    """Learns a column's decimal mark and unit from the first cells that show them."""

    def __init__(self, table: Table, name: str) -> None:
        self._table, self._name = table, name
        self._mark = table.settings.decimal
        self._unit: str | None = None

    @property
    def is_settled(self) -> bool:
        return self._mark is not None

    def read(self, texts: StringColumn, lines: np.ndarray, faults: dict[int, str]) -> StringColumn:
        """What is no number stays as it is, for the engine to refuse."""
        if self._mark is None:
            self._mark = self._find_mark(texts, lines)
        if self._unit is None and texts.lengths.any():
            self._unit = self._find_unit(texts)
        mark = self._mark or "."
        if mark == "," and not self._table.settings.decimal:
            note = f"Commas in numbers were read as decimal marks, first in {quoted(self._name)}."
            self._table.settings.note("decimal", note)
        swapped = translated(texts, b",.", b".,") if mark == "," else texts
        hard = np.isnan(read_numbers(swapped)) & (texts.lengths > 0)
        if not hard.any():
            return swapped
        swap = str.maketrans(",.", ".,") if mark == "," else {}
        read = respelled(swapped, hard, lambda text: self._plain(text.translate(swap), mark))
        # 1.5 among decimal commas: the engine would take it for a number.
        foreign = hard & ~np.isnan(read_numbers(texts))
        for at in np.flatnonzero(foreign & (read.lengths == texts.lengths)).tolist():
            faults[int(lines[at])] = (
                f"{quoted(self._name)} is {quoted((texts.item(at) or b'').decode())},"
                " but the column has decimal commas (see --decimal)"
            )
        return emptied(read, foreign & (read.lengths == texts.lengths), UNDECODABLE)

    def _plain(self, text: str, mark: str) -> str:
        found = _parts(text)
        if not found or _unit(found) not in ("", self._unit):
            return text
        digits = _DIGITS[mark].fullmatch(found["digits"])
        if not digits:
            return text
        signs = f"{found['sign']}{found['late_sign']}{found['last_sign'] or ''}"
        sign = "-" if found["open"] or "-" in signs else ""
        whole, fraction = re.sub("[^0-9]", "", digits[1]) or "0", digits[2]
        return f"{sign}{whole}{f'.{fraction}' if fraction else ''}{found['power'] or ''}"

    def _find_unit(self, texts: StringColumn) -> str:
        cells = texts.take(np.flatnonzero(texts.lengths)[:_SAMPLED]).to_strings()
        units = Counter(_unit(found) for found in map(_parts, cells) if found)
        unit = max(units, key=units.__getitem__, default="")
        if unit:
            note = f"The numbers in {quoted(self._name)} were read without their {quoted(unit)}."
            self._table.settings.note(f"unit of {self._name}", note)
        return unit

    def _find_mark(self, texts: StringColumn, lines: np.ndarray) -> str | None:
        marked = np.flatnonzero(holding(texts, (texts.data | 2) == ord(".")))  # or ","
        sampled = marked[:: len(marked) // _SAMPLED + 1]
        cells = texts.take(sampled).to_strings()
        unclear = [at for at, cell in enumerate(cells) if len(_possible_marks(cell)) == 2]
        if (mark := _vote(cells)) or not unclear:
            return mark
        table, example = self._table, cells[unclear[0]]
        if table.usual_decimal and not any("," in cells[at] for at in unclear):
            return table.usual_decimal
        others = table.sample(table.names).columns.values()
        firsts = (trimmed(each.take(slice(_SAMPLED // 10))).to_strings() for each in others)
        # Other columns count only with a fraction: 192.168.100.200 says nothing of numbers.
        if mark := _vote(c for column in firsts for c in column if _has_fraction(c)):
            return mark
        for rows in table.read([self._name]):
            if mark := _vote(trimmed(rows.columns[self._name]).distinct()[1]):
                return mark
        raise InvalidInput(
            f"{table.source.name}, {table.unit} {lines[sampled[unclear[0]]]:,}:"
            f" {quoted(self._name)} is {quoted(example)}, and no number shows whether the"
            f" {_MARK_NAMES[',' if ',' in example else '.']} marks decimals or thousands."
            " Give the decimal mark: --decimal point, or --decimal comma."
        )


def is_number(text: str, any_unit: bool = True) -> bool:
    """Without `any_unit`, only currency signs and percent may stand beside it: 12B is a seat."""
    found = _parts(text)
    return bool(found and _possible_marks(text) and (any_unit or found["unit"] in "%$€£¥₹₩₽"))


def _parts(text: str) -> re.Match[str] | None:
    if len(text) > 100:
        return None
    if not text.isascii():
        text = unicodedata.normalize("NFKC", text).replace("\u2212", "-")
    return _WRITTEN.fullmatch(text)


def _unit(found: re.Match[str]) -> str:
    return found["symbol"] + found["unit"]


def _possible_marks(text: str) -> list[str]:
    found = _parts(text)
    return [mark for mark in _DIGITS if found and _DIGITS[mark].fullmatch(found["digits"])]


def _has_fraction(text: str) -> bool:
    return any(mark in text for mark in _possible_marks(text))


def _vote(cells: Iterable[str]) -> str | None:
    votes = Counter(marks[0] for marks in map(_possible_marks, cells) if len(marks) == 1)
    return max(votes, key=votes.__getitem__, default=None)
