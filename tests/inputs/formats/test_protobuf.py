"""Protobuf records as confluent-kafka writes them."""

import json

import pytest
from confluent_kafka.schema_registry.confluent.types import decimal_pb2
from google.protobuf import duration_pb2, timestamp_pb2, wrappers_pb2

from shiftwatch_agents.engine.columns.strings import StringColumn
from shiftwatch_agents.inputs.formats.plans import ALL, DONE
from shiftwatch_agents.inputs.formats.protobuf import MessageReader
from tests.support.payments import Payment, compile_proto

IMPORTS = [timestamp_pb2, duration_pb2, wrappers_pb2, decimal_pb2, Payment]
FILES = " ".join(
    f'dependency: "{getattr(each.DESCRIPTOR, "file", each.DESCRIPTOR).name}"' for each in IMPORTS
)
MESSAGES = compile_proto(
    FILES
    + """
    name: "order.proto" package: "shop" syntax: "proto3"
    enum_type {name: "Status" value {name: "OK" number: 0} value {name: "FAILED" number: 1}}
    message_type {
      name: "Plain"
      field {name: "is_late" number: 1 type: TYPE_BOOL}
      field {name: "cents" number: 2 type: TYPE_INT64}
      field {name: "status" number: 3 type_name: ".shop.Status"}
      field {name: "score" number: 4 type: TYPE_FLOAT}
      field {name: "tags" number: 5 type: TYPE_STRING label: LABEL_REPEATED}
    }
    message_type {
      name: "Order"
      field {name: "at" number: 1 type_name: ".google.protobuf.Timestamp"}
      field {name: "took" number: 2 type_name: ".google.protobuf.Duration"}
      field {name: "gift" number: 3 type_name: ".google.protobuf.BoolValue"}
      field {name: "price" number: 4 type_name: ".confluent.type.Decimal"}
      field {name: "payment" number: 5 type_name: ".payments.Payment"}
      field {name: "parent" number: 6 type_name: ".shop.Order"}
      field {name: "labels" number: 7 type_name: ".shop.Order.LabelsEntry" label: LABEL_REPEATED}
      field {name: "coupon" number: 8 type: TYPE_INT32 oneof_index: 0 proto3_optional: true}
      oneof_decl {name: "_coupon"}
      nested_type {
        name: "LabelsEntry" options {map_entry: true}
        field {name: "key" number: 1 type: TYPE_STRING}
        field {name: "value" number: 2 type: TYPE_STRING}
      }
      nested_type {name: "Line" field {name: "count" number: 1 type: TYPE_INT32}}
    }
    """
)
Plain, Order = MESSAGES["Plain"], MESSAGES["Order"]


@pytest.fixture
def round_trip(registry, decode):
    return lambda message: decode(registry.protobuf(type(message))(message))


def test_false_zero_and_the_first_enum_value_are_values_though_none_is_sent(round_trip):
    expected = {"is_late": False, "cents": 0, "status": "OK", "score": 0, "tags": []}
    assert round_trip(Plain()) == expected


def test_scalars_keep_their_names_and_digits(round_trip):
    given = {"is_late": True, "cents": 2**63 - 1, "status": "FAILED", "score": 0.1, "tags": ["a"]}
    assert round_trip(Plain(**given)) == given


def test_an_enum_value_that_the_schema_lacks_stays_a_number(round_trip):
    assert round_trip(Plain(status=9))["status"] == 9


@pytest.mark.parametrize(
    ("field", "written", "read"),
    [
        ("at", {"seconds": 1360333805, "nanos": 250_000_000}, "2013-02-08T14:30:05.250000Z"),
        ("took", {"seconds": 1, "nanos": 500_000_000}, 1.5),
        ("gift", {"value": False}, False),
        ("price", {"value": (1230).to_bytes(2), "scale": 2}, "12.30"),
        ("payment", {"merchant": "a"}, {"merchant": "a", "failed": False}),
        ("parent", {"coupon": 5}, {"coupon": 5, "labels": {}}),
        ("labels", {"zone": "eu"}, {"zone": "eu"}),
        ("coupon", 0, 0),
    ],
)
def test_a_field_that_may_be_absent_is_there_only_when_set(round_trip, field, written, read):
    assert round_trip(Order(**{field: written})) == {"labels": {}, field: read}


def test_a_nested_message_as_the_record(round_trip):
    assert round_trip(Order.Line(count=3)) == {"count": 3}


@pytest.mark.parametrize(
    ("body", "expected"),
    [
        (b"", "it ends too early"),
        (b"\2\x08", "no message at the position [4]"),
        (b"\1", "does not say which"),
        (b"\0\x2a\x7f", "does not fit its Protobuf schema"),
    ],
)
def test_bytes_that_do_not_fit_the_schema(registry, decode, body, expected):
    assert expected in decode(registry.protobuf(Plain)(Plain())[:5] + body).reason


def test_a_registry_that_gives_only_source_text(registry, round_trip):
    registry.compiles_protobuf = False
    assert "format=serialized" in round_trip(Plain()).reason


def test_imports_from_a_registry_that_compiles_only_by_id(registry, round_trip):
    registry.compiles_by_subject = False
    assert round_trip(Order(payment={"merchant": "a"}))["payment"]["merchant"] == "a"


def test_usual_records_never_reach_the_library():
    order = Order(
        at={"seconds": 1360333805}, took={"nanos": 5000}, gift={}, labels={"zone": "eu"}, coupon=0,
        price={"value": b"\4\xce", "scale": 2}, parent={"payment": {"merchant": "é"}},
    )  # fmt: skip
    for message in (order, Plain(), Plain(cents=-5, status="FAILED", score=0.1, tags=["a", ""])):
        reader, body = MessageReader(message.DESCRIPTOR), message.SerializeToString()
        texts, outcomes = reader.plan(ALL).to_json(StringColumn.of([body]))
        assert outcomes.tolist() == [DONE] and json.loads(texts.item(0)) == reader.value(body)


def test_a_small_record_cannot_fill_the_memory():
    wide = " ".join(
        f'field {{name: "{"f" * 40}{n}" number: {n} type: TYPE_BOOL}}' for n in range(1, 60)
    )
    items = 'field {name: "items" number: 1 type_name: ".Wide" label: LABEL_REPEATED}'
    text = f'name: "wide.proto" syntax: "proto3" message_type {{name: "Wide" {wide}}}'
    message = compile_proto(f'{text} message_type {{name: "Many" {items}}}')["Many"]
    _, faults = MessageReader(message.DESCRIPTOR).read(StringColumn.of([b"\n\0" * 9999, b""]), ALL)
    assert faults == {0: "it grows over 256 times as it is read"}
