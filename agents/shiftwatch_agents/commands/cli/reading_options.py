"""The flags that say how to read a file, for every command that reads one."""

import codecs
import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from datetime import datetime, timedelta, timezone, tzinfo
from typing import Any, TypeVar
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError, available_timezones

import click

from shiftwatch.internal import ShiftwatchError, suggestion
from shiftwatch_agents.engine.printable import printable
from shiftwatch_agents.inputs.files.file_types import open_table
from shiftwatch_agents.inputs.files.settings import Settings
from shiftwatch_agents.inputs.files.skipped import Skipped, counted
from shiftwatch_agents.inputs.files.source import open_source
from shiftwatch_agents.inputs.files.table import NoSuchColumn, Table
from shiftwatch_agents.inputs.files.times import NUMBERINGS, ORDERS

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


def _time_format(given: str) -> str:
    if given.lower() in (*ORDERS, *NUMBERINGS):
        return given.lower()
    try:
        if "%" in given:
            datetime.strptime(datetime.now(timezone(timedelta())).strftime(given), given)
            return given
    except (ValueError, re.error):
        pass
    raise click.BadParameter(
        f"Give {', '.join(ORDERS + NUMBERINGS)}, or a pattern such as '%d.%m.%Y %H:%M'."
    )


def _timezone(name: str) -> tzinfo:
    if found := re.fullmatch(r"(?:UTC)?([-+])([01]?\d):?([0-5]\d)?", name):
        offset = timedelta(hours=int(found[2]), minutes=int(found[3] or 0))
        return timezone(-offset if found[1] == "-" else offset)
    try:
        return ZoneInfo(name)
    except (ZoneInfoNotFoundError, ValueError, OSError):
        advice = suggestion(name, available_timezones()) or " Try Europe/Paris, or +01:00."
        raise click.BadParameter(f"There is no time zone {name!r}.{advice}") from None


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
        type=_timezone,
        metavar="ZONE",
        help="The zone of times that name none, such as Europe/Paris.  [default: UTC]",
    ),
    click.option(
        "--time-format",
        type=_time_format,
        metavar="FORMAT",
        help="dmy, mdy or ymd for dates; epoch or excel for numbers; or a strptime pattern.",
    ),
    click.option(
        "--keep-order", is_flag=True, help="Take rows in file order, whatever their time."
    ),
    click.option("--decimal", type=_decimal, metavar="point|comma", help="The decimal mark."),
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
def open_file(file: str, wanted: Sequence[str], **reading: Any) -> Iterator[Table]:
    """Tells on the way out what was assumed about the file, also if that led to an error."""
    settings = Settings(**reading)
    parts = [part.strip() for name in wanted if "," in name for part in name.split(",")]
    try:
        with open_source(file) as source:
            yield open_table(source, settings, [*wanted, *parts])
    finally:
        tell([f"Note: {note}" for note in settings.notes.values()])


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
    if skipped.rows:
        tell([f"Skipped {skipped.rows:,} of {counted(rows, 'row')}:", *skipped.describe()])


def tell(lines: Sequence[str]) -> None:
    for line in lines:
        click.echo(printable(line), err=True)
