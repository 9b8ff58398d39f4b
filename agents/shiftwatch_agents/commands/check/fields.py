"""The names of the fields that records have, and the one that a wrong name was meant to be."""

import json
from collections import Counter
from collections.abc import Iterator, Sequence

from shiftwatch.internal import suggestion
from shiftwatch_agents.engine.columns.strings import StringColumn
from shiftwatch_agents.inputs.formats import Decoder, RegistryConfig

_MOST_RECORDS = 2000
_MOST_DEPTH = 16
_MOST_NAMES = 2000  # A map's keys are fields too, and there may be no end to them.


def field_names(values: StringColumn, registry: RegistryConfig | None) -> list[str]:
    """As a config would write them, the most common first."""
    payloads = values.take(slice(None, None, 1 + len(values) // _MOST_RECORDS)).to_bytes()
    names: Counter[str] = Counter()
    for payload in Decoder(registry).to_json(payloads) if registry else payloads:
        try:
            record = json.loads(payload) if isinstance(payload, bytes) else None
        except (ValueError, RecursionError):
            continue
        names.update(_paths(record, "", _MOST_DEPTH))
    return [name for name, _ in names.most_common(_MOST_NAMES)]


def suggest_field(given: str, names: Sequence[str]) -> str:
    """A name may be misspelt, lack the objects around it, or stop at one of them."""
    leaf = _leaf(given)
    for name in names:
        if _leaf(name) == leaf or name.startswith(f"{given}."):
            return f" Did you mean {name!r}?"
    if close := suggestion(given, names):
        return close
    return next((f" Did you mean {n!r}?" for n in names if suggestion(leaf, [_leaf(n)])), "")


def _leaf(name: str) -> str:
    return name.rpartition(".")[2].casefold()


def _paths(value: object, prefix: str, depth: int) -> Iterator[str]:
    if isinstance(value, dict) and depth:
        for name, inner in value.items():
            if isinstance(inner, dict) and inner:
                yield from _paths(inner, f"{prefix}{name}.", depth - 1)
            else:
                yield prefix + name
