"""Karapace's ways, as its source has them: its descriptors, and how it hides a schema."""

import base64
import json

import pytest
from google.protobuf import text_format
from google.protobuf.descriptor_pb2 import FileDescriptorProto

from shiftwatch_agents.inputs.formats import RegistryConfig, RegistryUnavailable
from tests.support.payments import serialiser
from tests.support.registry import WholeDecoder


def served(registry, text):
    """Returns the first bytes of a record of that schema."""
    file = text_format.Parse(text, FileDescriptorProto())
    schema = base64.b64encode(file.SerializeToString()).decode()
    entry = registry.register("events-value", {"schemaType": "PROTOBUF", "schema": schema})
    return b"\0" + entry["id"].to_bytes(4) + b"\0"


@pytest.mark.parametrize("syntax", ["proto3", "proto2"])
def test_optional_fields_and_maps(registry, decode, syntax):
    frame = served(
        registry,
        f"""syntax: "{syntax}" package: "shop" message_type {{
          name: "Order"
          field {{name: "tip" number: 1 type: TYPE_INT32 proto3_optional: true}}
          field {{name: "tags" number: 2 type_name: "map<string, int32>"}}
          field {{name: "items" number: 3 type_name: "map<int64, Item>"}}
          field {{name: "card" number: 4 type: TYPE_STRING oneof_index: 0}}
          oneof_decl {{name: "payment"}}
          nested_type {{name: "Item" field {{name: "n" number: 1 type: TYPE_INT32
                                             proto3_optional: true}}}}
        }}""",
    )
    body = b"\x08\x00" + b"\x12\x05\x0a\x01a\x10\x07" + b"\x1a\x06\x08\x05\x12\x02\x08\x02"
    assert decode(frame + body) == {"tip": 0, "tags": {"a": 7}, "items": {"5": {"n": 2}}}
    assert decode(frame) == {"tags": {}, "items": {}}


NO_SCHEMA, NO_SUBJECT = ((404, {"error_code": code}) for code in (40403, 40401))


@pytest.mark.parametrize(
    ("subject", "versions", "waits"),
    [
        (NO_SUBJECT, (200, []), True),
        ((403, {}), (200, []), True),  # as its older versions answer
        ((200, [1]), (200, []), False),  # the user may read, so the id is a wrong one
        (NO_SUBJECT, NO_SCHEMA, False),  # Confluent's, with subjects named after the records
    ],
)
def test_a_missing_permission_loses_no_record(registry, monkeypatch, subject, versions, waits):
    payload = serialiser(registry, "avro")({"merchant": "a", "failed": True})
    answers = {"/subjects/events-value/versions": subject, "/schemas/ids/1/versions": versions}
    answers["/subjects"] = 200, ["other"]
    monkeypatch.setenv("SECRET", "x")
    decoder = WholeDecoder(RegistryConfig(registry.url, username="u", password_env="SECRET"))
    with monkeypatch.context() as denying:
        denying.setattr(registry, "read", lambda path, _: answers.get(path, NO_SCHEMA))
        if not waits:
            assert "does not have" in decoder.to_json([payload], "events-value")[0].reason
            return
        with pytest.raises(RegistryUnavailable, match="Read on Subject:events-value"):
            decoder.to_json([payload], "events-value")
    assert json.loads(decoder.to_json([payload], "events-value")[0])["merchant"] == "a"
