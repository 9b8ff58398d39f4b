"""The time of each row, from one column or from a date and a time of day."""

from collections.abc import Sequence
from datetime import UTC, datetime, timedelta, tzinfo

import numpy as np
import pyarrow as pa

from shiftwatch.internal import InvalidInput
from shiftwatch_agents.engine.columns.arrow import from_arrow
from shiftwatch_agents.engine.columns.dates import Dates, Moments
from shiftwatch_agents.engine.columns.numbers import read_numbers
from shiftwatch_agents.engine.columns.operations import emptied, glued, translated
from shiftwatch_agents.engine.columns.strings import StringColumn
from shiftwatch_agents.engine.columns.times import EARLIEST, LATEST, NO_TIME, SECOND, read_times
from shiftwatch_agents.inputs.files.cells import tidied, without_markers
from shiftwatch_agents.inputs.files.settings import quoted
from shiftwatch_agents.inputs.files.table import Rows, Table

ORDERS = ("dmy", "mdy", "ymd")
NUMBERINGS = ("epoch", "excel")

_EPOCH, _MICROSECOND = datetime(1970, 1, 1), timedelta(microseconds=1)
_DAY, _MINUTE = 86_400 * SECOND, 60 * SECOND
_EXCEL_EPOCH = 25_569  # 1970-01-01, as a spreadsheet counts days


class TimeReader:
    def __init__(self, table: Table, names: Sequence[str]) -> None:
        self._table, self.names = table, list(names)
        self.label = " ".join(names)
        self._format, self._zone = table.settings.time_format, table.settings.timezone
        self._order = self._format if self._format in ORDERS else None
        self._numbering = self._format if self._format in NUMBERINGS else None

    def texts(self, rows: Rows) -> StringColumn:
        markers = self._table.settings.missing
        first, *others = (without_markers(tidied(rows.columns[n]), markers) for n in self.names)
        if not others:
            return first
        joined = glued([first, *(part for texts in others for part in (b" ", texts))], len(rows))
        return emptied(joined, np.any([each.lengths == 0 for each in (first, *others)], axis=0))

    def read(self, texts: StringColumn) -> tuple[np.ndarray, bool]:
        """The times, and whether the engine would read the same from `texts`."""
        if self._format and "%" in self._format:
            return self._in_utc(_by_pattern(texts, self._format)), False
        if self._numbering is None and texts.lengths.any():
            self._numbering = self._find_numbering(texts)
        if self._numbering == "excel":
            return self._in_utc(_from_days(texts)), False
        times = np.full(len(texts), NO_TIME) if self._numbering == "date" else read_times(texts)
        spelled = np.isnan(read_numbers(texts)) if self._zone else np.zeros(len(texts), np.bool_)
        others = np.flatnonzero((spelled | (times == NO_TIME)) & (texts.lengths > 0))
        if not len(others):
            return times, True
        dates = Dates(texts.take(others))
        if self._order is None and dates.needs_order.any():
            self._order = self._find_order()
        times[others] = self._in_utc(dates.moments(self._order or "dmy"))
        return times, False

    def _in_utc(self, moments: Moments) -> np.ndarray:
        times = moments.times
        if self._zone:
            local = np.flatnonzero(~moments.has_zone & (times >= EARLIEST) & (times <= LATEST))
            times[local] -= _offsets(times[local], self._zone)
        return np.where((times >= EARLIEST) & (times <= LATEST), times, NO_TIME)

    def _find_numbering(self, texts: StringColumn) -> str:
        """What a bare number means: 2024 and 20240131 are hardly seconds since 1970."""
        texts = texts.take(np.flatnonzero(texts.lengths))
        numbers = read_numbers(translated(texts, b",", b"."))
        bare = np.flatnonzero(~np.isnan(numbers))
        if 2 * len(bare) < len(texts):
            return "epoch"
        texts, example = texts.take(bare), quoted(texts.take(bare[:1]).to_strings()[0])
        dates = Dates(texts)
        years = np.where(dates.moments("dmy").times == NO_TIME, 0, dates.parts["year"])
        if np.mean((years >= 1500) & (years <= 2100)) > 0.9:
            note = f"Times such as {example} were read as dates; see --time-format."
            self._table.settings.note("numbering", note)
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
                return "dmy" if day_first > month_first else "mdy"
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


def _by_pattern(texts: StringColumn, pattern: str) -> Moments:
    codes, spellings = texts.distinct()
    times, has_zone = np.full(len(spellings), NO_TIME), np.zeros(len(spellings), np.bool_)
    for code, spelling in enumerate(spellings):
        try:
            moment = datetime.strptime(spelling, pattern)
        except ValueError:
            continue
        has_zone[code] = moment.tzinfo is not None
        times[code] = (moment - _EPOCH.replace(tzinfo=moment.tzinfo and UTC)) // _MICROSECOND
    return Moments(times[codes], has_zone[codes])


def _from_days(texts: StringColumn) -> Moments:
    days = read_numbers(translated(texts, b",", b"."))
    usable = (days > 60) & (days < 3e6)  # spreadsheets miscount before March 1900
    seconds = np.rint(np.where(usable, days - _EXCEL_EPOCH, 0) * 86_400).astype(np.int64)
    return Moments(np.where(usable, seconds * SECOND, NO_TIME), np.zeros(len(texts), np.bool_))


def _offsets(local: np.ndarray, zone: tzinfo) -> np.ndarray:
    """From UTC, of local times. When clocks go back, an hour comes twice: file order tells."""
    minutes, codes = np.unique(local // _MINUTE, return_inverse=True)
    clocks = [_EPOCH + timedelta(minutes=minute) for minute in minutes.tolist()]
    earlier, later = (
        np.array([(zone.utcoffset(c.replace(fold=fold)) or timedelta()) // _MICROSECOND
                  for c in clocks], np.int64)[codes]
        for fold in (0, 1)
    )  # fmt: skip
    twice = np.flatnonzero(earlier > later)
    for day in np.unique(local[twice] // _DAY):
        rows = twice[local[twice] // _DAY == day]
        steps_back = np.flatnonzero(np.diff(local[rows]) < 0)
        if len(steps_back) == 1:
            earlier[rows[steps_back[0] + 1 :]] = later[rows[0]]
        elif len(rows) % 2 == 0 and np.ptp(local[rows]) == 0:  # readings by the hour
            earlier[rows[len(rows) // 2 :]] = later[rows[0]]
    return earlier
