"""Finds the made-up values in Debezium's deletes.

Unless a table has REPLICA IDENTITY FULL, Postgres logs only the key of a deleted row. Debezium then
fills each other column that cannot be null with its type's zero, and does not say so.
"""

import json
import re

import numpy as np

from shiftwatch_agents.engine.columns.operations import equal_to
from shiftwatch_agents.engine.columns.strings import MISSING, NESTED, StringColumn

# As JSON, without quotes. AA== is a decimal's zero in Base64.
_ZERO = re.compile(
    r"|null|false|[0.-]+|\[\]|\{\}|AA==|(1970-01-01[T ]?)?(00:00:00[.0]*Z?)?"
    r'|\{ ?"scale": ?0, ?"value": ?"(AA==)?" ?\}'
)
_KEY_NAME = re.compile(r"(?i:(^|_)(id|uuid|key|no|number))$|[a-z]Id$")


def have_only_keys(ops: StringColumn, connectors: StringColumn, rows: StringColumn) -> np.ndarray:
    """Which events delete a row that has nothing but zeros beside what looks like its key."""
    found = equal_to(ops, b"d") & (rows.types == NESTED)
    found &= equal_to(connectors, b"postgresql") | (connectors.types == MISSING)
    found[found] = list(map(_has_only_key, rows.take(found).to_bytes()))
    return found


def are_zeros(values: StringColumn) -> np.ndarray:
    codes, spellings = values.distinct()
    return np.array([bool(_ZERO.fullmatch(each)) for each in spellings], np.bool_)[codes]


def _has_only_key(text: bytes) -> bool:
    """The first column that has a value may have any name."""
    try:
        row = json.loads(text).items()
    except (ValueError, AttributeError, RecursionError):
        return False
    filled = [name for name, value in row if not _ZERO.fullmatch(json.dumps(value).strip('"'))]
    return all(map(_KEY_NAME.search, filled[1:]))
