"""OTLP in Protobuf, turned into OTLP/JSON; and what is wrong with a record that is no OTLP."""

import re
from functools import cache
from typing import Any

import numpy as np

from shiftwatch_agents.engine.columns.json_scanner import scan
from shiftwatch_agents.engine.columns.operations import cut, emptied, first_bytes, replaced
from shiftwatch_agents.engine.columns.strings import NOT_JSON, TEXT, StringColumn
from shiftwatch_agents.inputs.formats.otlp_wire import FIRST, SIGNALS, signals_of
from shiftwatch_agents.inputs.formats.plans import ALL, Paths, Plan
from shiftwatch_agents.inputs.formats.readers import Decoded, Reader

_MESSAGES = {
    "otlp_spans": "trace.v1.TracesData",
    "otlp_logs": "logs.v1.LogsData",
    "resource": "resource.v1.Resource",
    "scope": "common.v1.InstrumentationScope",
}
_JSON_START = re.compile(rb'\s*\{\s*"')


class OtlpReader(Reader):
    """One text that is not UTF-8 must not cost a whole batch, so the library reads all as bytes."""

    def __init__(self, name: str) -> None:
        from google.protobuf.message_factory import GetMessageClass

        super().__init__()
        full_name = f"opentelemetry.proto.{_MESSAGES[name]}"
        self._message, lenient = (pool.FindMessageTypeByName(full_name) for pool in _pools())
        self._class = GetMessageClass(lenient)

    def value(self, body: bytes) -> object:
        return _plain(self._class.FromString(body), self._message)

    def plan(self, paths: Paths) -> Plan:
        from shiftwatch_agents.inputs.formats.protobuf_plan import ProtobufPlan  # slow to import

        return ProtobufPlan(self._message, paths, None)


otlp_reader = cache(OtlpReader)


def as_otlp_json(records: StringColumn, format_name: str) -> Decoded:
    """Records that are JSON already stay so."""
    protobuf = protobuf_rows(records)
    notes = wrong_signals(records, protobuf, format_name)
    rows = protobuf[~np.isin(protobuf, list(notes))]
    texts, faults = otlp_reader(format_name).read(records.take(rows), ALL)
    notes |= {int(rows[at]): f"the record is not {format_name}: {e}" for at, e in faults.items()}
    return replaced(mended_json(records, protobuf), rows, texts), notes


def protobuf_rows(records: StringColumn) -> np.ndarray:
    """Protobuf begins with the tag of the resources. In JSON, that would be a line feed."""
    rows = np.flatnonzero(first_bytes(records) == FIRST)
    # A length of two bytes or more is no ASCII, so only short resources leave a doubt.
    is_sure = first_bytes(cut(records.take(rows), 1)[1]) >= 128
    is_sure[~is_sure] = scan(records.take(rows[~is_sure]), ["resource"])[0].types == NOT_JSON
    return rows[is_sure]


def wrong_signals(records: StringColumn, rows: np.ndarray, format_name: str) -> dict[int, str]:
    """Protobuf would read logs as spans without complaint."""
    signals = signals_of(records.take(rows))
    wrong = np.flatnonzero((signals > 0) & (signals != SIGNALS.index(format_name)))
    return {int(rows[at]): other_format(SIGNALS[signals[at]], format_name) for at in wrong}


def other_format(found: str, given: str) -> str:
    return f"the record is not {given}, but {found}; set `format: {found}`"


def mended_json(records: StringColumn, protobuf: np.ndarray) -> StringColumn:
    """The records, with U+FFFD for each byte of their JSON that is not UTF-8."""
    if len(protobuf) == len(records):
        return records
    texts = emptied(records, np.isin(np.arange(len(records)), protobuf))
    rows = np.flatnonzero(texts.types == TEXT)
    odd = {
        row: raw.decode(errors="replace")
        for row, raw in zip(rows.tolist(), texts.take(rows).to_bytes(), strict=True)
        if not raw.isascii() and _JSON_START.match(raw)
    }
    return replaced(records, np.array(list(odd), np.int64), StringColumn.of(odd.values()))


@cache
def _pools() -> tuple[Any, Any]:
    """OTLP's schema; and the same with bytes in place of strings."""
    from google.protobuf import descriptor_pb2, descriptor_pool
    from opentelemetry.proto.common.v1 import common_pb2
    from opentelemetry.proto.logs.v1 import logs_pb2
    from opentelemetry.proto.resource.v1 import resource_pb2
    from opentelemetry.proto.trace.v1 import trace_pb2

    lenient = descriptor_pool.DescriptorPool()
    for module in (common_pb2, resource_pb2, logs_pb2, trace_pb2):
        file = descriptor_pb2.FileDescriptorProto.FromString(module.DESCRIPTOR.serialized_pb)
        for message in (messages := list(file.message_type)):
            messages += message.nested_type
            for field in message.field:
                field.type = field.TYPE_BYTES if field.type == field.TYPE_STRING else field.type
        lenient.Add(file)
    return descriptor_pool.Default(), lenient


def _plain(message: Any, schema: Any) -> dict[str, object]:
    fields = ((schema.fields_by_number[each.number], value) for each, value in message.ListFields())
    return {
        field.json_name: [_value(field, item) for item in value]
        if field.is_repeated
        else _value(field, value)
        for field, value in fields
    }


def _value(field: Any, value: Any) -> object:
    if field.message_type:
        return _plain(value, field.message_type)
    if field.enum_type and value in field.enum_type.values_by_number:
        return field.enum_type.values_by_number[value].name
    if field.type == field.TYPE_STRING:
        return value.decode(errors="replace")
    return value.hex() if isinstance(value, bytes) and field.name.endswith("_id") else value
