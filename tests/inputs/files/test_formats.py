"""However the same table is written, replay finds the same changes."""

import bz2
import csv
import gzip
import io
import json
import lzma
import unicodedata
import zipfile
from datetime import UTC, datetime, timedelta, timezone

import openpyxl
import pyarrow as pa
import pyarrow.parquet
import pytest

import shiftwatch
from shiftwatch_agents.inputs.files import text as text_files
from tests.inputs.files.samples import (
    FLAGS,
    HEADER,
    KEYS,
    ROWS,
    as_csv,
    as_lines,
    as_objects,
    changes,
    refusal,
    replay,
)

CLEAN, OBJECTS = as_csv(), as_objects()
LINES = CLEAN.splitlines(keepends=True)
COLUMNS = {name: [row[at] for row in ROWS] for at, name in enumerate(HEADER)}
GERMAN = str.maketrans(",.", ".,")


def zipped(**members):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w") as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return buffer.getvalue()


def parquet(**columns):
    pyarrow.parquet.write_table(pa.table(COLUMNS | columns), buffer := io.BytesIO(), 200)
    return buffer.getvalue()


def workbook(**sheets):
    book = openpyxl.Workbook(write_only=True)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(buffer := io.BytesIO())
    return buffer.getvalue()


def in_india(at):
    return at.replace(tzinfo=UTC).astimezone(timezone(timedelta(minutes=330)))


VARIANTS = {
    "gzip": lambda: gzip.compress(CLEAN.encode()),
    "bzip2": lambda: bz2.compress(CLEAN.encode()),
    "xz": lambda: lzma.compress(CLEAN.encode()),
    "zip": lambda: zipped(table=CLEAN),
    "byte order mark": lambda: CLEAN.encode("utf-8-sig"),
    "utf-16": lambda: as_csv(delimiter="\t", lineterminator="\r\n").encode("utf-16"),
    "utf-16 unmarked": lambda: CLEAN.encode("utf-16-be"),
    "cp1252": lambda: CLEAN.encode("cp1252"),
    "loose accents": lambda: unicodedata.normalize("NFD", CLEAN),
    "no-break space": lambda: CLEAN.replace("é Z", "é\xa0Z", 5),
    "old Mac line ends": lambda: CLEAN.replace("\n", "\r"),
    "no last line end": lambda: CLEAN.rstrip(),
    "bars": lambda: as_csv(delimiter="|"),
    "spaces": lambda: as_csv(delimiter=" "),
    "all quoted": lambda: as_csv(quoting=csv.QUOTE_ALL),
    "space after comma": lambda: as_csv(quoting=csv.QUOTE_ALL).replace(",", ", "),
    "trailing separators": lambda: CLEAN.replace("\n", ",,\n") + ",,,,,\n" * 5,
    "declared separator": lambda: "sep=;\n" + as_csv(delimiter=";"),
    "decimal comma": lambda: as_csv(delimiter=";", number=lambda n: str(n).replace(".", ",")),
    "thousands commas": lambda: as_csv(number="{:,}".format),
    "thousands points": lambda: as_csv(number=lambda n: f"{n:,}".translate(GERMAN)),
    "currency": lambda: as_csv(number="${:,.2f}".format),
    "header case": lambda: as_csv(header=["Created At ", " SHOP", "Amount", "Status"]),
    "title": lambda: f"Sales, by shop\n\nShop,all\n{CLEAN}",
    "two header rows": lambda: f"When,Where,What,\n{CLEAN}",
    "empty rows": lambda: "".join([*LINES[:9], "\n", "  \n", ",,,\n", *LINES[9:], "\n"]),
    "row names": lambda: (
        as_csv([], quoting=csv.QUOTE_ALL)
        + "".join(f'"{n}",{row}' for n, row in enumerate(LINES[1:]))
    ),
    "last cells left out": lambda: CLEAN.replace(",ok", ""),
    "header as a comment": lambda: f"# {CLEAN}",
    "long preamble": lambda: "Made by: a, b\n" * 200 + as_csv(ROWS, delimiter=";"),
    "line breaks in cells": lambda: as_csv([[*row[:3], 'a\n"b",\nc'] for row in ROWS]),
    "day first": lambda: as_csv(time=lambda at: f"{at:%d/%m/%Y %H.%M.%S}"),
    "month first": lambda: as_csv(time=lambda at: f"{at.month}/{at.day}/{at:%y %I:%M %p}"),
    "offset": lambda: as_csv(time=lambda at: in_india(at).isoformat()),
    "epoch": lambda: as_csv(time=lambda at: int(in_india(at).timestamp() * 1000)),
    "newest first": lambda: as_csv(ROWS[::-1]),
    "one row late": lambda: as_csv([*ROWS[1:], ROWS[0]]),
    "json lines": lambda: as_lines(OBJECTS),
    "json lines in utf-16": lambda: as_lines(OBJECTS).replace("\n", "\r\n\r\n").encode("utf-16"),
    "json array": lambda: json.dumps(OBJECTS),
    "json array, indented": lambda: json.dumps(
        [each | {"x": '}"\\'} for each in OBJECTS], indent=1
    ),
    "json as jq prints it": lambda: "\n".join(json.dumps(each, indent=2) for each in OBJECTS),
    "json in a wrapper": lambda: json.dumps({"tags": ["a"], "result": {"rows": OBJECTS}}),
    "json columns": lambda: json.dumps(COLUMNS, default=str, indent=1),
    "json columns by row number": lambda: json.dumps(
        {name: dict(enumerate(column)) for name, column in COLUMNS.items()}, default=str
    ),
    "json rows": lambda: json.dumps({"columns": HEADER, "data": ROWS}, default=str),
    "parquet": parquet,
    "parquet, gzipped": lambda: gzip.compress(parquet()),
    "parquet with other types": lambda: parquet(
        created_at=pa.array(COLUMNS["created_at"]).cast(pa.timestamp("ns", "Asia/Tokyo")),
        shop=pa.array(COLUMNS["shop"]).dictionary_encode(),
        amount=pa.array(COLUMNS["amount"], pa.float32()),
    ),
    "xlsx": lambda: workbook(Notes=[["Read me"]], Sales=[["Sales"], [], HEADER, *ROWS]),
}


@pytest.fixture(scope="module")
def expected():
    return changes(CLEAN)


def test_the_clean_file_gives_what_the_library_finds(expected):
    assert {change["key"] for change in expected} == set(KEYS)
    for key in KEYS:
        own = [row for row in ROWS if row[1] == key]
        wanted = shiftwatch.tracker("level").run([row[2] for row in own]).changes
        assert [(c["detected_at"], c["after"]) for c in expected if c["key"] == key] == [
            (f"{own[change.index][0].isoformat()}Z", change.after) for change in wanted
        ]


@pytest.mark.parametrize("variant", VARIANTS)
def test_a_variant_gives_the_same_changes_and_skips_nothing(variant, expected):
    result = replay(VARIANTS[variant](), *FLAGS, "--json")
    assert [json.loads(line) for line in result.stdout.splitlines()] == expected, result.stderr
    assert "in 900 events" in result.stderr and "Skipped" not in result.stderr


@pytest.mark.parametrize(
    "variant",
    [
        "utf-16",
        "cp1252",
        "line breaks in cells",
        "day first",
        "one row late",
        "json array",
        "title",
    ],
)
def test_it_does_not_matter_where_blocks_end(variant, expected, monkeypatch):
    monkeypatch.setattr(text_files, "BLOCK_BYTES", 1001)
    result = replay(VARIANTS[variant](), *FLAGS, "--json")
    assert [json.loads(line) for line in result.stdout.splitlines()] == expected, result.stderr
    assert "in 900 events" in result.stderr and "Skipped" not in result.stderr


def without_names(found):
    return [(change["key"], change["detected_at"], change["after"]) for change in found]


def test_columns_go_by_number_where_there_is_no_header(expected):
    found = changes(as_csv(header=None), "--value", "3", "--key", "2", "--time", "1")
    assert without_names(found) == without_names(expected)


def test_date_and_time_may_be_two_columns(expected):
    flags = [*FLAGS[:-2], "--time", "day", "--time", "clock"]
    header = ["day", "clock", *HEADER[1:]]
    text = as_csv(header=header, time=lambda at: f"{at:%d.%m.%Y@%H:%M}").replace("@", ",")
    rows = [[datetime(*at.timetuple()[:3]), at.time(), *rest] for at, *rest in ROWS]
    for content in (text, workbook(Sales=[header, *rows])):
        assert without_names(changes(content, *flags)) == without_names(expected)


def test_dots_reach_nested_fields(expected):
    flags = ["--value", "paid.amount", *FLAGS[4:]]
    paid = [{"amount": amount} for amount in COLUMNS["amount"]]
    lines = as_lines(each | {"paid": inner} for each, inner in zip(OBJECTS, paid, strict=True))
    for content in (lines, parquet(paid=paid)):
        assert without_names(changes(content, *flags)) == without_names(expected)


def test_a_row_of_totals_is_no_event():
    flags = ["--value", "amount"]
    for content in (f"{CLEAN}Total,,1e9,\n", workbook(S=[HEADER, *ROWS, ["Total", None, 1e9]])):
        said = replay(content, *flags).stderr
        assert "902: the row holds totals" in said and "in 900 events" in said


def test_what_may_be_a_misreading_is_said():
    assert "line 902: the row repeats the header" in replay(CLEAN * 2, "--value", "shop").stderr
    bare_commas = "id,amount\n" + "".join(f"{n},1,{200 + n}\n" for n in range(20))
    assert "3 cells where the table has 2" in refusal(bare_commas, "--value", "amount")
    inches = 'size\tn\n"5\t1\n6\t2\n7"\t3\n'
    assert "A quote on line 2 runs over" in replay(inches, "--value", "n").stderr
    assert "Line 1 was taken for the header" in replay("red\ngreen\nblue\n").stderr


def test_a_sheet_can_be_chosen(expected):
    content = workbook(Old=[HEADER, *ROWS[:5]], New=[HEADER, *ROWS])
    assert "--sheet also takes 'New'" in replay(content, *FLAGS).stderr
    assert changes(content, *FLAGS, "--sheet", "new") == expected
    assert "Did you mean 'New'?" in refusal(content, *FLAGS, "--sheet", "Neww")


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (lambda: "", "is empty"),
        (lambda: LINES[0], "no rows below its header"),
        (lambda: gzip.compress(CLEAN.encode())[:-50], "damaged or cut short"),
        (lambda: parquet()[:-50], "as Parquet"),
        (lambda: workbook(S=[HEADER])[:-50], "damaged or cut short"),
        (lambda: zipped(a=CLEAN, b=CLEAN), "holds 2 files"),
        (lambda: bytes(range(256)) * 9, "is not CSV, TSV, JSON"),
        (lambda: "<!DOCTYPE html><title>Sign in</title>", "is XML or HTML"),
        (lambda: json.dumps(OBJECTS, indent=1)[:-30], "This record never ends"),
        (lambda: '{"rows": [\n1,,2]}', "line 2, column 3: This is not JSON"),
        (lambda: '{"a":' * 5000 + "1" + "}" * 5000, "nested too deep"),
        (lambda: CLEAN + "x" * 17 * 2**20, "line 902: A row may have at most 16 MiB"),
        (lambda: CLEAN.replace("status", "amount"), "as column 3 and as column 4"),
        (lambda: CLEAN.replace("amount", "amounts"), "Did you mean 'amounts'?"),
    ],
)
def test_a_file_that_cannot_be_read_is_refused_with_the_cause(content, cause):
    assert cause in refusal(content())


@pytest.mark.parametrize("as_parquet", [True, False])
def test_paths_reach_into_a_tables_lists_and_json(as_parquet):
    tags = [["é", "error" if n >= 300 else "info"] for n in range(400)]
    notes = [json.dumps({"level": each[1]}) for each in tags]
    if as_parquet:
        pyarrow.parquet.write_table(pa.table({"tags": tags, "note": notes}), buffer := io.BytesIO())
    else:
        rows = [("tags", "note"), *zip(map(json.dumps, tags), notes, strict=True)]
        csv.writer(buffer := io.StringIO()).writerows(rows)
    for value, match in (("tags", "{holds: error}"), ("tags[1]", "error"), ("note.level", "error")):
        [change] = changes(buffer.getvalue(), "--value", value, "--match", match)
        assert change["direction"] == "up"
    assert "800 events" in replay(buffer.getvalue(), "--each", "tags", "--value", "tags").stderr
