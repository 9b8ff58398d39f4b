"""What is asked of the registry, and what its failures mean for a record."""

import base64
import json
import random
from uuid import UUID

import msgspec
import numpy as np
import pytest

from shiftwatch import ShiftwatchError
from shiftwatch_agents.engine.columns.strings import StringColumn
from shiftwatch_agents.inputs.decoding import RecordDecoder
from shiftwatch_agents.inputs.formats import RegistryConfig, RegistryUnavailable, decoder
from tests.support.engine import from_topic, listed, monitor
from tests.support.kafka import free_port
from tests.support.payments import AVRO, FORMATS, serialiser
from tests.support.registry import SchemaRegistry, WholeDecoder
from tests.support.secured import PASSWORD, write_certificates

PAYMENT = {"merchant": "a", "failed": False}
AS_JSON = b'{"merchant":"a","failed":false}'
BASIC = f"Basic {base64.b64encode(f'u:{PASSWORD}'.encode()).decode()}"


def decoder_for(**section):
    return WholeDecoder(msgspec.convert(section, RegistryConfig))


def batch_of(registry, keys, values):
    record_decoder = RecordDecoder(RegistryConfig(registry.url))
    times = np.zeros(len(values), np.int64)
    monitors = [monitor(kind="rate", value="failed")]
    return record_decoder.read(monitors, StringColumn.of(keys), StringColumn.of(values), times)


@pytest.mark.parametrize("format_name", FORMATS)
def test_a_schema_that_was_fetched_once_outlasts_the_registry(registry, decode, format_name):
    payload = serialiser(registry, format_name)(PAYMENT)
    assert decode(payload) == PAYMENT
    registry.stop()
    assert decode(payload) == PAYMENT


def test_one_topic_may_mix_all_formats_and_plain_json(registry):
    values = [*(serialiser(registry, name)(PAYMENT) for name in FORMATS), b'{"failed": true}']
    batch = batch_of(registry, ["k"] * 4, values)
    assert batch.fields["failed"].to_strings() == ["false", "false", "false", "true"]


def test_keys_are_decoded_too(registry):
    keys = [registry.avro("string")("é"), registry.avro("long")(7), b"plain", (7).to_bytes(8)]
    assert batch_of(registry, keys, [AS_JSON] * 4).keys.to_bytes() == [
        "é".encode(),
        b"7",
        *keys[2:],
    ]


@pytest.mark.parametrize("body", [b'"unclosed', b'"\\ud800"', b'"\xff"'])
def test_a_broken_key_stays_as_it_is(registry, body):
    key = registry.json_schema({"title": "Key", "type": "string"})("a")[:5] + body
    assert batch_of(registry, [key], [AS_JSON]).keys.to_bytes() == [key]


@pytest.mark.parametrize(
    ("failure", "expected"),
    [
        ((500, {"error_code": 50001}), "failing or overloaded"),
        ((429, b""), "failing or overloaded"),
        ((403, {"error_code": 40301}), "Grant read access"),
        ((404, b"<html>Not Found</html>"), "not a schema registry's"),
        ((200, b"<html>Sign in</html>"), "not a schema registry's"),
        (None, "connection refused"),
    ],
)
def test_an_outage_rejects_nothing_and_is_forgotten(registry, decode, failure, expected):
    payload = registry.avro(AVRO)(PAYMENT)
    registry.failure = failure
    if not failure:
        registry.stop()
    with pytest.raises(RegistryUnavailable, match=expected):
        decode(payload)
    registry.failure = None
    if not failure:
        registry.start()
    assert decode(payload) == PAYMENT


def test_an_unknown_schema_rejects_the_record_and_is_asked_for_again_later(
    registry, decode, monkeypatch
):
    payload = registry.avro(AVRO)(PAYMENT)
    entry = registry.schemas.pop()
    assert "does not have the record's schema, 1" in decode(payload).reason
    registry.schemas.append(entry)
    assert decode(payload).reason and registry.reads.count("/schemas/ids/1") == 1
    later = decoder.time.monotonic() + 60
    monkeypatch.setattr(decoder.time, "monotonic", lambda: later)
    assert decode(payload) == PAYMENT


def test_the_next_address_is_tried_when_one_is_down(registry):
    payload = registry.avro(AVRO)(PAYMENT)
    both = decoder_for(url=[f"http://127.0.0.1:{free_port()}", registry.url])
    assert both.to_json([payload]) == [AS_JSON]


@pytest.mark.parametrize("format_name", FORMATS)
def test_damaged_records_never_raise(registry, format_name):
    payload, dice = serialiser(registry, format_name)(PAYMENT), random.Random(1)
    damaged = [payload[: dice.randint(5, 8)] + dice.randbytes(size % 20) for size in range(2000)]
    results = decoder_for(url=registry.url).to_json([*damaged, payload])
    assert msgspec.json.decode(results[-1]) == PAYMENT


@pytest.mark.parametrize(
    ("login", "header"),
    [
        ({"username": "u", "password_env": "SECRET"}, BASIC),
        ({"token_env": "SECRET"}, f"Bearer {PASSWORD}"),
    ],
)
def test_credentials_are_sent_and_never_shown(registry, monkeypatch, login, header):
    payload, registry.authorization = registry.avro(AVRO)(PAYMENT), header
    with pytest.raises(RegistryUnavailable, match="requires credentials"):
        decoder_for(url=registry.url).to_json([payload])
    monkeypatch.setenv("SECRET", PASSWORD + "-old")
    with_login = decoder_for(url=registry.url, **login)
    with pytest.raises(RegistryUnavailable, match="refused the credentials") as refusal:
        with_login.to_json([payload])
    assert PASSWORD not in str(refusal.value)
    monkeypatch.setenv("SECRET", PASSWORD)
    assert with_login.to_json([payload]) == [AS_JSON]


def test_https_needs_a_trusted_certificate(registry, tmp_path):
    payload = registry.avro(AVRO)(PAYMENT)
    with SchemaRegistry(write_certificates(tmp_path) / "server.pem") as secured:
        secured.schemas = registry.schemas
        with pytest.raises(RegistryUnavailable, match=r"Set schema_registry\.tls\.ca_file"):
            decoder_for(url=secured.url).to_json([payload])
        trusting = decoder_for(url=secured.url, tls={"ca_file": str(tmp_path / "ca.crt")})
        assert trusting.to_json([payload]) == [AS_JSON]


@pytest.mark.parametrize(
    ("section", "expected"),
    [
        ({"url": "localhost:8081"}, "http://localhost:8081"),
        ({"url": f"http://u:{PASSWORD}@localhost"}, "no user or password"),
        ({"url": f"http://localhost?key={PASSWORD}"}, "without a query"),
        ({"url": "http://localhost", "tls": True}, "https://"),
        ({"url": "http://localhost", "username": "u"}, "password_env"),
        ({"url": "http://localhost", "password_env": "A"}, "Add `username`"),
    ],
)
def test_an_invalid_section_is_refused(section, expected):
    with pytest.raises(msgspec.ValidationError, match=expected) as refusal:
        msgspec.convert(section, RegistryConfig)
    assert PASSWORD not in str(refusal.value)


def failed_of(registry, values, watching=None, **parts):
    watching = watching or monitor(value="failed", topic="events", time=None)
    [found] = from_topic([watching], values, registry=registry, **parts)
    return found


@pytest.mark.parametrize("format_name", FORMATS)
def test_ids_in_headers(registry, format_name):
    payload = serialiser(registry, format_name)(PAYMENT | {"failed": True})
    indexes, key = b"\0" * (format_name == "protobuf"), registry.avro("string", "keys")("a")
    frames = [payload[:5] + indexes, b"\1" + UUID(int=1).bytes + indexes, b"junk"]
    headers = [[("__value_schema_id", each), ("__key_schema_id", key[:5])] for each in frames]
    found = failed_of(
        registry, [payload[5 + len(indexes) :]] * 3, keys=[key[5:]] * 3, headers=headers
    )
    assert [event[:2] for event in listed(found)] == [("a", 1)] * 2
    assert "holds no schema's id" in found.rejections[0].detail


def test_the_subject_finds_the_schema_and_its_references_in_their_context(registry):
    other = {"type": "record", "name": "Other", "fields": []}
    for subject, name in (("other-value", "A"), ("flag", "B")):
        registry.register(subject, {"schema": json.dumps(other | {"name": name})})
    staging = registry.contexts[":.staging:"] = SchemaRegistry()
    staging.register("flag", {"schema": '{"type": "enum", "name": "F", "symbols": ["no", "yes"]}'})
    schema = other | {"fields": [{"name": "failed", "type": "F"}]}
    references = [{"name": "F", "subject": "flag", "version": 1}]
    staging.register("events-value", {"schema": json.dumps(schema), "references": references})
    payload = b"\0\0\0\0\2\2"
    assert failed_of(registry, [payload]).events.values.tolist() == [1]
    assert decoder_for(url=registry.url, context="staging").to_json([payload]) == [
        b'{"failed":"yes"}'
    ]


def test_a_subject_that_is_not_named_after_the_topic(registry):
    payload, registry.insists_on_subject = registry.avro(AVRO, "shop.Payment")(PAYMENT), True
    assert failed_of(registry, [payload]).events.values.tolist() == [0]


def test_extra_headers_are_sent(registry, monkeypatch):
    payload = registry.avro(AVRO)(PAYMENT)
    registry.needed_headers = {"target-sr-cluster": "lsrc-1", "X-Api-Key": PASSWORD}
    section = {"headers": {"target-sr-cluster": "lsrc-1"}, "headers_env": {"X-Api-Key": "SECRET"}}
    with pytest.raises(ShiftwatchError, match="The variable SECRET"):
        decoder_for(url=registry.url, **section)
    monkeypatch.setenv("SECRET", PASSWORD)
    assert decoder_for(url=registry.url, **section).to_json([payload]) == [AS_JSON]


@pytest.mark.parametrize("is_down", [False, True])
@pytest.mark.parametrize("batch_size", [1, 1000])
@pytest.mark.parametrize("numbers", [range(10**12), range(20_000_000, 20_001_000)])
def test_keys_that_are_numbers_cost_neither_requests_nor_a_wait(
    registry, numbers, batch_size, is_down
):
    registry.avro(AVRO)(PAYMENT)
    registry.failure = (503, b"") if is_down else None
    reading = RecordDecoder(RegistryConfig(registry.url))
    watching = [monitor(value="failed", topic="events", time=None)]
    for seed in range(40 if batch_size == 1 else 2):
        keys = [number.to_bytes(8) for number in random.Random(seed).sample(numbers, batch_size)]
        values = StringColumn.of([AS_JSON] * batch_size)
        assert reading.read(watching, StringColumn.of(keys), values, None).keys.to_bytes() == keys
    assert len(registry.reads) <= 18


def test_keys_that_no_monitor_uses_are_not_decoded(registry):
    key, registry.failure = registry.avro("string")("a key"), (503, b"")
    by_field = monitor(value="failed", key="merchant", time=None)
    assert len(failed_of(registry, [AS_JSON], by_field, keys=[key]).events) == 1
    with pytest.raises(RegistryUnavailable):
        failed_of(registry, [AS_JSON], keys=[key])


@pytest.mark.parametrize("format_name", FORMATS)
def test_a_key_of_several_fields_is_spelled_as_the_release_spelled_it(registry, format_name):
    keys = [serialiser(registry, format_name)(PAYMENT | {"merchant": name}) for name in 'aé"']
    expected = decoder_for(url=registry.url).to_json(keys)
    assert batch_of(registry, keys, [AS_JSON] * 3).keys.to_bytes() == expected
