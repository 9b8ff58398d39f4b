"""Makes the plan for an Avro schema."""

import json
from typing import Any

import numpy as np

from shiftwatch_agents.engine.columns.times import SECOND
from shiftwatch_agents.inputs.formats import avro_kernel as k
from shiftwatch_agents.inputs.formats.plans import (
    ALL,
    MOST_ROWS,
    NOTHING,
    NoPlan,
    Paths,
    Plan,
    paths_under,
)

_PRIMITIVES = {
    "boolean": (k.TRUTH, 1), "int": (k.LONG, k.NUMBER), "long": (k.LONG, k.NUMBER),
    "float": (k.FLOAT, 4), "double": (k.FLOAT, 8), "string": (k.STRING, k.PREFIXED),
    "bytes": (k.BYTES, k.PREFIXED), "fixed": (k.BYTES, 0),
}  # fmt: skip
_LOGICAL = {
    "date": (k.TIME, 86_400 * SECOND), "timestamp-millis": (k.TIME, 1000),
    "timestamp-micros": (k.TIME, 1), "timestamp-nanos": (k.NANOSECONDS, 1), "uuid": (k.LIBRARY, 0),
}  # fmt: skip
_DECIMAL_PARTS = [("scale", "int"), ("value", "bytes")]
LOGICAL_PREFIX = "shiftwatch-"  # of the logical types that are converted


class AvroPlan(Plan):
    """`schema` is not recursive, and `named` has its types by their full names."""

    def __init__(self, schema: Any, named: dict[str, Any], paths: Paths) -> None:
        super().__init__()
        self._named, self._visits = named, 0
        self._rows: list[list[int]] = []
        self._pending = ""  # what the next step that writes has to write first
        self._add(schema, paths)
        self._step(k.END)
        self._steps = np.array(self._rows, np.int64)

    def _run(self, texts: np.ndarray, *arrays: np.ndarray) -> int:
        return k.run_avro(self._steps, np.zeros((len(self._steps), 3), np.int64), texts, *arrays)

    def _step(self, action: int, size: int = 0, argument: int = 0) -> list[int]:
        text = ""
        if action != k.SKIP:
            text, self._pending = self._pending, ""
        self._rows.append([action, size, argument, *self.text(text)])
        return self._rows[-1]

    def _add(self, schema: Any, paths: Paths) -> None:
        self._visits += 1
        if self._visits > MOST_ROWS:
            raise NoPlan
        if isinstance(schema, str):
            schema = self._named.get(schema, {"type": schema})
        if isinstance(schema, list):
            return self._add_choice(schema, paths)
        kind = schema["type"]
        if paths and schema.get("logicalType") == f"{LOGICAL_PREFIX}variable-decimal":
            if [(each["name"], each["type"]) for each in schema["fields"]] != _DECIMAL_PARTS:
                raise NoPlan
            self._step(k.SCALE, k.NUMBER)
            self._step(k.SCALED, k.PREFIXED)
        elif kind in ("record", "error"):
            self._add_record(schema["fields"], paths)
        elif kind == "enum":
            self._step(k.BRANCH, k.NUMBER, len(schema["symbols"]))
            after = len(self._rows) + len(schema["symbols"])
            for symbol in schema["symbols"]:
                self._pending = json.dumps(symbol) if paths else ""
                self._step(k.JUMP, 0, after)
        elif kind in ("array", "map"):
            self._add_items(schema, ALL if paths else NOTHING)
        elif kind == "null":
            self._pending += "null" if paths else ""
        else:
            self._add_primitive(schema, paths)
        return None

    def _add_primitive(self, schema: dict[str, Any], paths: Paths) -> None:
        if schema["type"] not in _PRIMITIVES:
            raise NoPlan
        (action, size), argument = _PRIMITIVES[schema["type"]], 0
        logical = schema.get("logicalType", "").removeprefix(LOGICAL_PREFIX)
        if logical == "decimal":
            action, argument = k.DECIMAL, schema.get("scale", 0)
        action, argument = _LOGICAL.get(logical, (action, argument))
        size = size or schema["size"]
        if not all(type(n) is int and abs(n) < 2**62 for n in (size, argument)) or (
            schema["type"] == "fixed" and size < 0
        ):
            raise NoPlan
        self._step(action if paths else k.SKIP, size, argument)

    def _add_record(self, fields: list[dict[str, Any]], paths: Paths) -> None:
        self._pending += "{" if paths else ""
        comma = ""
        for field in fields:
            if wanted := paths_under(field["name"], paths):
                self._pending += f"{comma}{json.dumps(field['name'])}:"
                comma = ","
            self._add(field["type"], wanted)
        self._pending += "}" if paths else ""

    def _add_choice(self, branches: list[Any], paths: Paths) -> None:
        self._step(k.BRANCH, k.NUMBER, len(branches))
        entries, exits = [self._step(k.JUMP) for _ in branches], []
        for entry, branch in zip(entries, branches, strict=True):
            entry[k.ARGUMENT] = len(self._rows)
            self._add(branch, paths)
            exits.append(self._step(k.JUMP))
        for exit_ in exits:
            exit_[k.ARGUMENT] = len(self._rows)

    def _add_items(self, schema: dict[str, Any], paths: Paths) -> None:
        is_map = schema["type"] == "map"
        opener, closer = "{}" if is_map else "[]"
        self._pending += opener if paths else ""
        self._step(k.JUMP, 0, top := len(self._rows) + 1)
        item = self._step(k.ITEM)
        if is_map:
            self._add("string", paths)
            self._pending += ":" if paths else ""
        self._add(schema["values" if is_map else "items"], paths)
        self._pending += "," if paths else ""
        self._step(k.JUMP, 0, top)
        item[k.ARGUMENT] = len(self._rows)
        if paths:
            self._step(k.CLOSE, 0, ord(closer))
