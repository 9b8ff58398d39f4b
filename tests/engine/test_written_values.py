"""Numbers with units, and times as logs write them, each read by itself as a worker must."""

from datetime import UTC, datetime

import numpy as np
import pytest

from shiftwatch import ShiftwatchError
from shiftwatch_agents.engine.columns.conditions import Condition
from shiftwatch_agents.engine.columns.events import Batch
from shiftwatch_agents.engine.columns.strings import StringColumn
from shiftwatch_agents.engine.columns.times import rfc3339
from shiftwatch_agents.engine.extract import extract
from tests.support.engine import from_topic, monitor


def read(value="1", at=1, **settings):
    [found] = from_topic([monitor(kind="level", **settings)], [{"v": value, "at": at}])
    if found.rejections:
        return found.rejections[0].detail
    return found.events.values[0] if at == 1 else rfc3339(int(found.events.times[0]))


@pytest.mark.parametrize(
    ("text", "unit", "number"),
    [
        ("160.2ms", "ms", 160.2), ("2.4s", "ms", 2400), ("850µs", "ms", 0.85), ("12", "ms", 12),
        ("3 Seconds", "ms", 3000), ("1m30.5s", "s", 90.5), ("1h 2min", "min", 62),
        ("PT1M30S", "s", 90), ("00:01:30.25", "s", 90.25), ("1.02:00:00", "h", 26),
        ("-2s", "ms", -2000), ("1,200.5 ms", "s", 1.2005), ("2,5 s", "ms", 2500),
        ("1.5 GiB", "MiB", 1536), ("2kB", "B", 2000), ("512mb", "MB", 512), ("64Mi", "KiB", 65_536),
        ("8 Mbps", "MB/s", 1), ("$1,234.50", "$", 1234.5), ("5%", "%", 5), ("0,5", None, 0.5),
        ("0.001, 0.020", None, 0.021), ("- : 0.020", None, 0.02), ("502, 200", None, 200),
    ],
)  # fmt: skip
def test_numbers(text, unit, number):
    assert read(text, unit=unit) == number


@pytest.mark.parametrize(
    ("text", "settings", "advice"),
    [
        ("160ms", {}, "add `unit: ms`"),
        ("5%", {}, 'add `unit: "%"`'),
        ("3 MB", {"unit": "ms"}, "cannot be converted to ms"),
        ("€4", {"unit": "$"}, "cannot be converted to $"),
        ("1,234", {}, "add `decimal: comma`"),
        ("1.5", {"decimal": "comma"}, "the decimal mark is a comma"),
        ("1e308h", {"unit": "ns"}, "finite number"),
        ("1, 2", {}, "finite number"),
    ],
)
def test_a_unit_is_never_dropped_and_a_mark_never_guessed(text, settings, advice):
    assert advice in read(text, **settings)


@pytest.mark.parametrize(
    "text",
    [
        "2025-03-03 00:16:39 Z", "2025-03-03 00:16:39,000", "[03/Mar/2025:01:16:39 +0100]",
        "2025-03-03 00:16:39 +0000 UTC", "2025-03-03 01:16:39.0 +0100 CET m=+0.001",
        "2025-03-03T01:16:39+01:00[Europe/Paris]", "2025-03-03T00:16:39Z[UTC]",
        "03/03/2025 0:16:39",
        "Mon Mar 03 2025 01:16:39 GMT+0100 (Central European Standard Time)", "03.03.2025 00:16:39",
        "Mar 3, 2025, 12:16:39\u202fAM", " 2025/03/03 00:16:39 ", "Mon Mar  3 00:16:39 UTC 2025",
    ],
)  # fmt: skip
def test_times(text):
    assert read(at=text) == "2025-03-03T00:16:39Z"


def test_what_the_release_read_keeps_its_meaning():
    assert read(at="20240314") == "1970-08-23T06:18:34Z"
    assert monitor(match="x", key="k").fingerprint.hex() == "da2c76b52833b1c6"
    assert (
        monitor(kind="level", unit="s").fingerprint != monitor(kind="level", unit="ms").fingerprint
    )


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("2024-10-27 02:30:00.0 CEST", "2024-10-27T00:30:00Z"),
        ("Sun Oct 27 02:30:00 CET 2024", "2024-10-27T01:30:00Z"),
        ("2024-01-01 12:00 EST", "only in its own zone"),
    ],
)
def test_an_abbreviation_counts_in_its_own_zone(text, expected):
    assert expected in read(at=text, timezone="Europe/Paris")
    assert "only in its own zone" in read(at=text)


def test_where_does_not_drop_in_silence_what_lacks_a_unit():
    records = [{"v": 1, "at": 1, "took": took} for took in ("2s", "5ms", "3 MB", "n/a")]
    [found] = from_topic([monitor(where={"took": Condition(min=100)}, unit="ms")], records)
    assert found.positions.tolist() == [0] and [each.position for each in found.rejections] == [2]


def test_day_and_month_are_never_guessed():
    assert "add `time_format: dmy`" in read(at="01/02/2024")
    assert "add `time_format: dmy`" in read(at="24/02/01")


@pytest.mark.parametrize("hour", [0, 1])
def test_the_hour_that_comes_twice_goes_by_the_records_timestamp(hour):
    meant = int(datetime(2024, 10, 27, hour, 30, tzinfo=UTC).timestamp()) * 10**6
    fields = {"v": StringColumn.of(["1"]), "at": StringColumn.of(["2024-10-27 02:30"])}
    batch = Batch(1, fields, None, np.array([meant + 5_000_000]))
    assert extract(monitor(timezone="Europe/Paris"), batch).events.times.tolist() == [meant]


@pytest.mark.parametrize(
    ("settings", "expected"),
    [
        ({"timezone": "Europe/Pari"}, "Did you mean 'Europe/Paris'"),
        ({"time_format": "dd/MM/yyyy"}, "a pattern such as"),
        ({"unit": "5ms"}, "without a number"),
        ({"format": "avro"}, "need no `format`"),
        ({"pattern": r"(\d+)"}, "groups with distinct names"),
        ({"pattern": r"(?P<a>x)(?=y)"}, "no lookaround"),
        ({"line": "log"}, "Add one of these"),
        ({"format": "logfmt", "each": "lines"}, "`line` is missing"),
    ],
)
def test_a_wrong_setting_is_named(settings, expected):
    with pytest.raises(ShiftwatchError, match=expected):
        monitor(**settings)
