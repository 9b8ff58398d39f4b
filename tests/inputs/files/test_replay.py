"""What `shiftwatch replay` prints, and how its flags choose what to track."""

import json
import os
import subprocess
import sys
import time
from datetime import datetime

import pytest

from shiftwatch_agents.inputs.files import progress
from shiftwatch_agents.inputs.files import text as text_files
from tests.inputs.files.samples import (
    FLAGS,
    KEYS,
    ROWS,
    as_csv,
    as_lines,
    as_objects,
    changes,
    refusal,
    replay,
    run,
    write,
)

CLEAN = as_csv()
LINES = CLEAN.splitlines(keepends=True)
CONFIG = """
monitors:
  amounts: {kind: level, value: amount}
  declines: {kind: rate, value: status, match: declined, key: [], time: created_at}
"""


def test_the_table_has_a_line_for_each_change():
    head, *lines = replay(CLEAN, *FLAGS).stdout.splitlines()
    assert head.split() == ["detected", "(UTC)", "started", "event", "key", "change"]
    for line, change in zip(lines, changes(CLEAN), strict=True):
        assert line.startswith(change["detected_at"][:19].replace("T", " "))
        assert line[head.index("key") :].startswith(change["key"]) and "up from 1," in line


def test_without_a_key_all_rows_are_one_series():
    [change] = changes(CLEAN, "--value", "amount")
    assert (change["key"], change["direction"], change["detected_at"]) == ("", "up", None)
    assert 450 < change["events"] < 550


def test_one_column_of_decimal_commas_is_not_two_columns():
    text = "amount\n" + "".join(f"{row[2]}\n" for row in ROWS).replace(".", ",")
    assert changes(text, "--value", "amount") == changes(CLEAN, "--value", "amount") != []


@pytest.mark.parametrize(
    ("cells", "kind"), [("yes no", "rate"), ("0 1 2", "level"), ("a b", "mix")]
)
def test_the_kind_is_told_from_the_values(cells, kind):
    assert f"taken for a {kind}" in replay("it\n" + f"{cells} ".replace(" ", "\n") * 9).stderr


@pytest.mark.parametrize(
    "match",
    [
        ["500"],
        ["500", "503"],
        ["503,500"],
        [">=500"],
        [">200"],
        ["{min: 500}"],
        ["{not_in: [200]}"],
    ],
)
def test_ways_to_say_what_matches(match):
    flags = [part for each in match for part in ("--match", each)]
    found = changes("status\n" + "200\n" * 300 + "500\n" * 300, *flags)
    assert [(change["kind"], change["direction"]) for change in found] == [("rate", "up")]


def test_a_missing_value_can_be_what_matches():
    text = "id,left\n" + "1,517\n" * 300 + "1,NA\n" * 300
    found = changes(text, "--value", "left", "--missing", "NA", "--match", "{exists: false}")
    assert [change["direction"] for change in found] == ["up"]


def test_a_marker_is_still_a_key():
    assert changes(CLEAN, *FLAGS, "--missing", "NA") == changes(CLEAN)


def test_method_and_options_reach_the_tracker():
    assert changes(CLEAN, *FLAGS, "--option", "direction=down") == []
    assert changes(CLEAN, *FLAGS, "--option", "min_change=1e4") == []
    assert changes(CLEAN, *FLAGS, "--method", "mean") == []


def test_ties_stay_in_file_order():
    tied = [[datetime(2024, 1, 2), *row[1:]] for row in ROWS[1:]]
    first = [datetime(2024, 1, 1), *ROWS[0][1:]]
    found = changes(as_csv([*tied, first]))
    assert len(found) >= 3 and found == changes(as_csv([first, *tied]))


def test_file_order_can_be_kept():
    found = changes(as_csv(ROWS[::-1]), *FLAGS, "--keep-order")
    assert {change["direction"] for change in found} == {"down"}


def test_a_config_takes_key_and_time_for_the_records_own(tmp_path):
    flags = ["--config", write(tmp_path, CONFIG), *FLAGS[4:]]
    found = changes(CLEAN, *flags)
    assert {(c["monitor"], c["key"]) for c in found} == {
        ("declines", ""), *(("amounts", key) for key in KEYS),
    }  # fmt: skip
    alone = changes(CLEAN, *flags, "--monitor", "declines")
    assert alone == [change for change in found if change["monitor"] == "declines"]
    assert "Did you mean 'declines'?" in refusal(CLEAN, *flags, "--monitor", "decline")


@pytest.mark.parametrize("block", [1001, text_files.BLOCK_BYTES])
def test_skipped_rows_are_shown_with_line_and_reason(block, monkeypatch):
    monkeypatch.setattr(text_files, "BLOCK_BYTES", block)
    bad = [
        '2024-01-03,007,x,"two\nlines"\n', "\n", "2024-01-03,007\n", "never,007,1,ok\n",
        "2024-01-03,,1,ok\n", "2024-01-03,007,1,234,ok\n", '2024-01-03,"007,1,ok\n',
    ]  # fmt: skip
    text = "".join([*LINES[:100], *bad, *LINES[100:], "2024-01-03,007,NaN,ok\n"])
    said = replay(text, *FLAGS).stderr
    for expected in (
        "Skipped 7 of 907 rows",
        "line 101: 'amount' is 'x', but a level needs a finite number",
        "line 104: the row has 2 cells where the table has 4",
        "line 105: 'created_at' is 'never', but that is no time",
        "line 106: 'shop' is null or empty",
        "line 107: the row has 5 cells",
        "line 108: a quote is not closed",
        "line 910: 'amount' is 'NaN'",
    ):
        assert expected in said
    assert changes(text) == changes(CLEAN)


def test_bad_json_lines_are_skipped_one_by_one():
    deep = '{"amount":' + "[" * 300 + "]" * 300 + "}\n"
    long_key = as_lines([as_objects()[0] | {"shop": "k" * 5000}])
    said = replay(as_lines(as_objects()) + '{"amount": 1\n' + deep + long_key, *FLAGS).stderr
    assert "line 901: the record is not JSON" in said
    assert "line 902: the record is nested more than 256 deep" in said
    assert "line 903: the key is longer than 4096 bytes" in said


def test_a_json_field_may_first_appear_late():
    text = as_lines([{"id": 1}] * 500 + [{"id": 1, "error": "x"}] * 500)
    assert len(changes(text, "--value", "error", "--match", "{exists: true}")) == 1


def test_a_json_name_that_a_worker_would_not_find_is_pointed_out():
    said = replay(as_lines(as_objects()), "--value", "Amount").stderr
    assert "'Amount' was read from 'amount'" in said


def test_other_columns_settle_the_decimal_mark_only_with_fractions():
    assert "decimal marks" in replay("n;other\n1,234;0,5\n", "--value", "n").stderr
    assert "--decimal" in refusal("n;host\n1,234;192.168.100.200\n", "--value", "n")


def test_a_silence_takes_its_place_in_time(tmp_path):
    config = write(tmp_path, "monitors: {m: {kind: rate, value: bad, silence: true}}")
    rows = [f"{1700000000 + n},a,{int(n > 2500)}\n" for n in range(3000)]
    rows += [f"{1700000000 + n},b,0\n" for n in range(1000)]
    flags = ["--config", config, "--key", "k", "--time", "at"]
    found = changes("at,k,bad\n" + "".join(rows), *flags)
    assert [(each["type"], each["key"]) for each in found] == [("silence", "b"), ("change", "a")]
    assert "fell silent" in replay("at,k,bad\n" + "".join(rows), *flags).stdout


def test_no_usable_row_is_an_error():
    said = refusal(CLEAN, "--kind", "level", "--value", "status")
    assert "No row of standard input can be used" in said and "line 2: 'status' is 'ok'" in said


def test_words_that_nearly_match_are_pointed_out():
    flags = ["--value", "status", "--match"]
    said = replay(CLEAN.replace("declined", "Declined", 1), *flags, "declined").stderr
    assert "'Declined' (line" in said and "count as different" in said
    assert "Did you mean 'declined'?" in replay(CLEAN, *flags, "declind").stderr


def test_users_text_stays_text():
    key = "\x1b]0;x\x07\x9b[red]\u202e"
    text = CLEAN.replace("NA", key) + f"2024-01-03,a,{key},ok\n"
    for flags in (FLAGS, [*FLAGS, "--json"], ["--value", key]):
        result = replay(text, *flags, *["--decimal", "point"])
        assert "[red]" in result.output and result.output.replace("\n", "").isprintable()
    assert key in {change["key"] for change in changes(text)}


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (["--key", "shop"], "--value or --config. Its columns: 'created_at', 'shop'"),
        ([*FLAGS, "--match", "1"], "--match is for a rate"),
        (["--value", "status", "--match", "{among: 1}"], "--match: There is no setting 'among'"),
        ([*FLAGS, "--option", "min_change"], "NAME=VALUE"),
        ([*FLAGS, "--method", "autoo"], "Did you mean 'auto'?"),
        ([*FLAGS[:-2], "--option", "false_alarm_every=30d"], "Name that column with --time"),
        ([*FLAGS, "--config", "any.yaml"], "Drop one"),
        ([*FLAGS, "--monitor", "any"], "Give --config"),
        ([*FLAGS, "--timezone", "Europe/Pariss"], "Did you mean 'Europe/Paris'?"),
        ([*FLAGS, "--encoding", "hex"], "There is no encoding"),
        ([*FLAGS, "--time-format", "%Q"], "or a pattern"),
        ([*FLAGS, "--report", "no/such/folder.html"], "folder is missing"),
    ],
)
def test_a_wrong_flag_is_refused_with_the_cause(flags, cause):
    assert cause in refusal(CLEAN, *flags)


def test_a_missing_file_is_refused_with_the_cause(tmp_path):
    assert "No such file" in run("replay", tmp_path / "absent.csv", *FLAGS).stderr
    assert "Is a directory" in run("replay", tmp_path, *FLAGS).stderr


def test_the_report_is_written_also_after_a_sort(tmp_path):
    report = tmp_path / "report.html"
    assert replay(as_csv(ROWS[::-1]), *FLAGS, "--report", report).exit_code == 0
    assert "007" in report.read_text(encoding="utf-8")
    data = write(tmp_path, CLEAN)
    assert "would overwrite" in run("replay", data, *FLAGS, "--report", data).stderr


def test_a_real_pipe_in_an_ascii_locale_and_another_zone():
    command = [sys.executable, "-m", "shiftwatch_agents", "replay", "-", *FLAGS, "--json"]
    odd = {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0", "TZ": "Asia/Tokyo"}
    done = subprocess.run(command, input=CLEAN.encode(), capture_output=True, env=os.environ | odd)
    assert [json.loads(line) for line in done.stdout.splitlines()] == changes(CLEAN)


@pytest.mark.parametrize("is_terminal", [True, False])
def test_long_work_shows_progress(is_terminal, capsys, monkeypatch):
    monkeypatch.setattr(progress, "_QUIET_SECONDS", 0)
    monkeypatch.setattr(progress, "_SECONDS_BETWEEN_LINES", 0.01)
    monkeypatch.setattr(sys.stderr, "isatty", lambda: is_terminal)
    monkeypatch.setenv("TERM", "xterm")
    asked = []
    with progress.showing_progress(lambda: asked.append(1) or (0.42, "7 rows")):
        while not asked:
            time.sleep(0.01)
    shown = capsys.readouterr()
    assert "42%" in shown.err and "7 rows" in shown.err and not shown.out
