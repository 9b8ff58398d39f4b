"""OTLP in Protobuf, turned into OTLP/JSON."""

from functools import cache
from typing import Any

import numpy as np

from shiftwatch_agents.engine.columns.json_scanner import scan
from shiftwatch_agents.engine.columns.operations import first_bytes, replaced
from shiftwatch_agents.engine.columns.strings import NOT_JSON, StringColumn
from shiftwatch_agents.inputs.formats.plans import ALL, Paths, Plan
from shiftwatch_agents.inputs.formats.protobuf_plan import ProtobufPlan
from shiftwatch_agents.inputs.formats.readers import Decoded, Reader

_FIRST_TAG = 0x0A  # of the list of resources. In JSON, it would be a line feed.


class OtlpReader(Reader):
    def __init__(self, message_class: Any) -> None:
        super().__init__()
        self._class = message_class

    def value(self, body: bytes) -> object:
        return _plain(self._class.FromString(body))

    def plan(self, paths: Paths) -> Plan:
        return ProtobufPlan(self._class.DESCRIPTOR, paths, None)


@cache
def otlp_reader(format_name: str) -> OtlpReader:
    from opentelemetry.proto.logs.v1.logs_pb2 import LogsData
    from opentelemetry.proto.trace.v1.trace_pb2 import TracesData

    return OtlpReader({"otlp_spans": TracesData, "otlp_logs": LogsData}[format_name])


def as_otlp_json(records: StringColumn, format_name: str) -> Decoded:
    """Records that are JSON already stay as they are."""
    rows = np.flatnonzero(first_bytes(records) == _FIRST_TAG)
    rows = rows[scan(records.take(rows), ["resource"])[0].types == NOT_JSON]
    texts, faults = otlp_reader(format_name).read(records.take(rows), ALL)
    notes = {int(rows[at]): f"the record is not {format_name}: {why}" for at, why in faults.items()}
    return replaced(records, rows, texts), notes


def _plain(message: Any) -> dict[str, object]:
    return {
        field.json_name: [_value(field, item) for item in value]
        if field.is_repeated
        else _value(field, value)
        for field, value in message.ListFields()
    }


def _value(field: Any, value: Any) -> object:
    if field.message_type:
        return _plain(value)
    if field.enum_type and value in field.enum_type.values_by_number:
        return field.enum_type.values_by_number[value].name
    return value.hex() if isinstance(value, bytes) and field.name.endswith("_id") else value
