"""Finds the made-up values in Debezium's deletes.

Unless a table has REPLICA IDENTITY FULL, Postgres logs only the key of a deleted row. Debezium then
fills each other column with its default or its type's zero, and does not say so.
"""

import json
import re
from functools import lru_cache
from typing import Any

import numpy as np

from shiftwatch_agents.engine.columns.operations import equal_to
from shiftwatch_agents.engine.columns.strings import MISSING, NESTED, StringColumn

# As JSON, without quotes. AA== is a decimal's zero in Base64.
_ZERO = re.compile(
    r"|null|false|[0.-]+|\[\]|\{\}|AA==|(1970-01-01[T ]?)?(00:00:00[.0]*Z?)?"
    r'|\{ ?"scale": ?0, ?"value": ?"(AA==)?" ?\}'
)
_KEY_NAME = re.compile(r"(?i:(^|_)(id|uuid|key|no|number))$|[a-z]Id$")


def made_up(
    ops: StringColumn, connectors: StringColumn, rows: StringColumn, schemas: StringColumn
) -> dict[str, list[int]]:
    """By column, the events whose `before` has a value that is not the row's."""
    is_delete = equal_to(ops, b"d") & (rows.types == NESTED)
    is_delete &= equal_to(connectors, b"postgresql") | (connectors.types == MISSING)
    deletes, found = np.flatnonzero(is_delete), dict[str, list[int]]()
    texts = (each.take(deletes).to_bytes() for each in (rows, schemas))
    for at, row, schema in zip(deletes.tolist(), *texts, strict=True):
        for name in _filled_in(row, _defaults_in(schema)):
            found.setdefault(name, []).append(at)
    return found


def _filled_in(text: bytes, defaults: dict[str, Any]) -> list[str]:
    """None, unless the other columns look like a key, of which the first may have any name.

    Without a schema the defaults are not known, but a real row is hardly from 1970.
    """
    try:
        row = json.loads(text)
        spelled = {name: json.dumps(value).strip('"') for name, value in row.items()}
    except (ValueError, AttributeError, RecursionError):
        return []
    filled = [n for n in row if _ZERO.fullmatch(spelled[n]) or row[n] == defaults.get(n)]
    others = [name for name in row if name not in filled]
    is_from_1970 = any(spelled[name].startswith("1970") for name in filled)
    return filled if is_from_1970 or all(map(_KEY_NAME.search, others[1:])) else []


@lru_cache(maxsize=256)
def _defaults_in(schema: bytes) -> dict[str, Any]:
    try:
        row = next(each for each in json.loads(schema)["fields"] if each["field"] == "before")
        return {each["field"]: each.get("default") for each in row["fields"]}
    except (ValueError, LookupError, TypeError, AttributeError, StopIteration, RecursionError):
        return {}
