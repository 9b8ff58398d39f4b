"""Paths into lists, pairs, strings and headers; and one event for each element of a list."""

import json

import pytest

from shiftwatch_agents.engine.columns.conditions import Condition
from shiftwatch_agents.engine.columns.json_scanner import FEWEST_ALIKE
from tests.support.engine import from_topic, listed, monitor

PAIRS = [
    {"key": "http.route", "value": {"stringValue": "/a"}},
    {
        "key": "http",
        "value": {"kvlistValue": {"values": [{"key": "v", "value": {"intValue": "2"}}]}},
    },
    {"key": "ids", "value": {"arrayValue": {"values": [{"boolValue": True}]}}},
]
ORDERS = [
    {"shop": "a", "items": [{"price": 1}, {"price": "free"}, {"price": 2}, {}]},
    {"shop": "b", "items": []},
    {"shop": "c"},
    b"{broken",
    {"shop": "d", "items": {"price": 3}},
    {"shop": "e", "items": '[{"price": 4}]'},
]


def values(found):
    return [value for _, value, _ in listed(found)]


@pytest.mark.parametrize(
    ("record", "path", "expected"),
    [
        ({"message": '{"outcome": "failed"}'}, "message.outcome", "failed"),
        ({"a": json.dumps({"b": "\n " + json.dumps([{"c": "é"}])})}, "a.b[0].c", "é"),
        (json.dumps({"a": "twice"}), "a", "twice"),
        ({"a": [[1, 2], [3]]}, "a[0][-1]", "2"),
        ({"a": [{"b": 1}, {"b": 2}]}, "a.1.b", "2"),
        ([{"a": 1}], "[0].a", "1"),
        ({"a[0]": "name", "a": ["list"]}, "a[0]", "name"),
        ({"log": '{"level": "inner"}', "log.level": "outer"}, "log.level", "outer"),
        ({"tags": PAIRS}, "tags.http.route", "/a"),
        ({"tags": PAIRS}, "tags.http.route.stringValue", "/a"),
        ({"tags": PAIRS}, "tags.http.v", "2"),
        ({"tags": PAIRS}, "tags.ids[0]", "true"),
        ({"tags": [{"Name": "env", "Value": "prod"}, 5, None]}, "tags.env", "prod"),
        ({"tags": PAIRS}, "tags.http.other", None),
        ({"a": [1]}, "a[1]", None),
        ({"a": [1]}, "a[-2]", None),
        ({"message": '{"outcome": "cut sho'}, "message.outcome", None),
    ],
)
@pytest.mark.parametrize("count", [1, FEWEST_ALIKE])
def test_paths(record, path, expected, count):
    [found] = from_topic([monitor(kind="mix", value=path, time=None)], [record] * count)
    assert values(found) == ([expected] * count if expected else [])
    assert {each.reason for each in found.rejections} == (set() if expected else {"missing_field"})


def test_a_list_holds():
    tags = [["error", "plugins"], ["errors"], [], None, "error", '["error"]', [["error"]], [500.0]]
    records = [*({"v": each} for each in tags), {}, b"{"]
    [found] = from_topic([monitor(match=Condition(holds=["error", 500]), time=None)], records)
    assert values(found) == [1, 0, 0, 0, 1, 1, 0, 1, 0]
    assert [each.reason for each in found.rejections] == ["not_json"]


def test_a_header_is_a_field():
    headers = [
        [("zone", b"eu"), ("x", None)],
        [("zone", b"a"), ("zone", b"us")],
        [],
        [("zone", None)],
    ]
    watching = monitor(kind="level", value="n", each="n", key="$headers.zone", time=None)
    [found] = from_topic([watching], [{"n": [1, 2]}] * 4, headers=headers)
    assert found.events.keys.to_strings() == ["eu", "eu", "us", "us"]
    assert [(each.position, each.reason) for each in found.rejections] == [
        (2, "no_key"),
        (3, "no_key"),
    ]


def test_each_element_is_an_event_and_a_record_is_rejected_once():
    prices = monitor("a", kind="level", each="items", value="items.price", key="shop", time=None)
    counts = monitor("b", kind="volume", each="items", value=None, time=None)
    whole = monitor("c", kind="mix", value="shop", time=None)
    found, counted, shops = from_topic([prices, counts, whole], ORDERS)
    assert listed(found) == [("a", 1, 0), ("a", 2, 0), ("d", 3, 4_000_000), ("e", 4, 5_000_000)]
    assert found.positions.tolist() == [0, 0, 4, 5]
    assert [each[::2] for each in found.rejections] == [
        (0, "wrong_type"), (2, "missing_field"), (3, "not_json"),
    ]  # fmt: skip
    assert found.row_times[[0, 2, 3]].tolist() == [0, 2_000_000, 3_000_000]
    assert counted.positions.tolist() == [0, 0, 0, 0, 4, 5] and values(shops) == list("abcde")


def test_lists_in_lists_keep_all_their_parents():
    record = {"o": [{"id": "x", "l": [1, 2]}, {"id": "y"}, {"id": "z", "l": [3]}], "shop": "s"}
    watching = monitor(kind="level", each="o.l", value="o.l", key=["shop", "o.id"], time=None)
    [found] = from_topic([watching], [record])
    assert listed(found) == [("s|x", 1, 0), ("s|x", 2, 0), ("s|z", 3, 0)] and not found.rejections


def test_a_record_that_would_fill_the_memory_is_rejected_whole():
    watching = monitor(kind="level", each="n", value="n", key=["a", "b"], time=None)
    records = [{"a": "x" * 400_000, "b": 1, "n": [1] * 100_000}, {"a": 1, "b": 2, "n": [3]}]
    [found] = from_topic([watching], records)
    assert values(found) == [3] and "grows over 256 times" in found.rejections[0].detail
