"""Random Protobuf schemas, with records that Google's library writes."""

from google.protobuf import duration_pb2, timestamp_pb2, wrappers_pb2
from google.protobuf.descriptor_pb2 import FieldDescriptorProto as Field
from google.protobuf.descriptor_pb2 import FileDescriptorProto
from google.protobuf.descriptor_pool import DescriptorPool
from google.protobuf.message_factory import GetMessageClass
from opentelemetry.proto.trace.v1.trace_pb2 import TracesData

from shiftwatch_agents.inputs.formats.otlp import otlp_reader
from shiftwatch_agents.inputs.formats.protobuf import MessageReader
from tests.inputs.fuzz.damage import real, text, whole
from tests.inputs.fuzz.oracle import compare

_SCALARS = [kind for kind in range(1, 19) if kind not in (10, 11, 14)]  # group, message, enum
_KEYS = [Field.TYPE_STRING, Field.TYPE_STRING, Field.TYPE_SINT32, Field.TYPE_BOOL]
_KNOWN = ["Timestamp", "Duration", "BoolValue", "FloatValue", "StringValue", "Int64Value"]
_NAMED = [".M0", ".M1", ".E", ".confluent.type.Decimal", *(f".google.protobuf.{n}" for n in _KNOWN)]


def fuzz(dice):
    if dice.random() < 0.1:
        reader, message = otlp_reader("otlp_spans"), TracesData
    else:
        descriptor = _schema(dice)
        reader, message = MessageReader(descriptor), GetMessageClass(descriptor)
    bodies = [filled(dice, message(), 0).SerializeToString() for _ in range(15)]
    return compare(dice, reader, [*bodies, bodies[0] + bodies[1]])


def _schema(dice):
    pool, file = DescriptorPool(), FileDescriptorProto(name="fuzz.proto")
    file.syntax = dice.choice(["proto2", "proto3", "proto3"])
    decimal = FileDescriptorProto(name="decimal.proto", package="confluent.type", syntax="proto3")
    parts = decimal.message_type.add(name="Decimal").field
    parts.add(name="value", number=1, type=Field.TYPE_BYTES)
    parts.add(name="scale", number=3, type=Field.TYPE_INT32)
    imports = [
        each.DESCRIPTOR.serialized_pb for each in (duration_pb2, timestamp_pb2, wrappers_pb2)
    ]
    for raw in (*imports, decimal.SerializeToString()):
        file.dependency.append(pool.AddSerializedFile(raw).name)
    values = file.enum_type.add(name="E").value
    for number in (0, 1, -5):
        values.add(name=f"V{abs(number)}", number=number)
    for name in ("M0", "M1"):
        message = file.message_type.add(name=name)
        message.oneof_decl.add(name="choice")
        for place, number in enumerate(dice.sample([*range(1, 9), 16, 3000], 6)):
            field = message.field.add(name="abcdef"[place], number=number)
            if place >= 4:
                field.oneof_index = 0
            elif dice.random() < 0.4:
                field.label = Field.LABEL_REPEATED
                if dice.random() < 0.4:
                    entry = message.nested_type.add(name=f"{field.name.upper()}Entry")
                    entry.options.map_entry, field.type_name = True, f".{name}.{entry.name}"
                    entry.field.add(name="key", number=1, type=dice.choice(_KEYS))
                    field = entry.field.add(name="value", number=2)
            if dice.random() < 0.5:
                field.type = dice.choice(_SCALARS)
            else:
                field.type_name = dice.choice(_NAMED)
    return pool.AddSerializedFile(file.SerializeToString()).message_types_by_name["M0"]


def filled(dice, message, depth):
    for field in message.DESCRIPTOR.fields:
        if dice.random() < 0.3 or (
            field.message_type and depth > 2 + 3 * ("." in field.full_name[3:])
        ):
            continue
        held, inner = getattr(message, field.name), field.message_type
        for _ in range(dice.randint(1, 2) if field.is_repeated else 1):
            if inner and inner.GetOptions().map_entry:
                key, value = _scalar(dice, inner.fields[0]), inner.fields[1]
                if value.message_type:
                    filled(dice, held[key], depth + 1)
                else:
                    held[key] = _scalar(dice, value)
            elif inner:
                filled(dice, held.add() if field.is_repeated else held, depth + 1).SetInParent()
            elif field.is_repeated:
                held.append(_scalar(dice, field))
            else:
                setattr(message, field.name, _scalar(dice, field))
    return message


def _scalar(dice, field):
    if field.enum_type:
        return dice.choice(field.enum_type.values).number
    if field.name == "scale":
        return dice.randint(-1, 12)
    if field.type == Field.TYPE_BYTES:
        return dice.randbytes(dice.randint(0, 10))
    return {
        field.CPPTYPE_INT32: lambda: whole(dice, 32),
        field.CPPTYPE_INT64: lambda: whole(dice, 64),
        field.CPPTYPE_UINT32: lambda: whole(dice, 32, signed=False),
        field.CPPTYPE_UINT64: lambda: whole(dice, 64, signed=False),
        field.CPPTYPE_DOUBLE: lambda: real(dice),
        field.CPPTYPE_FLOAT: lambda: real(dice, single=True),
        field.CPPTYPE_BOOL: lambda: dice.random() < 0.5,
        field.CPPTYPE_STRING: lambda: text(dice),
    }[field.cpp_type]()
