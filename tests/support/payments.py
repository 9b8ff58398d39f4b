"""One kind of record in each of the registry's formats."""

from google.protobuf import descriptor_pool, message_factory, text_format
from google.protobuf.descriptor_pb2 import FileDescriptorProto

AVRO = {
    "type": "record",
    "name": "Payment",
    "fields": [{"name": "merchant", "type": "string"}, {"name": "failed", "type": "boolean"}],
}
JSON_SCHEMA = {"title": "Payment", "type": "object", "required": ["merchant", "failed"]}
FORMATS = ["avro", "json_schema", "protobuf"]
# One in ten fails, and then nine in ten.
FAILURES = [(number % 10 == 0) == (number < 300) for number in range(400)]


def compile_proto(text):
    """The message classes, by name, of a file descriptor in Protobuf's text format."""
    declared = text_format.Parse(text, FileDescriptorProto())
    file = descriptor_pool.Default().AddSerializedFile(declared.SerializeToString())
    messages = file.message_types_by_name.items()
    return {name: message_factory.GetMessageClass(message) for name, message in messages}


Payment = compile_proto("""
    name: "payment.proto" package: "payments" syntax: "proto3"
    message_type {
      name: "Payment"
      field {name: "merchant" number: 1 type: TYPE_STRING}
      field {name: "failed" number: 2 type: TYPE_BOOL}
    }
""")["Payment"]


def serialiser(registry, format_name):
    """A function from `{"merchant": ..., "failed": ...}` to a record's bytes."""
    if format_name == "protobuf":
        serialise = registry.protobuf(Payment)
        return lambda payment: serialise(Payment(**payment))
    return registry.avro(AVRO) if format_name == "avro" else registry.json_schema(JSON_SCHEMA)
