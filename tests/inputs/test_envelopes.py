"""The example configs, on OpenTelemetry's own records and on those of Debezium's manual."""

import base64
import json
from pathlib import Path

import pytest
from google.protobuf import json_format
from opentelemetry._logs import SeverityNumber
from opentelemetry.exporter.otlp.proto.common._log_encoder import encode_logs
from opentelemetry.exporter.otlp.proto.common.trace_encoder import encode_spans
from opentelemetry.sdk._logs import LoggerProvider
from opentelemetry.sdk._logs.export import InMemoryLogRecordExporter, SimpleLogRecordProcessor
from opentelemetry.sdk.resources import Resource
from opentelemetry.sdk.trace import TracerProvider
from opentelemetry.trace import SpanKind, StatusCode

from shiftwatch_agents.config import load_config
from tests.inputs.files.samples import as_lines, changes, from_file
from tests.support.engine import from_topic, listed, monitor

CONFIGS = Path(__file__).parents[2] / "configs"
START = 1_740_960_999_123_456_789  # nanoseconds
END = (START + 160_200_000) // 1000


def span(service, failed=False, kind=SpanKind.SERVER, start=START, took=160_200_000):
    tracer = TracerProvider(resource=Resource({"service.name": service}), shutdown_on_exit=False)
    attributes = {"http.route": "/pay", "retries": 0, "ratio": 0.25, "tags": ["a", "b"]}
    made = tracer.get_tracer("shop").start_span("POST", None, kind, attributes, start_time=start)
    made.set_status(StatusCode.ERROR if failed else StatusCode.UNSET)
    made.end(start + took)
    return made


def as_json(request):
    """OTLP/JSON is Protobuf's own, but with enums as numbers and ids in hex."""

    def with_hex_ids(pairs):
        return {k: base64.b64decode(v).hex() if k.endswith("Id") else v for k, v in pairs}

    text = json_format.MessageToJson(request, use_integers_for_enums=True)
    return json.loads(text, object_pairs_hook=with_hex_ids)


ENCODINGS = pytest.mark.parametrize(
    "encode", [as_json, lambda request: request.SerializeToString()]
)


@ENCODINGS
def test_each_span_is_an_event_of_its_service(encode):
    spans = [span("cart"), span("cart", True), span("bank"), span("bank", True, SpanKind.CLIENT)]
    record = encode(encode_spans(spans))
    monitors = load_config(CONFIGS / "otlp.yml").monitors[:2]
    errors, latency = from_topic(monitors, [record, b"\x0a\x7fcut short", {"other": 1}])
    assert listed(errors) == [("cart", 0, END), ("cart", 1, END), ("bank", 0, END)]
    assert listed(latency) == [(f"{name}|/pay", 160.2, END) for name in ("cart", "cart", "bank")]
    assert [each[::2] for each in errors.rejections] == [(1, "undecodable"), (2, "undecodable")]


@ENCODINGS
def test_a_spans_fields(encode):
    made = span("cart")
    expected = {
        "name": "POST", "kind": "SERVER", "status": "UNSET", "scope.name": "shop", "retries": "0",
        "attributes.ratio": "0.25", "attributes.tags[1]": "b", "service.name": "cart",
        "trace_id": f"{made.context.trace_id:032x}", "span_id": f"{made.context.span_id:016x}",
    }  # fmt: skip
    monitors = [monitor(n, kind="mix", value=n, format="otlp_spans", time=None) for n in expected]
    found = from_topic(monitors, [encode(encode_spans([made]))])
    assert [listed(each)[0][1] for each in found] == list(expected.values())


@ENCODINGS
def test_logs(encode):
    exporter = InMemoryLogRecordExporter()
    provider = LoggerProvider(Resource({"service.name": "cart"}), shutdown_on_exit=False)
    provider.add_log_record_processor(SimpleLogRecordProcessor(exporter))
    emit = provider.get_logger("shop").emit
    emit(timestamp=START, severity_number=SeverityNumber.ERROR2, body={"outcome": "failed"})
    emit(observed_timestamp=START, severity_number=SeverityNumber.INFO, body='{"outcome": "ok"}')
    outcomes = monitor(kind="mix", value="body.outcome", format="otlp_logs", time=None)
    monitors = [load_config(CONFIGS / "otlp.yml").monitors[2], outcomes]
    errors, bodies = from_topic(monitors, [encode(encode_logs(exporter.get_finished_logs()))])
    assert listed(errors) == [("cart", 1, START // 1000), ("cart", 0, START // 1000)]
    assert [value for _, value, _ in listed(bodies)] == ["failed", "ok"]


def logs(*records):
    exporter = InMemoryLogRecordExporter()
    provider = LoggerProvider(Resource({"service.name": "cart"}), shutdown_on_exit=False)
    provider.add_log_record_processor(SimpleLogRecordProcessor(exporter))
    for record in records:
        provider.get_logger("shop").emit(timestamp=START, **record)
    return encode_logs(exporter.get_finished_logs())


@ENCODINGS
def test_a_severity_has_one_name_however_it_is_given(encode):
    given = [{"severity_text": text} for text in ("error", "ERROR", " Err", "SEVERE", "17")]
    given += [{"severity_number": SeverityNumber.ERROR3}, {"severity_text": "Warning"}]
    severities = monitor(kind="mix", value="severity", format="otlp_logs", time=None)
    [found] = from_topic([severities], [encode(logs(*given))])
    assert [value for _, value, _ in listed(found)] == [*["ERROR"] * 6, "WARN"]


@ENCODINGS
def test_the_wrong_format_is_named(encode):
    records = [encode(logs({"body": "hello"})), encode(encode_spans([span("cart")]))]
    for at, (given, right) in enumerate([("otlp_spans", "otlp_logs"), ("otlp_logs", "otlp_spans")]):
        [found] = from_topic([monitor(kind="volume", value=None, format=given, time=None)], records)
        assert found.positions.tolist() == [1 - at]
        assert [f"set `format: {right}`" in each.detail for each in found.rejections] == [True]


@ENCODINGS
def test_a_byte_that_is_not_utf8_mars_only_its_text(encode):
    record = encode(logs({"body": "sound"}, {"body": "cafX"}))
    record = record if isinstance(record, bytes) else json.dumps(record).encode()
    bodies = monitor(kind="mix", value="body", key="service.name", format="otlp_logs", time=None)
    [found] = from_topic([bodies], [record.replace(b"cafX", b"caf\xe9")])
    assert [event[:2] for event in listed(found)] == [("cart", "sound"), ("cart", "caf\ufffd")]


@pytest.mark.parametrize("records", [1, 3])
def test_a_file_of_spans_needs_no_flag_for_its_format(records):
    spans = [
        span("cart", start=START + n * 10**10, took=(10**8 + n % 7 * 10**6) * (1 + 14 * (n >= 100)))
        for n in range(150)
    ]
    text = as_lines(as_json(encode_spans(spans[at::records])) for at in range(records))
    [change] = changes(
        text, "--value", "duration_ms", "--key", "service.name", "--time", "end_time"
    )
    assert change["key"] == "cart" and change["after"] / change["before"] == pytest.approx(15, 0.1)


def row_schema(name):
    total = {"type": "bytes", "name": "org.apache.kafka.connect.data.Decimal", "field": "total"}
    day = {"type": "int32", "name": "io.debezium.time.Date", "field": "day"}
    return {
        "type": "struct",
        "field": name,
        "fields": [total | {"parameters": {"scale": "2"}}, day],
    }


def change_event(op, before, after):
    return {"before": before, "after": after, "source": {"ts_ms": 1_700_000_000_000}, "op": op}


@pytest.mark.parametrize("has_schema", [True, False])
def test_debezium(tmp_path, has_schema):
    total = base64.b64encode((1230).to_bytes(2)).decode() if has_schema else "12.30"
    row = {"shop": "north", "status": "open", "total": total, "day": 19_000}
    records = [
        change_event("c", None, row),
        change_event("u", row, row | {"status": "cancelled"}),
        change_event("d", row | {"shop": "south"}, None),
    ]
    if has_schema:
        schema = {"type": "struct", "fields": [row_schema("before"), row_schema("after")]}
        records = [{"schema": schema, "payload": each} for each in records]
    shops = monitor(kind="mix", value="day", key="shop", format="debezium", time=None)
    monitors, at = load_config(CONFIGS / "debezium.yml").monitors, 1_700_000_000_000_000
    *found, days = map(listed, from_topic([*monitors, shops], records))
    assert found == [[("north", 12.3, at)], [("north", 1, at)]]
    assert days[2][:2] == ("south", "2022-01-08" if has_schema else "19000")
    assert from_file(tmp_path, as_lines(records), monitors)[0] == found


@pytest.mark.parametrize(
    ("connector", "before", "expected"),
    [
        ("postgresql", {"id": 7, "shop": "", "total": 0.0, "paid": False}, []),
        ("postgresql", {"tenant": "a", "order_id": 7, "total": "0.00", "day": 0}, []),
        ("postgresql", {"id": 7, "shop": "north", "total": 0}, [0]),  # REPLICA IDENTITY FULL
        ("postgresql", {"id": 7, "total": 0, "state": "new", "at": "1970-01-01T00:00:00Z"}, []),
        ("postgresql", {"id": 7, "total": 5}, [5]),
        ("mysql", {"id": 7, "total": 0}, [0]),
    ],
)
def test_a_delete_that_has_only_the_key_has_no_other_value(connector, before, expected):
    record = change_event("d", before, None) | {"source": {"connector": connector}}
    for value in ("total", "before.total"):
        totals = monitor(kind="level", value=value, format="debezium", time=None)
        [found] = from_topic([totals], [record])
        assert found.events.values.tolist() == expected


def test_nor_do_the_defaults_count_that_a_delete_is_filled_with():
    """As Debezium 3.4 writes it for Postgres 15."""
    defaults = {"id": 0, "state": "new", "items": 1}
    columns = [{"field": name, "default": each} for name, each in defaults.items()]
    schema = {"type": "struct", "fields": [{"field": "before", "fields": columns}]}
    rows = [{"id": 7, "total": 0, "state": state, "items": 1} for state in ("new", "done")]
    source = {"source": {"connector": "postgresql"}}
    records = [{"schema": schema, "payload": change_event("d", row, None) | source} for row in rows]
    for value, expected in (("total", [0]), ("items", [1]), ("id", [7, 7])):
        levels = monitor(kind="level", value=value, format="debezium", time=None)
        assert from_topic([levels], records)[0].events.values.tolist() == expected


def test_connects_envelope_around_a_key_and_a_value():
    key = b'{"schema":{"type":"struct"},"payload":{"id":7}}'
    records = [
        {"schema": {"type": "struct"}, "payload": {"v": True}},
        {"v": 0, "payload": {"v": 1}},
    ]
    [found] = from_topic([monitor(format="connect", time=None)], records, keys=[key, b"plain"])
    assert [event[:2] for event in listed(found)] == [('{"id":7}', 1), ("plain", 0)]
