"""A Protobuf schema and all that it imports, as descriptors."""

import base64
import binascii
import importlib
import re

from google.protobuf.descriptor import FileDescriptor
from google.protobuf.descriptor_pb2 import FieldDescriptorProto, FileDescriptorProto
from google.protobuf.descriptor_pool import DescriptorPool

from shiftwatch_agents.inputs.formats.registry import Schema

# Registries leave these imports out of a schema's references, since every client has them.
_GOOGLE_FILE = re.compile(r"google/(protobuf|type)/[a-z_]+\.proto")
_DECIMAL_FILES = ("confluent/type/decimal.proto", "confluent/types/decimal.proto")
_OWN_NAME = "<record>"


def load_file(schema: Schema) -> tuple[FileDescriptor, FileDescriptorProto]:
    """The schema's file, ready for use and as it was declared."""
    pool, added = DescriptorPool(), set()

    def add(name: str, file: FileDescriptorProto) -> None:
        file.name = name
        added.add(name)
        for needed in file.dependency:
            if needed not in added:
                text = schema.imports.get(needed)
                add(needed, _built_in(needed) if text is None else _parsed(text))
        pool.Add(file)

    declared = _parsed(schema.text)
    add(_OWN_NAME, declared)
    return pool.FindFileByName(_OWN_NAME), declared


def _parsed(text: str) -> FileDescriptorProto:
    try:
        return FileDescriptorProto.FromString(base64.b64decode(text, validate=True))
    except (binascii.Error, ValueError):
        raise ValueError(
            "the registry gives Protobuf schemas only as text; "
            "use a version of it that supports format=serialized"
        ) from None


def _built_in(name: str) -> FileDescriptorProto:
    if _GOOGLE_FILE.fullmatch(name):
        module = importlib.import_module(name.replace(".proto", "_pb2").replace("/", "."))
        return FileDescriptorProto.FromString(module.DESCRIPTOR.serialized_pb)
    # Any other is taken to hold only options. If a type is needed from it, the pool says so.
    file = FileDescriptorProto(syntax="proto3")
    if name in _DECIMAL_FILES:
        file.package = "confluent.type"
        fields, kinds = file.message_type.add(name="Decimal").field, FieldDescriptorProto
        fields.add(name="value", number=1, type=kinds.TYPE_BYTES, label=kinds.LABEL_OPTIONAL)
        fields.add(name="scale", number=3, type=kinds.TYPE_INT32, label=kinds.LABEL_OPTIONAL)
    return file
