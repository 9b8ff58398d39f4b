"""Makes the plan for a Protobuf message."""

import json
from collections.abc import Callable
from typing import Any

import numpy as np
from google.protobuf.descriptor import Descriptor, EnumDescriptor, FieldDescriptor

from shiftwatch_agents.inputs.formats import protobuf_kernel as k
from shiftwatch_agents.inputs.formats.plans import (
    ALL,
    MOST_ROWS,
    NoPlan,
    Paths,
    Plan,
    paths_under,
)

_TYPES = {
    getattr(FieldDescriptor, f"TYPE_{name}"): how
    for name, how in {
        "DOUBLE": (k.FIXED64, k.FLOAT), "FLOAT": (k.FIXED32, k.FLOAT), "BOOL": (k.VARINT, k.TRUTH),
        "INT32": (k.VARINT, k.INT32), "UINT32": (k.VARINT, k.UINT32), "ENUM": (k.VARINT, k.ENUM),
        "INT64": (k.VARINT, k.INT64), "UINT64": (k.VARINT, k.UINT64),
        "SINT32": (k.VARINT, k.SINT32), "SINT64": (k.VARINT, k.SINT64),
        "FIXED32": (k.FIXED32, k.UINT32), "SFIXED32": (k.FIXED32, k.INT32),
        "FIXED64": (k.FIXED64, k.UINT64), "SFIXED64": (k.FIXED64, k.INT64),
        "STRING": (k.PREFIXED, k.STRING), "BYTES": (k.PREFIXED, k.BYTES),
        "MESSAGE": (k.PREFIXED, k.MESSAGE),
    }.items()
}  # fmt: skip
WRAPPERS = [
    f"google.protobuf.{kind}Value"
    for kind in ("Double", "Float", "Int64", "UInt64", "Int32", "UInt32", "Bool", "String", "Bytes")
]
_FORMS = dict.fromkeys(WRAPPERS, k.BARE) | {
    "google.protobuf.Timestamp": k.TIMESTAMP,
    "google.protobuf.Duration": k.DURATION,
    "confluent.type.Decimal": k.DECIMAL,
}
_UNPLANNED = {f"google.protobuf.{name}" for name in ("Struct", "Value", "ListValue")}
_UNPLANNED.add("google.type.Date")
_MOST_BITS = 62


class ProtobufPlan(Plan):
    """`default_of` gives the JSON of a field that was not sent, if it has any.

    Without it, the JSON is OTLP's: no defaults, camel case, and ids in hex.
    """

    def __init__(
        self,
        message: Descriptor,
        paths: Paths,
        default_of: Callable[[FieldDescriptor], str | None] | None,
    ) -> None:
        super().__init__()
        if message.full_name in _UNPLANNED:
            raise NoPlan
        self._default_of = default_of
        self._numbers: dict[tuple[Descriptor, Paths], int] = {}
        self._waiting: list[tuple[Descriptor, Paths]] = []
        self._enums: list[tuple[int, int, int]] = [(0, 0, 0)]
        self._enum_rows: dict[EnumDescriptor, int] = {}
        self._number(message, paths)
        messages, fields = [], list[list[int]]()
        for each, wanted in self._waiting:  # which grows meanwhile
            form = self._form(each, wanted)
            messages.append((form, len(fields), len(each.fields)))
            fields += self._fields(each, wanted, form)
            if len(fields) > MOST_ROWS:
                raise NoPlan
        self._tables = (
            np.array(messages, np.int64),
            np.array(fields, np.int64).reshape(-1, k.DEFAULT + 2),
            np.array(self._enums, np.int64),
        )

    def _run(self, texts: np.ndarray, *arrays: np.ndarray) -> int:
        stack, kept = np.empty((k.DEEPEST, 5), np.int64), np.empty(5, np.int64)
        return k.run_protobuf(*self._tables, stack, kept, texts, *arrays)

    def _number(self, message: Descriptor, paths: Paths) -> int:
        if (message, paths) not in self._numbers:
            self._numbers[message, paths] = len(self._waiting)
            self._waiting.append((message, paths))
        return self._numbers[message, paths]

    @staticmethod
    def _form(message: Descriptor, paths: Paths) -> int:
        if not paths:
            return k.SILENT
        return k.BARE if _is_entry(message) else _FORMS.get(message.full_name, k.OBJECT)

    def _fields(self, message: Descriptor, paths: Paths, form: int) -> list[list[int]]:
        fields = sorted(message.fields, key=lambda field: field.number)
        wanted = {
            field: paths_under(self._name(field), paths if form == k.OBJECT else paths and ALL)
            for field in fields
        }
        groups = list(dict.fromkeys(f.containing_oneof or f for f in fields if wanted[f]))
        if len(groups) > _MOST_BITS:
            raise NoPlan
        bits = {group: 1 << place for place, group in enumerate(groups)}
        return [
            self._field(field, wanted[field], form, bits.get(field.containing_oneof or field, 0))
            for field in fields
        ]

    def _field(self, field: FieldDescriptor, paths: Paths, form: int, bit: int) -> list[int]:
        if field.type not in _TYPES or (field.containing_oneof and field.has_default_value):
            raise NoPlan
        wire, action = _TYPES[field.type]
        inner, argument, closer, requires = field.message_type, 0, 0, 0
        label, default = "", (0, 0)
        if inner:
            argument = self._number(inner, ALL if paths and field.is_repeated else paths)
            action = k.LIBRARY if paths and inner.full_name in _UNPLANNED else action
        elif not paths:
            action = k.CHECK_TEXT if action == k.STRING else k.SKIP
        elif field.enum_type:
            argument = self._enum(field.enum_type)
        elif action == k.BYTES and not self._default_of and field.name.endswith("_id"):
            action = k.HEX
        if paths and form in (k.TIMESTAMP, k.DURATION, k.DECIMAL):
            if field.number > 3 or inner or field.is_repeated:
                raise NoPlan
            action = k.KEEP
        elif paths and _is_entry(field.containing_type):
            key = field.containing_type.fields_by_name["key"]
            quote = "" if key.type == FieldDescriptor.TYPE_STRING else '"'
            label, requires = (quote, 0) if field is key else (f"{quote}:", 1)
            default = k.NEEDED, 0
        elif paths:
            label = f"{json.dumps(self._name(field))}:" if form == k.OBJECT else ""
            if self._default_of and (text := self._default_of(field)) is not None:
                default = self.text(f"{label}{text},")
            if field.is_repeated:
                opener, closing = "{}" if inner and _is_entry(inner) else "[]"
                label, closer = label + opener, ord(closing)
        head = field.number << 3 | wire, action, bit, requires, closer, field.is_repeated, argument
        return [*head, *self.text(label), *default]

    def _name(self, field: FieldDescriptor) -> Any:
        return field.name if self._default_of else field.json_name

    def _enum(self, enum: EnumDescriptor) -> int:
        if enum not in self._enum_rows:
            self._enum_rows[enum] = len(self._enums)
            self._enums.append((len(enum.values), 0, 0))
            self._enums += [(v.number, *self.text(json.dumps(v.name))) for v in enum.values]
        return self._enum_rows[enum]


def _is_entry(message: Descriptor) -> bool:
    return bool(message.GetOptions().map_entry)
