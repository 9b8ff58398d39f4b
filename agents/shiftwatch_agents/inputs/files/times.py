"""The time of each row, from one column or from a date and a time of day."""

from collections.abc import Sequence

import numpy as np
import pyarrow as pa

from shiftwatch.internal import InvalidInput
from shiftwatch_agents.engine.columns.arrow import from_arrow
from shiftwatch_agents.engine.columns.dates import Dates
from shiftwatch_agents.engine.columns.numbers import read_numbers
from shiftwatch_agents.engine.columns.operations import emptied, glued, translated
from shiftwatch_agents.engine.columns.strings import StringColumn, readable
from shiftwatch_agents.engine.columns.times import DAY, NO_TIME, SECOND, read_times
from shiftwatch_agents.engine.columns.written_times import (
    NUMBERINGS,
    TimeStyle,
    read_written_times,
    spelled,
)
from shiftwatch_agents.engine.monitor import Monitor
from shiftwatch_agents.engine.phrases import quoted
from shiftwatch_agents.inputs.files.cells import tidied, without_markers
from shiftwatch_agents.inputs.files.table import Rows, Table


class TimeReader:
    """Settles what only the whole column shows, unless a flag or `monitor` says it."""

    def __init__(self, table: Table, names: Sequence[str], monitor: Monitor | None = None) -> None:
        self._table, self.names = table, list(names)
        self.label = " ".join(names)
        flag, own = table.settings.time_format, monitor.time_style if monitor else TimeStyle()
        zone = table.settings.timezone or own.zone
        self._style = TimeStyle.of(flag, zone) if flag else own._replace(zone=zone)
        said = flag or (monitor and monitor.config.time_format)
        self._knows_numbering = said in NUMBERINGS or (not flag and own.numbering == "date")

    def texts(self, rows: Rows) -> StringColumn:
        markers = self._table.settings.missing
        first, *others = (without_markers(tidied(rows.columns[n]), markers) for n in self.names)
        if not others:
            return first
        joined = glued([first, *(part for texts in others for part in (b" ", texts))], len(rows))
        return emptied(joined, np.any([each.lengths == 0 for each in (first, *others)], axis=0))

    def read(self, texts: StringColumn) -> tuple[np.ndarray, bool]:
        """The times, and whether they were RFC 3339 or counted from 1970."""
        style = self._style
        if not (style.pattern or self._knows_numbering) and texts.lengths.any():
            style = style._replace(numbering=self._find_numbering(texts))
            self._knows_numbering = True
        if not style.pattern and style.numbering != "excel":
            times = read_times(texts)
            if not len(others := spelled(texts, times, style)):
                self._style = style
                return times, True
            if not style.order and Dates(texts.take(others)).needs_order.any():
                style = style._replace(order=self._find_order())
        self._style = style
        return read_written_times(texts, style, _is_second_pass), False

    def _find_numbering(self, texts: StringColumn) -> str:
        """What a bare number means: 2024 and 20240131 are hardly seconds since 1970."""
        texts = texts.take(np.flatnonzero(texts.lengths))
        numbers = read_numbers(translated(texts, b",", b"."))
        bare = np.flatnonzero(~np.isnan(numbers))
        if 2 * len(bare) < len(texts):
            return "epoch"
        texts, example = texts.take(bare), quoted(texts.take(bare[:1]).to_strings()[0])
        if Dates(texts).are_likely():
            note = f"Times such as {example} were read as dates; see --time-format."
            self._table.settings.note("numbering", note, "`time_format: ymd`")
            return "date"
        if numbers[bare].min() >= 20_000 and numbers[bare].max() <= 60_000:
            raise InvalidInput(
                f"{self._table.source.name}: {quoted(self.label)} is {example}, which may count"
                " days, as spreadsheets do, or seconds. Give --time-format excel, or epoch."
            )
        return "epoch"

    def _find_order(self) -> str:
        """Reads ahead until a number above 12 tells the day from the month."""
        table, example, dotted = self._table, "", True
        for rows in table.read(self.names):
            texts = self.texts(rows)
            dates = Dates(texts)
            open_ = np.flatnonzero(dates.needs_order)
            if not len(open_):
                continue
            example = example or (
                f"{table.source.name}, {table.unit} {rows.lines[open_[0]]:,}: {quoted(self.label)}"
                f" is {quoted(texts.take(open_[:1]).to_strings()[0])}"
            )
            first, middle, last = (dates.parts[n][open_] for n in ("first", "middle", "year"))
            day_first, month_first = np.sum(first > 12), np.sum(middle > 12)
            # In 24/01/31 the year may come first; it would then vary less than the last number.
            may_be_ymd = dates.has_short_year[open_].all() and not month_first and last.max() <= 31
            if may_be_ymd and len(np.unique(first)) <= len(np.unique(last)):
                raise InvalidInput(
                    f"{example}, and the dates do not show which number is the year."
                    " Give their order: --time-format dmy, mdy or ymd."
                )
            if min(day_first, month_first) > max(day_first, month_first) / 10:
                raise InvalidInput(
                    f"{example}, but some dates have the day first and others the month."
                    " Correct them, or give --time-format dmy or mdy."
                )
            if day_first or month_first:
                order = "dmy" if day_first > month_first else "mdy"
                if order == "mdy" or not dates.facts["dotted"][open_].all():
                    first_part = "day" if order == "dmy" else "month"
                    note = f"Dates were read with the {first_part} first."
                    table.settings.note("order", note, f"`time_format: {order}`")
                return order
            dotted &= bool(dates.facts["dotted"][open_].all())
        if dotted:
            table.settings.note("order", "Dates with dots were read day first; see --time-format.")
            return "dmy"
        raise InvalidInput(
            f"{example}, and no date shows whether the day or the month comes first."
            " Give their order: --time-format dmy, or --time-format mdy."
        )


def rfc3339_column(times: np.ndarray) -> StringColumn:
    """To the second where that loses nothing. Null where there is no time."""
    known = np.where(times == NO_TIME, 0, times)
    unit, size = next((u, s) for u, s in (("s", SECOND), ("us", 1)) if not (known % s).any())
    stamps = pa.Array.from_buffers(
        pa.timestamp(unit), len(times), [None, pa.py_buffer(known // size)]
    )
    texts = translated(from_arrow(stamps.cast(pa.large_string())), b" ", b"T")
    return emptied(glued([texts, b"Z"], len(times)), times == NO_TIME)


def time_fault(label: str, text: bytes | None) -> str:
    """Why a row has no time."""
    if not text:
        return f"{quoted(label)} is null or empty"
    return f"{quoted(label)} is {quoted(readable(text))}, but that is no time (see --time-format)"


def _is_second_pass(_rows: np.ndarray, first: np.ndarray, _second: np.ndarray) -> np.ndarray:
    """When clocks go back, an hour comes twice: file order tells."""
    found = np.zeros(len(first), np.bool_)
    # One night's rows may lie either side of midnight in UTC.
    starts = np.unique(first)[np.diff(np.unique(first), prepend=NO_TIME) > DAY]
    nights = np.searchsorted(starts, first, "right")
    for night in np.unique(nights):
        rows = np.flatnonzero(nights == night)
        steps_back = np.flatnonzero(np.diff(first[rows]) < 0)
        if len(steps_back) == 1:
            found[rows[steps_back[0] + 1 :]] = True
        elif len(rows) % 2 == 0 and np.ptp(first[rows]) == 0:  # readings by the hour
            found[rows[len(rows) // 2 :]] = True
    return found
