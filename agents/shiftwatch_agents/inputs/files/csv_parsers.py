"""Two ways to split CSV into cells: Arrow's, which is quick, and Python's, which counts lines."""

import csv
from collections.abc import Mapping
from typing import Any, NamedTuple

import pyarrow as pa
import pyarrow.csv

from shiftwatch_agents.engine.columns.arrow import from_arrow
from shiftwatch_agents.engine.columns.strings import StringColumn
from shiftwatch_agents.inputs.files.layout import Line
from shiftwatch_agents.inputs.files.text import MAX_ROW_BYTES

_MOST_MISFITS = 1000  # with more, Python's parser is as quick


class Parsed(NamedTuple):
    size: int
    columns: dict[str, StringColumn]
    misfits: dict[int, str]  # rows of another width, by their place among all rows


class Split(NamedTuple):
    rows: list[Line]
    broken: list[tuple[int, str]]
    rest: list[str]
    doubtful: list[int]  # rows of several lines, each of which looks like a row itself


def parse_block(
    block: bytes, separator: str, width: int, places: Mapping[str, int]
) -> Parsed | None:
    misfits: dict[int, str] = {}

    def set_aside(row: Any) -> str:
        misfits[row.number - 1] = row.text
        return "skip" if len(misfits) <= _MOST_MISFITS else "error"

    wanted = list(map(str, set(places.values())))
    try:
        table = pyarrow.csv.read_csv(
            pa.BufferReader(block),
            pyarrow.csv.ReadOptions(
                column_names=list(map(str, range(width))),
                use_threads=False,
                block_size=len(block) + 1,
            ),
            pyarrow.csv.ParseOptions(
                delimiter=separator,
                newlines_in_values=b'"' in block,
                ignore_empty_lines=False,
                invalid_row_handler=set_aside,
            ),
            pyarrow.csv.ConvertOptions(
                include_columns=wanted, column_types=dict.fromkeys(wanted, pa.large_binary())
            ),
        )
    except pa.ArrowInvalid:
        return None
    if not table.num_rows:
        return None
    columns = {name: from_arrow(table[str(place)]) for name, place in places.items()}
    return Parsed(table.num_rows, columns, misfits)


def split_rows(lines: list[str], first: int, separator: str, more: bool = False) -> Split:
    """`first` numbers the first line. If `more` is to come, an open row is left as `rest`."""
    csv.field_size_limit(2 * MAX_ROW_BYTES)
    found, at = Split([], [], [], []), 0
    while at < len(lines):
        start, following = at, map(lines.__getitem__, range(at, len(lines)))
        reader = csv.reader(following, delimiter=separator, skipinitialspace=True, strict=True)
        try:
            for cells in reader:
                found.rows.append((first + at, cells))
                end = start + reader.line_num
                if end > at + 1 and {line.count(separator) + 1 for line in lines[at:end]} == {
                    len(cells)
                }:
                    found.doubtful.append(first + at)
                at = end
        except csv.Error as error:
            if more and "end of data" in str(error):
                return found._replace(rest=lines[at:])
            # Text after a closing quote does no harm, as long as the row ends with its line.
            [cells] = csv.reader([lines[at]], delimiter=separator, skipinitialspace=True)
            if cells[-1].endswith("\n"):
                found.broken.append((first + at, "a quote is not closed"))
            else:
                found.rows.append((first + at, cells))
            at += 1
    return found
