"""Avro records as Python values."""

import json
from collections.abc import Callable
from io import BytesIO
from typing import Any
from uuid import UUID

import fastavro
from fastavro import _read_py

from shiftwatch_agents.inputs import values
from shiftwatch_agents.inputs.formats.registry import Schema

# fastavro fails a whole record for one time that Python cannot hold, and knows no nanoseconds.
# So logical types are renamed, and read by these, by underlying type and name.
_OURS = "shiftwatch-"
_LOGICAL: dict[tuple[str, str], Callable[..., object]] = {
    ("float", "single"): lambda number, *_: values.single(number),
    ("int", "date"): lambda days, *_: values.day(days),
    ("long", "timestamp-millis"): lambda count, *_: values.timestamp(count * 1000),
    ("long", "timestamp-micros"): lambda count, *_: values.timestamp(count),
    ("long", "timestamp-nanos"): lambda count, *_: values.timestamp(count // 1000),
    ("bytes", "decimal"): lambda data, schema, _: values.decimal(data, schema.get("scale", 0)),
    ("fixed", "decimal"): lambda data, schema, _: values.decimal(data, schema.get("scale", 0)),
    ("fixed", "uuid"): lambda data, *_: str(UUID(bytes=data)),
}
for (_type, _name), _convert in _LOGICAL.items():
    for _readers in (fastavro.read.LOGICAL_READERS, _read_py.LOGICAL_READERS):
        _readers[f"{_type}-{_OURS}{_name}"] = _convert


def make_reader(schema: Schema) -> Callable[[bytes], object]:
    named: dict[str, Any] = {}
    for text in schema.imports.values():
        fastavro.parse_schema(_prepared(json.loads(text)), named, _ignore_default_error=True)
    own = fastavro.parse_schema(
        _prepared(json.loads(schema.text)), named, _ignore_default_error=True
    )
    if own in ("bytes", {"type": "bytes"}):
        return bytes  # Java's serialiser writes these without a length, and Python's with one.
    whole = fastavro.parse_schema(_inlined(own, named, set()), _ignore_default_error=True)
    # The compiled reader has no limit on depth, so a deep record would crash the process.
    library: Any = _read_py if _is_recursive(whole, named, (), set()) else fastavro

    def read(body: bytes) -> object:
        stream = BytesIO(body)
        record = library.schemaless_reader(stream, whole, handle_unicode_errors="replace")
        if left := len(body) - stream.tell():
            raise ValueError(f"{left} of its bytes are left over")
        return record

    return read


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
        logical = "single" if kind == "float" else logical
        if (kind, logical) in _LOGICAL:
            schema["logicalType"] = _OURS + logical
        if kind == "array" and _takes_no_bytes(schema["items"]):
            raise ValueError("it has an array of empty items, whose length nothing bounds")
    return schema


def _takes_no_bytes(schema: Any) -> bool:
    if not isinstance(schema, dict):
        return bool(schema == "null")
    if "fields" in schema:
        return all(_takes_no_bytes(field["type"]) for field in schema["fields"])
    return bool(schema["type"] == "null" or schema.get("size") == 0)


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
