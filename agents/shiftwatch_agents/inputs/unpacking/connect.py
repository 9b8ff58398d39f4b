"""Kafka Connect's envelope, {"schema": ..., "payload": ...}, and Debezium's change events."""

import base64
import json
from collections.abc import Sequence
from functools import lru_cache, partial

import numpy as np

from shiftwatch_agents.engine.columns.json_fields import read_fields
from shiftwatch_agents.engine.columns.operations import (
    emptied,
    equal_to,
    first_present,
    replaced,
    respelled,
)
from shiftwatch_agents.engine.columns.strings import MISSING, NESTED, NOT_JSON, TEXT, StringColumn
from shiftwatch_agents.inputs import values
from shiftwatch_agents.inputs.unpacking.deletes import made_up
from shiftwatch_agents.inputs.unpacking.step import Columns, Step, Unpacked, paths_in

_SCHEMA, _PAYLOAD = "schema", "payload"
_ROWS = ("", "after.", "before.")  # a deleted row has only `before`
_OF_A_DELETE = ("op", "source.connector", "before")
_UNAVAILABLE = b"__debezium_unavailable_value"  # for a long value that an update left as it was
_NANOSECONDS = {"Timestamp": 10**6, "MicroTimestamp": 1000, "NanoTimestamp": 1}


class Connect(Step):
    """A name is looked up in the change event, then in the row after the change, then before it."""

    def needs(self, fields: Sequence[str]) -> list[str]:
        inner = [*_OF_A_DELETE, *(path for name in fields for path in _places(name))]
        return [_SCHEMA, *inner, *map(_in_payload, inner)]

    def apply(self, columns: Columns, fields: Sequence[str]) -> Unpacked:
        schemas = columns[_SCHEMA]
        is_wrapped = (schemas.types != MISSING) & (schemas.types != TEXT)
        is_wrapped &= schemas.types < NOT_JSON
        described = np.flatnonzero(schemas.types == NESTED)
        codes, texts = schemas.take(described).distinct()

        def read(path: str) -> StringColumn:
            column = emptied(columns[_in_payload(path)], ~is_wrapped, MISSING)
            types = [_logical_type(text, path) for text in texts]
            for logical in filter(None, dict.fromkeys(types)):
                rows = described[np.array([each == logical for each in types])[codes]]
                own, convert = column.take(rows), partial(_converted, *logical)
                column = replaced(column, rows, respelled(own, own.lengths > 0, convert))
            return first_present([column, emptied(columns[path], is_wrapped, MISSING)])

        ops, connectors, befores = map(read, _OF_A_DELETE)
        filled_in = made_up(ops, connectors, befores, schemas)

        def known(path: str) -> StringColumn:
            column = read(path)
            is_unknown = equal_to(column, _UNAVAILABLE)
            if path.startswith("before."):
                is_unknown[filled_in.get(path.removeprefix("before."), [])] = True
            return emptied(column, is_unknown)

        made = {name: first_present([known(path) for path in _places(name)]) for name in fields}
        return Unpacked(np.arange(len(schemas)), made, {})

    def names(self, columns: Columns) -> list[str]:
        paths = paths_in(self.apply(columns, [""]).columns[""])
        return [path.removeprefix("after.") for path in paths]


def unwrapped_keys(keys: StringColumn) -> StringColumn:
    """Keys without their schema, which is long, and changes when the table does."""
    found = read_fields(keys, [_SCHEMA, _PAYLOAD])
    rows = np.flatnonzero((found[_SCHEMA].types == NESTED) & (found[_PAYLOAD].lengths > 0))
    payloads = found[_PAYLOAD].take(rows)
    payloads.types[:] = TEXT
    return replaced(keys, rows, payloads)


def _places(name: str) -> list[str]:
    is_explicit = not name or name.startswith(_ROWS[1:])
    return [name] if is_explicit else [row + name for row in _ROWS]


def _in_payload(path: str) -> str:
    return f"{_PAYLOAD}.{path}" if path else _PAYLOAD


@lru_cache(maxsize=256)
def _logical_type(schema: str, path: str) -> tuple[str, int] | None:
    """Its name and scale, if a field's JSON is not its value: a decimal in Base64, say."""
    try:
        field = json.loads(schema)
        for step in path.split("."):
            field = next(each for each in field["fields"] if each["field"] == step)
        package, _, name = field["name"].rpartition(".")
        scale = int(field["parameters"]["scale"]) if name == "Decimal" else 0
    except (ValueError, LookupError, TypeError, AttributeError, StopIteration, RecursionError):
        return None
    if not package.startswith(("org.apache.kafka.connect.", "io.debezium.")):
        return None
    is_known = name in ("Decimal", "VariableScaleDecimal", "Date", *_NANOSECONDS)
    return (name, scale) if is_known else None


def _converted(name: str, scale: int, text: str) -> str | None:
    try:
        if name == "Date":
            return values.day(int(text))
        if name in _NANOSECONDS:
            return values.timestamp(int(text) * _NANOSECONDS[name] // 1000)
        if name == "VariableScaleDecimal":
            parts = json.loads(text)
            return values.decimal(base64.b64decode(parts["value"], validate=True), parts["scale"])
        if not scale and text.removeprefix("-").isdecimal():
            return text  # as decimal.format=NUMERIC writes it; with a scale, it is no Base64
        return values.decimal(base64.b64decode(text, validate=True), scale)
    except (ValueError, LookupError, TypeError, ArithmeticError):
        return text
