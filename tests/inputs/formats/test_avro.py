"""Avro records as confluent-kafka writes them."""

import json
import math
from datetime import UTC, date, datetime, time
from decimal import Decimal
from uuid import UUID

import pytest
from confluent_kafka.schema_registry import Schema, SchemaReference

from shiftwatch_agents.engine.columns.strings import StringColumn
from shiftwatch_agents.inputs.formats import registry as registry_client
from shiftwatch_agents.inputs.formats.avro import AvroReader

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


def reader_of(schema):
    return AvroReader(registry_client.Schema("AVRO", json.dumps(schema), {}))


def test_a_plan_writes_only_the_fields_in_use_and_needs_no_library(registry):
    card = record("Card", brand="string", number="long")
    schema = record(
        at=logical("long", "timestamp-millis"), note="string", card=["null", card], score="double",
        tags={"type": "array", "items": "string"}, labels={"type": "map", "values": "float"},
    )  # fmt: skip
    value = {"at": MOMENT, "note": "é", "card": {"brand": "visa", "number": 4}, "score": 0.1 + 0.2}
    body = registry.avro(schema)(value | {"tags": ["a"], "labels": {"x": 1.5}})[5:]
    plan = reader_of(schema).plan(frozenset({"at", "card.brand", "score", "tags[0]"}))
    assert plan.to_json(StringColumn.of([body]))[0].to_strings() == [
        '{"at":"2013-02-08T14:30:05.250000Z","card":{"brand":"visa"},'
        '"score":0.30000000000000004,"tags":["a"]}'
    ]


@pytest.mark.parametrize(
    ("kind", "body"),
    [
        ({"type": "array", "items": "int"}, b"\xfe" + b"\xff" * 8 + b"\1"),
        (["null", "int"], b"\1\0"),
        ("string", b"\xfe\xff\xff\xff\x0f"),
    ],
)
def test_damage_in_a_field_that_is_not_used_rejects_the_record(kind, body):
    bodies = StringColumn.of([b"\2" + body])
    assert list(reader_of(record(a="int", b=kind)).read(bodies, frozenset("a"))[1]) == [0]


def test_a_schema_whose_records_nothing_bounds_is_refused():
    with pytest.raises(ValueError, match="nothing bounds"):
        reader_of(record(a=record("Empty"), b={"type": "array", "items": "Empty"}))
    doubling = record("R0")
    for level in range(1, 40):
        doubling = record(f"R{level}", a=doubling, b=f"R{level - 1}")
    with pytest.raises(ValueError, match="more than 100,000 values"):
        reader_of(doubling)


def test_debeziums_own_types_are_as_in_its_json(registry, decode):
    def named(kind, name):
        return {"type": kind, "connect.name": f"io.debezium.{name}"}

    decimal = record("VariableScaleDecimal", scale="int", value="bytes")
    decimal |= {"namespace": "io.debezium.data"} | named("record", "data.VariableScaleDecimal")
    schema = record(
        total=decimal,
        tax=["null", "io.debezium.data.VariableScaleDecimal"],
        day=["null", named("int", "time.Date")],
        at=named("long", "time.MicroTimestamp"),
    )
    total, tax = ({"scale": 2, "value": n.to_bytes(2, signed=True)} for n in (1230, -5))
    written = {"total": total, "tax": tax, "day": 19_000, "at": 1_700_000_000_000_001}
    assert decode(registry.avro(schema)(written)) == {
        "total": "12.30", "tax": "-0.05", "day": "2022-01-08", "at": "2023-11-14T22:13:20.000001Z",
    }  # fmt: skip
