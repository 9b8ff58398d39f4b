"""Numbers and times, as people spell them."""

from datetime import datetime
from zoneinfo import ZoneInfo

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from shiftwatch import ShiftwatchError
from shiftwatch_agents.engine.columns.dates import Dates
from shiftwatch_agents.engine.columns.strings import StringColumn
from shiftwatch_agents.engine.columns.times import rfc3339
from shiftwatch_agents.engine.columns.written_numbers import read_written
from shiftwatch_agents.inputs.files import text as text_files
from shiftwatch_agents.inputs.files.cells import without_markers
from shiftwatch_agents.inputs.files.numbers import NumberSettler
from shiftwatch_agents.inputs.files.times import TimeReader
from tests.inputs.files.samples import on_table


def column(cells, separator="\t"):
    return "".join(f'"{cell}"{separator}x\n' for cell in ["it", *cells])


def numbers(folder, cells, separator="\t", **given):
    def read(table):
        settler = NumberSettler(table, "it")
        blocks = ((rows.columns["it"], rows.lines) for rows in table.read(["it"]))
        found = [read_written(texts, settler.style(texts, lines)) for texts, lines in blocks]
        return [None if np.isnan(number) else number for number in np.concatenate(found)]

    return on_table(folder, column(cells, separator), read, ["it"], **given)


def times(folder, cells, **given):
    def read(table):
        reader = TimeReader(table, ["it"])
        found = [reader.read(reader.texts(rows))[0] for rows in table.read(["it"])]
        return [rfc3339(time) for time in np.concatenate(found).tolist()]

    return on_table(folder, column(cells), read, ["it"], **given)


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        (["1,234.5", "1,234", "12,34,567", "7"], [1234.5, 1234, 1234567, 7]),
        (["1.234,5", "1.234", "0,5", "-1,5e3"], [1234.5, 1234, 0.5, -1500]),
        (["1 234,5", "1\u202f234", "1'234"], [1234.5, 1234, 1234]),
        (["1.234.567", "1.234"], [1234567, 1234]),
        (["0,123", "1,234"], [0.123, 1.234]),
        (["1.234", "2.345"], [1.234, 2.345]),
        (["(1.5)", "\u22122", "3-", "１２"], [-1.5, -2, -3, 12]),
        (["$1.50", "-$2", "$-3", "€4", "5"], [1.5, -2, -3, None, 5]),
        (["12 ms", "13ms", "2 s"], [12, 13, 2000]),
        (["1.5", "2.5", "1,5", "1.2.3", "5k", "about 5"], [1.5, 2.5, None, None, None, None]),
        (["1,5", "2,5", "1.5"], [1.5, 2.5, None]),
    ],
)
def test_numbers(tmp_path, cells, expected):
    assert numbers(tmp_path, cells) == expected


@pytest.mark.parametrize(("cell", "separator"), [("1,234", "\t"), ("1.234", ";")])
def test_an_unclear_decimal_mark_is_settled_by_its_flag(tmp_path, cell, separator):
    with pytest.raises(ShiftwatchError, match=f"line 3: 'it' is '{cell}'.*--decimal"):
        numbers(tmp_path, ["5", cell], separator)
    assert numbers(tmp_path, [cell], separator, decimal=cell[1]) == [1.234]
    assert numbers(tmp_path, [cell], separator, decimal=",.".replace(cell[1], "")) == [1234]


def test_what_settles_a_doubt_may_come_much_later(tmp_path, monkeypatch):
    monkeypatch.setattr(text_files, "BLOCK_BYTES", 300)
    assert numbers(tmp_path, ["1,234"] * 200 + ["0,5"])[0] == 1.234
    assert times(tmp_path, ["01/02/2024"] * 200 + ["01/13/2024"])[0] == "2024-01-02T00:00:00Z"


def test_a_marker_stands_for_its_number_in_any_spelling():
    cells = ["-200", "-200,0", "-200.00", "?", "-2000", "-200,000", "??", ""]
    left = without_markers(StringColumn.of(cells), ["-200", "?"]).to_strings()
    assert left == ["", "", "", "", "-2000", "-200,000", "??", ""]


@pytest.mark.parametrize(
    "cell",
    [
        "2024/3/14 17:05", "14.03.2024 17.05.00", "3/14/2024 5:05 PM", "3/14/24 5:05:00p.m.",
        "14-Mar-24 17:05", "14 March 2024, 17:05", "14. März 2024 17:05", "March 14th, 2024 5:05pm",
        "Thu, 14 Mar 2024 18:05:00 +0100", "14/Mar/2024:13:05:00 -0400", "Thu Mar 14 17:05:00 2024",
        "20240314T170500Z", "20240314170500", "2024-03-14 17:05:00,000", "2024-03-14 17:05 UTC",
        "2024年3月14日 17:05", "1710435900", "1710435900000", "1710435900000000",
        "Mar 14, 2024 @ 17:05:00.000", "March 14th 2024, 17:05:00.000", "3/14/2024, 5:05:00.000 PM",
        "March 14, 2024, 18:05:00 (UTC+01:00)", "2024-03-14 17:05:00 (UTC)", "17:05:00 14.03.2024",
        "Thursday, March 14, 2024, at 5:05 PM", "14/3/2024 5:05:00 p. m.", "5:05 PM, 3/14/2024",
        "Mar 14, 2024 6:05:00 PM GMT+1", "03/14/2024 10:05:00.000 -0700",
    ],
)  # fmt: skip
def test_times(tmp_path, cell):
    assert times(tmp_path, [cell]) == ["2024-03-14T17:05:00Z"]


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        (["990 kb/s", "995 kb/s", "1.01 Mb/s", "900 b/s"], [990, 995, 1010, 0.9]),
        (["1 Mb/s", "2 Mb/s", "990 kb/s"], [1, 2, 0.99]),
        (["990 kb", "995 kb", "1.01 Mb"], [990, 995, 1010]),
        (["990 Kib/s", "995 Kib/s", "1 Mib/s"], [990, 995, 1024]),
        (["990kb", "995kb", "1.01mb", "2 kB"], [990, 995, 1010, 2]),
        (["990kb/s", "995kb/s", "1.01mb/s"], [990, 995, 1010]),
        (["1 kB/s", "2 kB/s", "8 kb/s"], [1, 2, 1]),
        (["950", "1.5 K", "1.25 K"], [950, 1500, 1250]),
    ],
)
def test_a_dashboard_changes_its_unit_with_the_value(tmp_path, cells, expected):
    assert numbers(tmp_path, cells) == pytest.approx(expected)


@pytest.mark.parametrize("cell", ["2024", "2024-01", "Jan 2024", "20240101", "1/2024"])
def test_a_year_or_a_month_is_its_first_moment(tmp_path, cell):
    assert times(tmp_path, [cell]) == ["2024-01-01T00:00:00Z"]


@pytest.mark.parametrize(
    "cell",
    [
        "30/02/2024",
        "2024/13/01",
        "14/3/2024 25:00",
        "14/3/2024 13:00 pm",
        "14/3/2024 9:00 EST",
        "x",
    ],
)
def test_what_is_no_time_gives_none(tmp_path, cell):
    assert times(tmp_path, [cell]) == [None]


@pytest.mark.parametrize(
    ("cells", "said", "expected"),
    [
        (["01/02/2024"], "dmy", "2024-02-01T00:00:00Z"),
        (["01/02/2024"], "mdy", "2024-01-02T00:00:00Z"),
        (["24/02/01", "24/02/02"], "ymd", "2024-02-01T00:00:00Z"),
        (["13/01/2024", "01/13/2024"], "dmy", "2024-01-13T00:00:00Z"),
        (["45292.5"], "excel", "2024-01-01T12:00:00Z"),
        (["45292"], "epoch", "1970-01-01T12:34:52Z"),
        (["01/02/2024"], "%d/%m/%Y", "2024-02-01T00:00:00Z"),
    ],
)
def test_an_unclear_time_is_settled_by_its_flag(tmp_path, cells, said, expected):
    with pytest.raises(ShiftwatchError, match=f"'it' is '{cells[0]}'.*--time-format"):
        times(tmp_path, cells)
    assert times(tmp_path, cells, time_format=said)[0] == expected


def test_a_zone_applies_only_to_times_that_name_none(tmp_path):
    cells = ["2024-07-01 12:00", "2024-01-01 12:00", "2024-01-01T12:00:00Z", "1704110400"]
    assert times(tmp_path, cells, timezone=ZoneInfo("Europe/Paris")) == [
        "2024-07-01T10:00:00Z", "2024-01-01T11:00:00Z", *["2024-01-01T12:00:00Z"] * 2,
    ]  # fmt: skip


@pytest.mark.parametrize("clocks", [["00", "30", "00", "30"], ["00", "00"]])
def test_the_hour_that_comes_twice_is_told_by_file_order(tmp_path, clocks):
    cells = [f"2024-10-27 02:{minute}" for minute in clocks]
    found = times(tmp_path, cells, timezone=ZoneInfo("Europe/Paris"))
    assert found == [f"2024-10-27T0{2 * n // len(cells)}:{m}:00Z" for n, m in enumerate(clocks)]


@settings(max_examples=100, derandomize=True, deadline=None)
@given(st.datetimes(datetime(1000, 1, 1), datetime(9999, 12, 30)))
def test_dates_agree_with_the_standard_library(moment):
    cells = [f"{moment:%d/%m/%Y %H:%M:%S.%f}", f"{moment:%b %d, %Y %I:%M:%S.%f %p}"]
    found = Dates(StringColumn.of(cells)).moments("dmy").times.astype("datetime64[us]")
    assert found.tolist() == [moment, moment]
