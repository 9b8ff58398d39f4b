"""Counts the rows that could not be used, and keeps the first few of each kind."""

import re
from collections import Counter
from heapq import nsmallest

from shiftwatch_agents.inputs.files.bunching import Bunching

_EXAMPLES_PER_KIND, _MOST_KINDS = 3, 10
_PARTICULARS = re.compile(r""" is (['"]).*\1, but|\d+""")


class Skipped:
    def __init__(self, unit: str, noun: str = "row") -> None:
        self._unit, self.noun = unit, noun
        self.rows, self.bunching = 0, Bunching(unit)
        self._counts = Counter[str]()
        self._examples: dict[str, list[tuple[int, str]]] = {}

    def add(self, faults: list[tuple[int, str]], rows: int | None = None) -> None:
        """Each is a line and a reason. Without a count of `rows`, each line is one row."""
        if not faults:
            return
        self.rows += len({line for line, _ in faults}) if rows is None else rows
        by_reason: dict[str, list[int]] = {}
        for line, reason in dict.fromkeys(faults):
            by_reason.setdefault(reason, []).append(line)
        for reason, lines in by_reason.items():
            kind = _PARTICULARS.sub("", reason)
            self._counts[kind] += len(lines)
            firsts = [(line, reason) for line in nsmallest(_EXAMPLES_PER_KIND, lines)]
            examples = sorted(self._examples.get(kind, []) + firsts)
            self._examples[kind] = examples[:_EXAMPLES_PER_KIND]

    def describe(self) -> list[str]:
        """Lines for a person, the commonest kind of fault first."""
        lines = []
        for kind, count in self._counts.most_common(_MOST_KINDS):
            examples = self._examples[kind]
            lines += [f"  {self._unit} {line:,}: {reason}" for line, reason in examples]
            if count > len(examples):
                lines.append(f"  and {count - len(examples):,} more like these")
        if len(self._counts) > _MOST_KINDS:
            lines.append(f"  and {len(self._counts) - _MOST_KINDS:,} more kinds of fault")
        return lines
