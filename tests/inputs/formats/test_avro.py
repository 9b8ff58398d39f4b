"""Avro records as confluent-kafka writes them."""

import json
import math
from datetime import UTC, date, datetime, time
from decimal import Decimal
from uuid import UUID

import pytest
from confluent_kafka.schema_registry import Schema, SchemaReference

MOMENT = datetime(2013, 2, 8, 14, 30, 5, 250_000, UTC)
ID = "12345678-1234-5678-1234-567812345678"


def record(name="Event", **fields):
    listed = [{"name": field, "type": kind} for field, kind in fields.items()]
    return {"type": "record", "name": name, "fields": listed}


def logical(kind, name, **more):
    return {"type": kind, "logicalType": name, **more}


@pytest.mark.parametrize(
    ("kind", "written", "read"),
    [
        ("boolean", False, False),
        ("long", 2**63 - 1, 2**63 - 1),
        ("float", 0.1, 0.1),
        ("float", 3.4028234663852886e38, 3.4028235e38),
        ("double", 0.1 + 0.2, 0.1 + 0.2),
        ("double", math.inf, math.inf),
        ("string", 'Zürich "東京"', 'Zürich "東京"'),
        ("bytes", b"\xff\x00", "/wA="),
        (["null", "string"], None, None),
        (["null", "string"], "a", "a"),
        (["null", "float"], 0.3, 0.3),
        (["null", record("Card", brand="string")], {"brand": "visa"}, {"brand": "visa"}),
        ({"type": "enum", "name": "Status", "symbols": ["OK", "FAILED"]}, "FAILED", "FAILED"),
        ({"type": "map", "values": "int"}, {"a": 1}, {"a": 1}),
        ({"type": "array", "items": "int"}, [1, 2], [1, 2]),
        (logical("long", "timestamp-millis"), MOMENT, "2013-02-08T14:30:05.250000Z"),
        (logical("long", "timestamp-micros"), MOMENT, "2013-02-08T14:30:05.250000Z"),
        (logical("long", "timestamp-nanos"), 1360333805 * 10**9, "2013-02-08T14:30:05Z"),
        (logical("long", "local-timestamp-millis"), 1360333805_000, "2013-02-08T14:30:05Z"),
        (logical("long", "timestamp-millis"), 2**63 - 1, None),
        (logical("int", "date"), date(2013, 2, 8), "2013-02-08"),
        (logical("int", "time-millis"), time(0, 0, 1), 1000),
        (logical("bytes", "decimal", precision=30, scale=2), Decimal("-12.30"), "-12.30"),
        (logical("string", "uuid"), UUID(ID), ID),
        (logical("string", "made-up"), "a", "a"),
    ],
)
def test_each_type_becomes_the_value_that_a_monitor_needs(registry, decode, kind, written, read):
    assert decode(registry.avro(record(x=kind))({"x": written})) == {"x": read}


@pytest.mark.parametrize(("kind", "value"), [("string", "a"), ("long", 7)])
def test_a_bare_value(registry, decode, kind, value):
    assert decode(registry.avro(kind)(value)) == value


def test_bare_bytes_are_taken_whole(registry, decode):
    assert decode(registry.avro("bytes")(b"")[:5] + b"abc") == "YWJj"


def test_a_named_type_used_twice_inside_a_namespace(registry, decode):
    schema = record(payer=record("Party", id="int"), payee="Party") | {"namespace": "shop.v1"}
    value = {"payer": {"id": 1}, "payee": {"id": 2}}
    assert decode(registry.avro(schema)(value)) == value


def test_references_to_other_subjects(registry, decode):
    money = Schema(json.dumps(record("shop.Money", cents="long")), "AVRO")
    registry.client().register_schema("common/money", money)
    text = json.dumps(record("shop.Order", price="Money", tax=["null", "shop.Money"]))
    schema = Schema(text, "AVRO", [SchemaReference("shop.Money", "common/money", 1)])
    value = {"price": {"cents": 100}, "tax": {"cents": 25}}
    payload = registry.avro(schema)(value)
    assert decode(payload) == value


def test_each_record_is_read_by_the_version_that_wrote_it(registry, decode):
    old, new = registry.avro(record(a="int")), registry.avro(record(b="string", a="long"))
    payloads = [old({"a": 1}), new({"b": "x", "a": 2}), old({"a": 3})]
    assert [decode(each) for each in payloads] == [{"a": 1}, {"b": "x", "a": 2}, {"a": 3}]


def test_a_recursive_record_is_read_until_it_is_too_deep(registry, decode):
    payload = registry.avro(record("Link", next=["null", "Link"]))({"next": {"next": None}})
    assert decode(payload) == {"next": {"next": None}}
    assert "nested too deeply" in decode(payload[:5] + b"\2" * 500_000 + b"\0").reason


def test_bytes_that_do_not_fit_the_schema(registry, decode):
    payload = registry.avro(record(x="string"))({"x": "abc"})
    assert "does not fit its Avro schema 1: it ends too early" in decode(payload[:-1]).reason
    assert "2 of its bytes are left over" in decode(payload + b"xy").reason
