"""Protobuf records as Python values.

Protobuf's own JSON leaves out a field that is false or zero, and writes a duration as "1.5s".
A monitor needs both as values, so messages are converted here.
"""

from collections.abc import Callable, Iterator
from functools import lru_cache
from typing import Any

import numpy as np
from google.protobuf import json_format
from google.protobuf.descriptor import Descriptor, FieldDescriptor
from google.protobuf.message_factory import GetMessageClass

from shiftwatch_agents.engine.columns.operations import cut, first_bytes
from shiftwatch_agents.engine.columns.strings import StringColumn
from shiftwatch_agents.inputs import values
from shiftwatch_agents.inputs.formats.plans import Paths, Plan
from shiftwatch_agents.inputs.formats.proto_files import load_file
from shiftwatch_agents.inputs.formats.protobuf_plan import WRAPPERS, ProtobufPlan
from shiftwatch_agents.inputs.formats.readers import (
    Decoded,
    Reader,
    encode,
    grouped,
    in_groups,
)
from shiftwatch_agents.inputs.formats.registry import Schema

_Convert = Callable[[Any], object]

_MAX_INDEXES = 100
_WELL_KNOWN: dict[str, _Convert] = dict.fromkeys(WRAPPERS, lambda wrapper: wrapper.value)
_WELL_KNOWN |= {
    "google.protobuf.Timestamp": lambda at: values.timestamp(at.seconds * 10**6 + at.nanos // 1000),
    "google.protobuf.Duration": lambda span: (span.seconds * 10**9 + span.nanos) / 10**9,
    "google.protobuf.Struct": json_format.MessageToDict,
    "google.protobuf.Value": json_format.MessageToDict,
    "google.protobuf.ListValue": json_format.MessageToDict,
    "google.protobuf.FloatValue": lambda wrapper: values.single(wrapper.value),
    "google.type.Date": lambda date: f"{date.year:04}-{date.month:02}-{date.day:02}",
    "confluent.type.Decimal": lambda number: values.decimal(number.value, number.scale),
}


class MessageReader(Reader):
    """For one type of message."""

    def __init__(self, message: Descriptor) -> None:
        super().__init__()
        self._message, self._class = message, GetMessageClass(message)
        self._convert = _message_converter(message, dict(_WELL_KNOWN))

    def value(self, body: bytes) -> object:
        return self._convert(self._class.FromString(body))

    def plan(self, paths: Paths) -> Plan:
        return ProtobufPlan(self._message, paths, _default_of)


class ProtobufReader(Reader):
    """For a schema's file. Each record begins by saying which of the file's messages it is."""

    def __init__(self, schema: Schema) -> None:
        super().__init__()
        self._file, self._declared = load_file(schema)
        self._reader_at = lru_cache(1000)(self._make_reader)

    def value(self, body: bytes) -> object:
        indexes, start = _message_indexes(body)
        return self._reader_at(indexes).value(body[start:])

    def read(self, bodies: StringColumn, paths: Paths | None) -> Decoded:
        # Each index takes one byte, unless a file has over 63 messages.
        prefixes, messages = cut(bodies, 1 + np.maximum(first_bytes(bodies), 0) // 2)
        groups = []
        for prefix, rows in grouped(prefixes):
            try:
                reader = self._reader_at(_message_indexes(prefix)[0])
                groups.append((rows, reader.read(messages.take(rows), paths)))
            except (ValueError, EOFError, RecursionError):
                groups.append((rows, super().read(bodies.take(rows), None)))
        return in_groups(len(bodies), groups)

    def _make_reader(self, indexes: tuple[int, ...]) -> MessageReader:
        choices, by_name = self._declared.message_type, self._file.message_types_by_name
        for index in indexes:
            if not 0 <= index < len(choices):
                raise ValueError(f"the schema has no message at the position {list(indexes)}")
            message = by_name[choices[index].name]
            choices, by_name = choices[index].nested_type, message.nested_types_by_name
        return MessageReader(message)


def _default_of(field: FieldDescriptor) -> str | None:
    if field.is_repeated:
        return "{}" if field.message_type and field.message_type.GetOptions().map_entry else "[]"
    if field.has_presence and not field.has_default_value:
        return None
    unset = getattr(GetMessageClass(field.containing_type)(), field.name)
    return encode((_value_converter(field, {}) or _same)(unset))


def _message_indexes(body: bytes) -> tuple[tuple[int, ...], int]:
    """Which of the file's messages this is, as positions from the outside in, and where it starts.

    They are written as a count and the positions. A count of zero stands for the first message.
    """
    if body[:1] == b"\0":
        return (0,), 1
    numbers = _zigzag_numbers(body)
    count, _ = next(numbers)
    if not 0 < count <= _MAX_INDEXES:
        raise ValueError("it does not say which of the schema's messages it is")
    found = [next(numbers) for _ in range(count)]
    return tuple(index for index, _ in found), found[-1][1]


def _zigzag_numbers(body: bytes) -> Iterator[tuple[int, int]]:
    """Each number, with the offset after it."""
    number = shift = 0
    for offset, byte in enumerate(body[: 5 * (_MAX_INDEXES + 1)], 1):
        number, shift = number | (byte & 0x7F) << shift, shift + 7
        if byte < 0x80:
            yield (number >> 1) ^ -(number & 1), offset
            number = shift = 0
    raise EOFError


def _message_converter(message: Descriptor, known: dict[str, _Convert]) -> _Convert:
    if message.full_name in known:
        return known[message.full_name]
    plan: list[tuple[str, bool, _Convert | None]] = []

    def convert(record: Any) -> object:
        return {
            name: change(getattr(record, name)) if change else getattr(record, name)
            for name, may_be_absent, change in plan
            if not may_be_absent or record.HasField(name)
        }

    known[message.full_name] = convert  # Before its fields, which may lead back to it.
    for field in message.fields:
        may_be_absent = field.has_presence and not field.has_default_value
        plan.append((field.name, may_be_absent, _field_converter(field, known)))
    return convert


def _field_converter(field: FieldDescriptor, known: dict[str, _Convert]) -> _Convert | None:
    if field.message_type and field.message_type.GetOptions().map_entry:
        entry = _value_converter(field.message_type.fields_by_name["value"], known) or _same
        return lambda entries: {key: entry(entries[key]) for key in entries}
    item = _value_converter(field, known)
    if not field.is_repeated:
        return item
    return (lambda items: list(map(item, items))) if item else list


def _value_converter(field: FieldDescriptor, known: dict[str, _Convert]) -> _Convert | None:
    if field.message_type:
        return _message_converter(field.message_type, known)
    if field.enum_type:
        names = {value.number: value.name for value in reversed(list(field.enum_type.values))}
        return lambda number: names.get(number, number)
    return values.single if field.type == FieldDescriptor.TYPE_FLOAT else None


def _same(value: object) -> object:
    return value
