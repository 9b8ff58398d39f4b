"""`shiftwatch_agents.find_incidents`."""

import json

import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

from shiftwatch import ShiftwatchError
from shiftwatch_agents import find_incidents
from tests.support.outages import payments, run, write_events

EVENTS = payments(range(150, 330))
MONITOR = {"value": "failed", "time": "at", "by": ["bank", "country"]}


def test_each_kind_of_table_gives_what_replay_prints(tmp_path):
    flags = "--value", "failed", "--time", "at", "--by", "bank,country", "--json"
    printed = run("replay", write_events(tmp_path / "events", EVENTS), *flags).stdout
    expected = [json.loads(line) for line in printed.splitlines()]
    assert expected[0]["scopes"] == [{"bank": "east"}]
    frame = (
        pd.DataFrame(EVENTS).astype({"bank": "category"}).assign(odd=[1, "x"] * (len(EVENTS) // 2))
    )
    frame["at"] = pd.to_datetime(frame["at"], unit="s", utc=True).dt.tz_convert("Asia/Tokyo")
    for table in (frame.set_index("at")[::-1], pl.DataFrame(EVENTS), pa.Table.from_pylist(EVENTS)):
        assert find_incidents(table, **MONITOR) == expected
    as_in_a_config = {"kind": "rate", "incidents": {"by": ("bank", "country")}}
    assert find_incidents(frame, value="failed", time="at", **as_in_a_config) == expected


def test_skipped_rows_and_too_short_a_table_are_warned_of():
    frame = pd.DataFrame({"at": [60, 61, 62, 63], "ms": [1.5, "n/a", 2, 3]})
    with pytest.warns(UserWarning, match="(?s)row 2: 'ms' is 'n/a'.*before it has learnt"):
        assert find_incidents(frame, kind="level", value="ms", time="at") == []


@pytest.mark.parametrize(
    ("table", "settings", "message"),
    [
        (EVENTS[:9], {"value": "faild"}, "no column 'faild'. Did you mean 'failed'?"),
        (EVENTS[:9], {"time": None}, "Name it with `time`. Its columns: 'key', 'at'"),
        (EVENTS[:9], {"macth": 1}, "There is no setting 'macth'. Did you mean 'match'?"),
        (EVENTS[:9], {"bucket": 5}, "`bucket` must be a span of time"),
        (EVENTS[:9], {"value": "bank", "kind": "level"}, "No row of the table can be used"),
        ([], {}, "The table has no rows"),
        ("events.csv", {}, "Cannot read this str"),
    ],
)
def test_a_mistake_is_named(table, settings, message):
    with pytest.raises(ShiftwatchError) as raised:
        find_incidents(
            pd.DataFrame(table) if isinstance(table, list) else table, **MONITOR | settings
        )
    assert message in str(raised.value)
