"""Numbers, yes and no, times, keys and conditions, as people write them."""

from datetime import UTC, datetime, timedelta, timezone

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from shiftwatch_agents.engine.columns.conditions import Condition
from shiftwatch_agents.engine.columns.numbers import read_numbers
from shiftwatch_agents.engine.columns.strings import StringColumn, join_fields
from shiftwatch_agents.engine.columns.times import NO_TIME, read_times, rfc3339
from shiftwatch_agents.engine.extract import MAX_KEY_LENGTH, extract
from shiftwatch_agents.engine.tracking.key_index import NO_ROW, KeyIndex
from tests.support.engine import monitor
from tests.support.expected import batch_of

quick = settings(derandomize=True, deadline=None, max_examples=150, database=None)


def extracted(records, **settings):
    watching = monitor(**settings)
    return extract(
        watching, batch_of([{"key": "k", "at": 1, **r} for r in records], watching.fields)
    )


@quick
@given(
    st.floats(allow_nan=False, allow_infinity=False), st.sampled_from(["", ".3f", ".6E", ".25g"])
)
def test_numbers_round_as_in_python(number, spelling):
    text = format(number, spelling)
    assert read_numbers(StringColumn.of([text]))[0] == float(text) or np.isinf(float(text))


@pytest.mark.parametrize("text", ["", "-", ".", "1e", "1,5", "0x10", "1 2", "nan", "1e999", "12ms"])
def test_what_is_no_number(text):
    assert np.isnan(read_numbers(StringColumn.of([text]))[0])


def test_yes_and_no_in_any_spelling():
    yes, no = [True, "TRUE", 1, "1", 1.0, "yes", "Y"], [False, "False", 0, "0", "no", "off"]
    found = extracted([{"v": value} for value in [*yes, *no, 2, "maybe"]])
    assert found.events.values.tolist() == [1] * len(yes) + [0] * len(no)
    assert [rejection.reason for rejection in found.rejections] == ["wrong_type"] * 2


def test_a_level_takes_numbers_in_strings_and_names_each_fault():
    values = [1.5, "2.5", " 3 ", "NaN", None, [1], "abc", "Infinity"]
    found = extracted([{"v": value} for value in values], kind="level")
    assert found.events.values.tolist() == [1.5, 2.5, 3]
    reasons = [rejection.reason for rejection in found.rejections]
    assert reasons == ["not_finite", "missing_field", "wrong_type", "wrong_type", "not_finite"]


@quick
@given(st.datetimes(datetime(2, 1, 1), datetime(9998, 1, 1)), st.integers(-1439, 1439))
def test_rfc_3339_in_any_zone(moment, minutes):
    moment = moment.replace(tzinfo=timezone(timedelta(minutes=minutes)))
    (time,) = read_times(StringColumn.of([moment.isoformat()])).tolist()
    assert time == (moment - datetime(1970, 1, 1, tzinfo=UTC)) // timedelta(microseconds=1)
    assert datetime.fromisoformat(rfc3339(time)) == moment


@pytest.mark.parametrize(
    "text", ["1700000000.5", "1700000000500", "1700000000500000", "2023-11-14 22:13:20.5"]
)
def test_one_moment_in_every_unit(text):
    assert rfc3339(int(read_times(StringColumn.of([text]))[0])) == "2023-11-14T22:13:20.500Z"


@pytest.mark.parametrize(
    "text", ["2023-02-29", "2023-13-01", "2023-01-01T24:00", "01/02/2023", "1e30"]
)
def test_what_is_no_time(text):
    assert read_times(StringColumn.of([text]))[0] == NO_TIME


def test_a_number_and_its_text_are_one_key():
    found = extracted(
        [{"v": 1, "id": key} for key in (1, "1", "01", "x" * (MAX_KEY_LENGTH + 1))], key="id"
    )
    assert found.events.keys.to_strings() == ["1", "1", "01"]
    assert [rejection.reason for rejection in found.rejections] == ["too_long"]


@quick
@given(st.sets(st.tuples(*[st.text("a|\\", max_size=3)] * 2), min_size=2))
def test_joined_keys_never_collide(pairs):
    joined = join_fields([StringColumn.of(column) for column in zip(*pairs, strict=True)])
    assert len(set(joined.to_bytes())) == len(pairs)


@pytest.mark.parametrize(
    ("match", "values"),
    [
        (Condition(among=["declined", 500]), [1, 0, 1, 1, 0]),
        (Condition(not_in=["ok"]), [1, 0, 1, 1, 1]),
        (Condition(min=500, max=599), [1, 1, 0]),
        ("ok", [0, 1, 0, 0, 0]),
    ],
)
def test_match(match, values):
    records = [{"v": value} for value in ("declined", "ok", 500, "500.0", 200)]
    assert extracted(records, match=match).events.values.tolist() == values


def test_where_skips_without_rejecting():
    records = [{"v": 1, "land": "NO"}, {"v": "junk", "land": "SE"}, {"v": 0}]
    found = extracted(records, where={"land": "NO"})
    assert (found.positions.tolist(), found.rejections) == ([0], [])


@quick
@given(st.lists(st.tuples(st.booleans(), st.lists(st.binary(max_size=1), max_size=40)), max_size=8))
def test_the_key_index_acts_as_a_dict(steps):
    index, rows = KeyIndex(), {}
    for adds, keys in steps:
        found = dict(
            zip(keys, index.rows(StringColumn.of(keys), 60 if adds else 0).tolist(), strict=True)
        )
        assert all(found[key] == rows[key] for key in found.keys() & rows.keys())
        if adds:
            rows |= {key: row for key, row in found.items() if row != NO_ROW}
            assert NO_ROW not in found.values() or len(rows) == 60
        else:
            index.remove(np.array([rows.pop(key) for key in found if key in rows], np.int64))
        live = index.all_rows()
        assert dict(zip(index.keys(live).to_bytes(), live.tolist(), strict=True)) == rows


def test_the_owners_of_keys_never_change():
    """Saved state lies in the partition that this hash chose."""
    assert StringColumn.of(["", "a", "shop-1", "é" * 9]).partitions(1000).tolist() == [
        521,
        510,
        567,
        973,
    ]
