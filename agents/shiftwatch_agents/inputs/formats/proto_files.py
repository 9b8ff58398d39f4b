"""A Protobuf schema and all that it imports, as descriptors."""

import base64
import binascii
import importlib
import re
from collections.abc import Iterable
from typing import Any

from google.protobuf.descriptor import FileDescriptor
from google.protobuf.descriptor_pb2 import (
    DescriptorProto,
    FieldDescriptorProto,
    FileDescriptorProto,
)
from google.protobuf.descriptor_pool import DescriptorPool

from shiftwatch_agents.inputs.formats.registry import Schema

# Registries leave these imports out of a schema's references, since every client has them.
_GOOGLE_FILE = re.compile(r"google/(protobuf|type)/[a-z_]+\.proto")
_DECIMAL_FILES = ("confluent/type/decimal.proto", "confluent/types/decimal.proto")
_MAP = re.compile(r"map<\s*(?P<key>\w+)\s*,\s*(?P<value>[\w.]+)\s*>")
_SCALARS = {"double", "float", "bool", "string", "bytes"}
_SCALARS |= {f"{n}{bits}" for n in ("int", "uint", "sint", "fixed", "sfixed") for bits in (32, 64)}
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
        _complete(file.message_type, file.enum_type, file.syntax == "proto3")
        pool.Add(file)

    declared = _parsed(schema.text)
    add(_OWN_NAME, declared)
    return pool.FindFileByName(_OWN_NAME), declared


def _complete(messages: Iterable[DescriptorProto], enums: Iterable[Any], is_proto3: bool) -> None:
    """Karapace writes descriptors as the source reads. This adds what a compiler would."""
    for enum in enums:
        if len({value.number for value in enum.value}) < len(enum.value):
            enum.options.allow_alias = True
    for message in messages:
        _complete(message.nested_type, message.enum_type, is_proto3)
        for field in message.field:
            if field.proto3_optional and not is_proto3:
                field.ClearField("proto3_optional")
            elif field.proto3_optional and not field.HasField("oneof_index"):
                field.oneof_index = len(message.oneof_decl)
                message.oneof_decl.add(name=f"_{field.name}")
            if types := _MAP.fullmatch(field.type_name):
                entry = message.nested_type.add(name=f"Map{field.number}Entry")
                entry.options.map_entry = True
                field.label, field.type_name = field.LABEL_REPEATED, entry.name
                for number, name in enumerate(("key", "value"), 1):
                    part = entry.field.add(name=name, number=number, label=field.LABEL_OPTIONAL)
                    if types[name] in _SCALARS:
                        part.type = getattr(field, f"TYPE_{types[name].upper()}")
                    else:
                        part.type_name = types[name]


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
