"""Avro schemas, and their records as Python values."""

import json
from collections.abc import Callable
from io import BytesIO
from typing import Any
from uuid import UUID

import fastavro
from fastavro import _read_py

from shiftwatch_agents.inputs import values
from shiftwatch_agents.inputs.formats.avro_plan import LOGICAL_PREFIX, AvroPlan
from shiftwatch_agents.inputs.formats.plans import MOST_ROWS, NoPlan, Paths, Plan
from shiftwatch_agents.inputs.formats.readers import Reader
from shiftwatch_agents.inputs.formats.registry import Schema

# fastavro fails a whole record for one time that Python cannot hold, and knows no nanoseconds.
# So logical types are renamed, and read by these, by underlying type and name.
_LOGICAL: dict[tuple[str, str], Callable[..., object]] = {
    ("float", "single"): lambda number, *_: values.single(number),
    ("int", "date"): lambda days, *_: values.day(days),
    ("long", "timestamp-millis"): lambda count, *_: values.timestamp(count * 1000),
    ("long", "timestamp-micros"): lambda count, *_: values.timestamp(count),
    ("long", "timestamp-nanos"): lambda count, *_: values.timestamp(count // 1000),
    ("bytes", "decimal"): lambda data, schema, _: values.decimal(data, schema.get("scale", 0)),
    ("fixed", "decimal"): lambda data, schema, _: values.decimal(data, schema.get("scale", 0)),
    ("record", "variable-decimal"): lambda parts, *_: _variable_decimal(**parts),
    ("fixed", "uuid"): lambda data, *_: str(UUID(bytes=data)),
}
# Kafka Connect's converter gives these only a name, and no logical type.
_CONNECT_NAMES = {
    "io.debezium.data.VariableScaleDecimal": "variable-decimal",
    "io.debezium.time.Date": "date",
    "io.debezium.time.Timestamp": "timestamp-millis",
    "io.debezium.time.MicroTimestamp": "timestamp-micros",
    "io.debezium.time.NanoTimestamp": "timestamp-nanos",
    "org.apache.kafka.connect.data.Date": "date",
    "org.apache.kafka.connect.data.Timestamp": "timestamp-millis",
}
for (_type, _name), _convert in _LOGICAL.items():
    for _readers in (fastavro.read.LOGICAL_READERS, _read_py.LOGICAL_READERS):
        _readers[f"{_type}-{LOGICAL_PREFIX}{_name}"] = _convert


class AvroReader(Reader):
    def __init__(self, schema: Schema) -> None:
        super().__init__()
        named: dict[str, Any] = {}
        for text in (*schema.imports.values(), schema.text):
            prepared = _prepared(json.loads(text))
            own = fastavro.parse_schema(prepared, named, _ignore_default_error=True)
        # Java's serialiser writes bare bytes without a length, and Python's with one.
        self._is_bytes = own in ("bytes", {"type": "bytes"})
        self._schema = fastavro.parse_schema(
            _inlined(own, named, set()), _ignore_default_error=True
        )
        self._named, self._is_recursive = named, _is_recursive(self._schema, named, (), set())
        _weigh(self._schema, {})

    def value(self, body: bytes) -> object:
        if self._is_bytes:
            return body
        # The compiled reader has no limit on depth, so a deep record would crash the process.
        library: Any = _read_py if self._is_recursive else fastavro
        stream = BytesIO(body)
        record = library.schemaless_reader(stream, self._schema, handle_unicode_errors="replace")
        if left := len(body) - stream.tell():
            raise ValueError(f"{left} of its bytes are left over")
        return record

    def plan(self, paths: Paths) -> Plan:
        if self._is_bytes or self._is_recursive:
            raise NoPlan
        return AvroPlan(self._schema, self._named, paths)


def _variable_decimal(scale: int, value: bytes) -> str | None:
    return values.decimal(value, scale) if abs(scale) < 2**31 else None


def _map_parts(schema: Any, change: Callable[[Any], Any]) -> Any:
    """The schema, with `change` applied to each schema directly inside it."""
    if isinstance(schema, list):
        return [change(branch) for branch in schema]
    if isinstance(schema, str):
        return schema
    changed = {key: value for key, value in schema.items() if not key.startswith("__")}
    for key in {"items", "values"} & schema.keys():
        changed[key] = change(schema[key])
    if "fields" in schema:
        changed["fields"] = [field | {"type": change(field["type"])} for field in schema["fields"]]
    return changed


def _prepared(schema: Any) -> Any:
    schema = _map_parts({"type": "float"} if schema == "float" else schema, _prepared)
    if isinstance(schema, dict):
        kind, logical = schema["type"], str(schema.pop("logicalType", "")).removeprefix("local-")
        name = schema.get("connect.name") or f"{schema.get('namespace')}.{schema.get('name')}"
        logical = logical or _CONNECT_NAMES.get(str(name), "")
        logical = "single" if kind == "float" else logical
        if (kind, logical) in _LOGICAL:
            schema["logicalType"] = LOGICAL_PREFIX + logical
    return schema


def _weigh(schema: Any, known: dict[str, tuple[int, int]]) -> tuple[int, int]:
    """The fewest bytes that a value takes, and how many values it then holds.

    Raises ValueError if a few bytes could stand for endless values.
    """
    if isinstance(schema, str):
        return known.get(schema, (int(schema != "null"), 1))
    parts: list[tuple[int, int]] = []
    _map_parts(schema, lambda part: parts.append(_weigh(part, known)))
    if isinstance(schema, list):
        return 1, 1
    if schema["type"] == "array" and not parts[0][0]:
        raise ValueError("it has an array of empty items, whose length nothing bounds")
    weight = schema.get("size", int(schema["type"] != "null")), 1
    if "fields" in schema:
        weight = sum(size for size, _ in parts), 1 + sum(count for _, count in parts)
    if weight[1] > MOST_ROWS:
        raise ValueError(f"each of its records has more than {MOST_ROWS:,} values")
    if "name" in schema:
        known[schema["name"]] = weight
    return weight


def _inlined(schema: Any, named: dict[str, Any], defined: set[str]) -> Any:
    """The schema, with each imported type defined where it is first used."""
    if isinstance(schema, str) and schema in named:
        schema = named[schema]
    if isinstance(schema, dict) and schema.get("name") in named:
        if schema["name"] in defined:
            return schema["name"]
        defined.add(schema["name"])
        schema = schema | {"namespace": ""}  # Its name is already the full one.
    return _map_parts(schema, lambda part: _inlined(part, named, defined))


def _is_recursive(
    schema: Any, named: dict[str, Any], around: tuple[str, ...], found: set[str]
) -> bool:
    """Whether a type is used inside its own definition."""
    if isinstance(schema, str) and schema in around:
        found.add(schema)
    elif isinstance(schema, dict) and "name" in schema:
        around = (*around, schema["name"])
    _map_parts(schema, lambda part: _is_recursive(part, named, around, found))
    return bool(found)
