"""Random Avro schemas, with records that fastavro writes."""

import io
import itertools
import json

import fastavro

from shiftwatch_agents.inputs.formats.avro import AvroReader
from shiftwatch_agents.inputs.formats.registry import Schema
from tests.inputs.fuzz.damage import real, text, whole
from tests.inputs.fuzz.oracle import compare

_LOGICAL = [
    ("int", "date"), ("long", "timestamp-millis"), ("long", "timestamp-micros"),
    ("long", "local-timestamp-nanos"), ("bytes", "decimal"), ("fixed", "decimal"),
    ("fixed", "uuid"),
]  # fmt: skip
_VALUES = {
    "boolean": lambda dice: dice.random() < 0.5,
    "int": lambda dice: whole(dice, dice.choice([21, 32])),
    "long": lambda dice: whole(dice, dice.choice([48, 58, 64])),
    "float": lambda dice: real(dice, single=True),
    "double": real,
    "string": text,
    "bytes": lambda dice: dice.randbytes(dice.randint(0, 10)),
}


def fuzz(dice):
    schema, value = _record(dice, itertools.count(), 0)
    plain = fastavro.parse_schema(json.loads(json.dumps(schema).replace("logicalType", "note")))
    bodies = []
    for _ in range(15):
        fastavro.schemaless_writer(body := io.BytesIO(), plain, value())
        bodies.append(body.getvalue())
    return compare(dice, AvroReader(Schema("AVRO", json.dumps(schema), {})), bodies)


def _record(dice, numbers, depth):
    fields = {name: _any(dice, numbers, depth + 1) for name in "abcdef"[: dice.randint(1, 6)]}
    listed = [{"name": name, "type": schema} for name, (schema, _) in fields.items()]
    schema = {"type": "record", "name": f"R{next(numbers)}", "fields": listed}
    return schema, lambda: {name: value() for name, (_, value) in fields.items()}


def _any(dice, numbers, depth, may_be_union=True):
    kinds = [*_VALUES, "logical", "logical", "enum", "variable"]
    kind = dice.choice(kinds + ["record", "array", "map", "union", "union"] * (depth < 3))
    name = f"T{next(numbers)}"
    if kind == "record":
        return _record(dice, numbers, depth)
    if kind == "enum":
        return {"type": kind, "name": name, "symbols": ["A", "BB"]}, lambda: dice.choice(
            ["A", "BB"]
        )
    if kind == "variable":
        parts = [{"name": "scale", "type": "int"}, {"name": "value", "type": "bytes"}]
        schema = {"type": "record", "name": name, "fields": parts}
        schema["connect.name"] = "io.debezium.data.VariableScaleDecimal"
        return schema, lambda: {"scale": dice.randint(-2, 45), "value": _VALUES["bytes"](dice)}
    if kind == "logical":
        kind, logical = dice.choice(_LOGICAL)
        size, scale = 16 if logical == "uuid" else dice.randint(4, 10), dice.randint(0, 5)
        schema = {"type": kind, "logicalType": logical, "scale": scale, "precision": 5}
        if kind == "fixed":
            return schema | {"name": name, "size": size}, lambda: dice.randbytes(size)
        return schema, lambda: _VALUES[kind](dice)
    if kind in _VALUES:
        return kind, lambda: _VALUES[kind](dice)
    inner, value = _any(dice, numbers, depth + 1, kind != "union")
    if kind == "map":
        return {"type": kind, "values": inner}, lambda: {text(dice): value() for _ in _few(dice)}
    if kind == "union" and may_be_union:
        return dice.sample(["null", inner], 2), lambda: dice.choice([None, value()])
    return {"type": "array", "items": inner}, lambda: [value() for _ in _few(dice)]


def _few(dice):
    return range(dice.randint(0, 3))
