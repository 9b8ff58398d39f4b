"""A file and a topic give the same events for the same config."""

import json
import re
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from shiftwatch_agents.engine.columns.strings import StringColumn
from shiftwatch_agents.inputs.decoding import RecordDecoder
from shiftwatch_agents.inputs.inspection import missing_settings
from tests.inputs.files.samples import as_lines, from_file
from tests.support.engine import from_topic, listed, monitor

EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
TIMES = [
    ("%Y-%m-%dT%H:%M:%S", None), ("%Y-%m-%d %H:%M:%S,%f", None), ("%Y-%m-%d %H:%M:%S %z", None),
    ("%d/%b/%Y:%H:%M:%S %z", None), ("%d.%m.%Y %H:%M:%S", None), ("%d/%m/%Y %H:%M:%S", "dmy"),
    ("%m/%d/%y %I:%M:%S %p", "mdy"), ("%Y%m%d%H%M%S", "ymd"), ("%j of %Y, %X", "%j of %Y, %X"),
]  # fmt: skip
NUMBERS = [
    (lambda n: n, {}),
    (lambda n: f"{n:,.1f}", {"decimal": "point"}),
    (lambda n: f"{n:,} €".replace(",", "."), {"decimal": "comma", "unit": "€"}),
    (lambda n: f"{n}ms" if n < 1000 else f"{n // 60_000}m{n % 60_000 / 1000}s", {"unit": "ms"}),
    (lambda n: f"{n / 4} KiB" if n % 2 else f"{n * 256}B", {"unit": "B"}),
]
SHAPES = [
    (lambda e: e, "", {}),
    (lambda e: {"log": json.dumps(e)}, "log.", {}),
    (lambda e: {"tags": [{"key": k, "value": v} for k, v in e.items()]}, "tags.", {}),
    (lambda e: {"items": [0, e]}, "items[-1].", {}),
    (lambda e: {"items": [e]}, "items.", {"each": "items"}),
    (lambda e: [e], "", {"each": "."}),
    (lambda e: {"schema": None, "payload": {"after": e}}, "", {"format": "debezium"}),
    (lambda e: {"m": " ".join(f'{k}="{v}"' for k, v in e.items())}, "",
     {"format": "logfmt", "line": "m"}),
]  # fmt: skip
moments = st.datetimes(datetime(2001, 4, 1), datetime(2001, 9, 1)).map(
    lambda moment: moment.replace(microsecond=0)
)
rows = st.lists(
    st.tuples(st.sampled_from("abé"), st.integers(0, 10**6), moments), min_size=2, max_size=6
)


@settings(derandomize=True, deadline=None, max_examples=80, database=None)
@given(
    rows,
    st.sampled_from(TIMES),
    st.sampled_from(NUMBERS),
    st.sampled_from(SHAPES),
    st.sampled_from([None, "Asia/Kolkata"]),
    st.sampled_from([None, "", "n/a", "12 parsecs", "1.2.3"]),
)
def test_both_give_the_events_that_were_written(
    tmp_path_factory, rows, time, number, shape, zone, junk
):
    (spelling, time_format), (spell, style), (wrap, at, unpacking) = time, number, shape
    rows = [
        (key, size, moment.replace(tzinfo=ZoneInfo(zone or "UTC"))) for key, size, moment in rows
    ]
    events = [
        {"k": key, "v": spell(size), "at": f"{moment:{spelling}}"} for key, size, moment in rows
    ]
    records = [wrap(each) for each in [*events, events[0] | {"v": junk}, events[0] | {"at": junk}]]
    fields = {"value": f"{at}v", "key": f"{at}k", "time": f"{at}at"}
    watching = monitor(
        kind="level", **fields, **style, **unpacking, time_format=time_format, timezone=zone
    )
    scale = 256 if style.get("unit") == "B" else 1
    expected = [(k, n * scale, (t - EPOCH) // timedelta(microseconds=1)) for k, n, t in rows]
    [found] = from_topic([watching], records)
    assert listed(found) == expected and len(found.rejections) == 2
    assert from_file(tmp_path_factory.getbasetemp(), as_lines(records), [watching])[0] == [expected]


@pytest.mark.parametrize(
    ("field", "cells", "setting"),
    [
        ("v", ["160.2ms", "2.4s", "90ms"], ("unit", "ms")),
        ("v", ["1.234,5", "1.234", "1,234"], ("decimal", "comma")),
        ("v", ["1,234.5", "1,234"], ("decimal", "point")),
        ("at", ["13/01/2024", "01/02/2024"], ("time_format", "dmy")),
        ("at", ["01/13/2024", "01/14/2024"], ("time_format", "mdy")),
        ("at", ["20240113", "20240114"], ("time_format", "ymd")),
    ],
)
def test_what_only_many_records_settle_is_a_setting_to_add(tmp_path, field, cells, setting):
    records = [{"v": 1, "at": 1_700_000_000, field: cell} for cell in cells]
    watching, advice = monitor(kind="level", key=[]), "`{}: {}`".format(*setting)
    [events], run = from_file(tmp_path, as_lines(records), [watching])
    assert re.findall("add (`.*`)", " ".join(run.table.settings.notes.values())) == [advice]
    values = StringColumn.of(map(json.dumps, records))
    batch = RecordDecoder(None).read([watching], values, values, None)
    assert re.findall("dd (`.*`)", " ".join(missing_settings(watching, batch, values))) == [advice]
    [found] = from_topic([monitor(kind="level", key=[], **dict([setting]))], records)
    assert listed(found) == events and len(events) == len(cells)


def test_monitors_that_read_one_file_differently(tmp_path):
    records = [{"at": "01/02/2024", "took": "2s", "parts": [{"n": n}, {"n": 5}]} for n in (1, 2)]
    monitors = [
        monitor("a", kind="level", value="took", key=[], unit="ms", time_format="dmy"),
        monitor("b", kind="level", value="took", key=[], unit="s", time_format="dmy"),
        monitor("c", kind="level", value="parts.n", key=[], each="parts", time_format="mdy"),
    ]
    events, _ = from_file(tmp_path, as_lines(records), monitors)
    assert events == list(map(listed, from_topic(monitors, records)))
    assert [[value for _, value, _ in own] for own in events] == [[2000] * 2, [2] * 2, [1, 5, 2, 5]]
    assert events[0][0][2] - events[2][0][2] == 30 * 86_400 * 10**6
