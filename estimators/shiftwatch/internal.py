"""All that `shiftwatch_agents` may use of the library beyond its public names.

This is no public interface: any release may change it. CI forbids the agents to import
`shiftwatch._*`, so a change behind these names cannot break them.

| To | Use |
|---|---|
| Track many keys | `make_method`, `method_names`, `Method`, `StateStore`, `Detection` |
| Check values first | `MAX_CATEGORIES`, `MAX_CATEGORY_LENGTH`, `range_rule`, `as_counts` |
| Write compiled code | `kernel`, `Record`, `prefetch`, `AHEAD`, `grown`, `as_bytes` |
| Refuse input | `InvalidInput`, `ShiftwatchError`, `suggestion` |
"""

from shiftwatch._compile import Record, kernel
from shiftwatch._errors import InvalidInput, ShiftwatchError, suggestion
from shiftwatch._method import MAX_CATEGORIES, Method
from shiftwatch._pool import as_bytes, grown
from shiftwatch._prefetch import AHEAD, prefetch
from shiftwatch._registry import make_method, method_names
from shiftwatch._store import Detection, StateStore
from shiftwatch._values import MAX_CATEGORY_LENGTH, as_counts, range_rule

__all__ = [
    "AHEAD",
    "MAX_CATEGORIES",
    "MAX_CATEGORY_LENGTH",
    "Detection",
    "InvalidInput",
    "Method",
    "Record",
    "ShiftwatchError",
    "StateStore",
    "as_bytes",
    "as_counts",
    "grown",
    "kernel",
    "make_method",
    "method_names",
    "prefetch",
    "range_rule",
    "suggestion",
]
