"""The flags that say how to read a file, for every command that reads one."""

import codecs
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, TypeVar

import click

from shiftwatch.internal import ShiftwatchError
from shiftwatch_agents.engine.columns.unpacking import FORMATS
from shiftwatch_agents.engine.columns.written_numbers import checked_unit
from shiftwatch_agents.engine.columns.written_times import checked_time_format, zone_named
from shiftwatch_agents.engine.monitor import Monitor
from shiftwatch_agents.engine.phrases import counted
from shiftwatch_agents.engine.printable import printable
from shiftwatch_agents.inputs.files.file_types import open_table
from shiftwatch_agents.inputs.files.settings import Settings
from shiftwatch_agents.inputs.files.skipped import Skipped
from shiftwatch_agents.inputs.files.source import open_source
from shiftwatch_agents.inputs.files.table import NoSuchColumn, Table

T = TypeVar("T")
F = TypeVar("F", bound=Callable[..., Any])

_MARKS = {"point": ".", "comma": ",", "semicolon": ";", "tab": "\t", "\\t": "\t", "space": " "}


def _encoding(name: str) -> str:
    try:
        b"a".decode(name, "replace")
        return codecs.lookup(name).name
    except (LookupError, ValueError):
        raise click.BadParameter(
            f"There is no encoding {name!r}. Try cp1252, cp1251 or gb18030."
        ) from None


def _separator(given: str) -> str:
    mark = _MARKS.get(given, given)
    if len(mark) != 1 or not mark.isascii() or mark in '"\r\n':
        raise click.BadParameter("Give one character, such as ';', or the word tab or space.")
    return mark


def _decimal(given: str) -> str:
    if (mark := _MARKS.get(given, given)) not in (".", ","):
        raise click.BadParameter("Give the word point or comma.")
    return mark


def _checked(read: Callable[[str], T]) -> Callable[[str], T]:
    """A monitor's own check of a setting, for its flag."""

    def convert(given: str) -> T:
        try:
            return read(given)
        except ShiftwatchError as error:
            raise click.BadParameter(str(error)) from None

    return convert


def with_options(*options: Callable[[Any], Any]) -> Callable[[F], F]:
    def decorate(command: F) -> F:
        for option in reversed(options):
            command = option(command)
        return command

    return decorate


reading_options = with_options(
    click.option(
        "--missing",
        multiple=True,
        metavar="MARKER",
        help="What the file writes for a missing value, such as -200 or NA. May be repeated.",
    ),
    click.option(
        "--timezone",
        type=_checked(zone_named),
        metavar="ZONE",
        help="The zone of times that name none, such as Europe/Paris.  [default: UTC]",
    ),
    click.option(
        "--time-format",
        type=_checked(checked_time_format),
        metavar="FORMAT",
        help="dmy, mdy or ymd for dates; epoch or excel for numbers; or a strptime pattern.",
    ),
    click.option(
        "--keep-order", is_flag=True, help="Take rows in file order, whatever their time."
    ),
    click.option("--decimal", type=_decimal, metavar="point|comma", help="The decimal mark."),
    click.option(
        "--unit",
        type=_checked(checked_unit),
        metavar="UNIT",
        help="What values such as 160ms and 2.4s are converted to.  [default: the commonest]",
    ),
    click.option("--format", type=click.Choice(FORMATS), help="What each record or line is."),
    click.option("--each", metavar="FIELD", help="A list, each of whose elements is a row."),
    click.option("--pattern", metavar="REGEX", help="Its named groups are a line's fields."),
    click.option("--line", metavar="FIELD", help="The text that --pattern or --format reads."),
    click.option("--separator", type=_separator, metavar="CHAR", help="What parts the cells."),
    click.option("--encoding", type=_encoding, metavar="NAME", help="Such as cp1252."),
    click.option(
        "--header",
        type=click.IntRange(0, 10_000),
        metavar="LINE",
        help="The line that names the columns; 0 if none does.",
    ),
    click.option("--sheet", metavar="NAME", help="The sheet of a workbook."),
)


@contextmanager
def open_file(
    file: str, wanted: Sequence[str], monitors: Sequence[Monitor] = (), **reading: Any
) -> Iterator[Table]:
    """Tells on the way out what was assumed about the file, also if that led to an error."""
    settings = Settings(**reading)
    parts = [part.strip() for name in wanted if "," in name for part in name.split(",")]
    try:
        with open_source(file) as source:
            yield open_table(source, settings, [*wanted, *parts], [m.unpacking for m in monitors])
    finally:
        tell([f"Note: {note}" for note in settings.notes.values()])


def is_given(flag: object) -> bool:
    """`--header 0` is."""
    return flag not in (None, ()) and flag is not False


def column_list(table: Table, given: Sequence[str]) -> list[str]:
    """A flag may be repeated, or list columns with commas."""
    names = []
    for name in given:
        try:
            if "," in name:
                table.find(name)
            names.append(name)
        except NoSuchColumn:
            names += [part.strip() for part in name.split(",") if part.strip()]
    if "" in names:
        raise ShiftwatchError("A column's name is empty. Check --key and --time.")
    return names


def tell_skipped(skipped: Skipped, rows: int) -> None:
    tell(describe_skipped(skipped, rows))


def describe_skipped(skipped: Skipped, rows: int) -> list[str]:
    if not skipped.rows:
        return []
    heading = f"Skipped {skipped.rows:,} of {counted(rows, skipped.noun)}:"
    return [*map(printable, [heading, *skipped.describe(), *skipped.bunching.describe()])]


def tell(lines: Sequence[str]) -> None:
    for line in lines:
        click.echo(printable(line), err=True)
