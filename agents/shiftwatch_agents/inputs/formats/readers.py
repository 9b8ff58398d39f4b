"""A schema's records as JSON: by its plan where that is sure, and otherwise by its library."""

import json
from abc import ABC, abstractmethod

import numpy as np

from shiftwatch_agents.engine.columns.operations import absent, replaced
from shiftwatch_agents.engine.columns.strings import TEXT, StringColumn
from shiftwatch_agents.inputs.formats.plans import (
    DAMAGED,
    DONE,
    MOST_GROWTH,
    TOO_LARGE,
    UNSURE,
    NoPlan,
    Paths,
    Plan,
)
from shiftwatch_agents.inputs.values import spell

Decoded = tuple[StringColumn, dict[int, str]]  # JSON, and by position why some is empty

# Unlike msgspec, `json` writes NaN as NaN, so the engine can name that as the fault.
encode = json.JSONEncoder(separators=(",", ":"), check_circular=False, default=spell).encode


class Reader(ABC):
    """Reads records without their framing."""

    def __init__(self) -> None:
        self._plans: dict[Paths, Plan | None] = {}

    @abstractmethod
    def value(self, body: bytes) -> object:
        """The whole record, through the library. Wrong bytes may make it raise anything."""

    def plan(self, paths: Paths) -> Plan:
        raise NoPlan

    def read(self, bodies: StringColumn, paths: Paths | None) -> Decoded:
        """JSON that has at least `paths`. Without them, the library's own spelling of all."""
        if plan := paths and self._plan_for(paths):
            texts, outcomes = plan.to_json(bodies)
        else:
            texts, outcomes = absent(len(bodies), TEXT), np.full(len(bodies), UNSURE)
        if not len(left := np.flatnonzero(outcomes != DONE)):
            return texts, {}
        raw = bodies.take(left).to_bytes()
        pairs = dict(zip(raw, outcomes[left].tolist(), strict=True))
        results = {body: self._by_library(body, outcome) for body, outcome in pairs.items()}
        found = [results[body] for body in raw]
        faults = zip(left.tolist(), found, strict=True)
        others = StringColumn.of(each if isinstance(each, bytes) else b"" for each in found)
        return replaced(texts, left, others), {at: e for at, e in faults if isinstance(e, str)}

    def _plan_for(self, paths: Paths) -> Plan | None:
        if paths not in self._plans:
            try:
                self._plans[paths] = self.plan(paths)
            except (NoPlan, RecursionError):
                self._plans[paths] = None
        return self._plans[paths]

    def _by_library(self, body: bytes, outcome: int) -> bytes | str:
        if outcome == TOO_LARGE:
            return f"it grows over {MOST_GROWTH} times as it is read"
        try:
            text = encode(self.value(body)).encode()
        except Exception as error:
            return brief(error)
        return "it has a length or an index that cannot be" if outcome == DAMAGED else text


def brief(error: Exception) -> str:
    if isinstance(error, RecursionError):
        return "it is nested too deeply"
    if isinstance(error, EOFError):
        return "it ends too early"
    return str(error).partition("\n")[0][:200].rstrip(".") or type(error).__name__


def in_groups(size: int, groups: list[tuple[np.ndarray, Decoded]]) -> Decoded:
    """Puts together what was read apart. Each group comes with its positions, in order."""
    if len(groups) == 1 and len(groups[0][0]) == size:
        return groups[0][1]
    order = np.zeros(size, np.int64)
    order[np.concatenate([rows for rows, _ in groups])] = np.arange(size)
    texts = StringColumn.concatenate([texts for _, (texts, _) in groups]).take(order)
    return texts, {int(rows[at]): why for rows, (_, faults) in groups for at, why in faults.items()}


def grouped(labels: StringColumn) -> list[tuple[bytes, np.ndarray]]:
    """Each distinct label, with the positions that have it."""
    codes, firsts = labels.distinct_codes()
    if len(firsts) == 1:
        return [(labels.item(0) or b"", np.arange(len(labels)))]
    rows = np.split(np.argsort(codes, kind="stable"), np.cumsum(np.bincount(codes))[:-1])
    return list(zip(labels.take(firsts).to_bytes(), rows, strict=False))


def refused(count: int, reason: str) -> Decoded:
    return StringColumn.blank(count), dict.fromkeys(range(count), reason)
