"""Fields from lines of text: access logs, logfmt, or a pattern."""

from collections.abc import Callable, Sequence
from typing import Protocol

import numpy as np

from shiftwatch_agents.engine.columns.json_fields import inside, path_after
from shiftwatch_agents.engine.columns.operations import absent, emptied, equal_to, first_present
from shiftwatch_agents.engine.columns.patterns import Pattern
from shiftwatch_agents.engine.columns.strings import MISSING, TEXT, UNDECODABLE, StringColumn
from shiftwatch_agents.engine.columns.unpacking import Unpacking
from shiftwatch_agents.inputs.unpacking.access_log import AccessLog
from shiftwatch_agents.inputs.unpacking.step import RAW, Columns, Step, Unpacked, with_faults_of
from shiftwatch_agents.inputs.unpacking.tokens import UNCLOSED, Tokens


class _Parsed(Protocol):
    fits: np.ndarray

    def column(self, name: str) -> StringColumn: ...

    def names(self) -> list[str]: ...


class _Logfmt:
    def __init__(self, texts: StringColumn) -> None:
        self._tokens = tokens = Tokens(texts)
        self.fits = tokens.having(tokens.names.lengths > 0)
        self.fits &= ~tokens.having(tokens.kinds == UNCLOSED)

    def column(self, name: str) -> StringColumn:
        return self._tokens.column(np.flatnonzero(equal_to(self._tokens.names, name.encode())))

    def names(self) -> list[str]:
        return list(filter(None, self._tokens.names.distinct()[1]))


class _Matches:
    def __init__(self, pattern: Pattern, texts: StringColumn) -> None:
        self.fits, self._groups = pattern.read(texts)

    def column(self, name: str) -> StringColumn:
        for group, column in self._groups.items():
            if (rest := path_after(name, group)) is not None:
                return inside(column, rest)
        return absent(len(self.fits))

    def names(self) -> list[str]:
        return list(self._groups)


_PARSERS: dict[str, tuple[Callable[[StringColumn], _Parsed], str]] = {
    "access_log": (AccessLog, "the line is not in the common or combined log format"),
    "logfmt": (_Logfmt, "the line is not logfmt, such as level=info took=5ms"),
}


class Lines(Step):
    """Where the line is a field, a name that it lacks is looked up in the record around it."""

    def __init__(self, unpacking: Unpacking) -> None:
        self._source = unpacking.line or RAW
        self._pattern = Pattern(unpacking.pattern) if unpacking.pattern else None
        self._parser, self._misfit = _PARSERS.get(
            unpacking.format or "", (_Logfmt, "the line does not match `pattern`")
        )

    def needs(self, fields: Sequence[str]) -> list[str]:
        return [self._source, *(() if self._source == RAW else fields)]

    def apply(self, columns: Columns, fields: Sequence[str]) -> Unpacked:
        texts = columns[self._source]
        parsed, made = self._parse(texts), {}
        misfits = ~parsed.fits & (texts.types == TEXT)
        for name in fields:
            column = parsed.column(name) if name else texts
            if self._source != RAW:
                # The record's own fields stay readable, so that `where` can leave out other lines.
                column = first_present([emptied(column, ~parsed.fits, MISSING), columns[name]])
            lacks = misfits if self._source == RAW else misfits & (column.types == MISSING)
            made[name] = with_faults_of(texts, emptied(column, lacks, UNDECODABLE))
        notes = dict.fromkeys(np.flatnonzero(misfits).tolist(), self._misfit)
        return Unpacked(np.arange(len(texts)), made, notes)

    def names(self, columns: Columns) -> list[str]:
        return self._parse(columns[self._source]).names()

    def _parse(self, texts: StringColumn) -> _Parsed:
        ends = texts.ends.copy()
        for line_end in b"\n\r" if len(texts.data) else b"":
            ends -= (ends > texts.starts) & (texts.data[ends - 1] == line_end)
        lines = StringColumn(texts.data, texts.starts, ends, texts.types)
        return _Matches(self._pattern, lines) if self._pattern else self._parser(lines)
