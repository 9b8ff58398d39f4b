"""Splits lines of a log into words, quoted texts and bracketed texts, each perhaps with a name."""

import re

import numpy as np

from shiftwatch.internal import kernel
from shiftwatch_agents.engine.columns.json_tokens import (
    BACKSLASH,
    MINUS,
    NINE,
    QUOTE,
    ZERO,
    byte_at,
)
from shiftwatch_agents.engine.columns.operations import absent, holding, replaced, respelled
from shiftwatch_agents.engine.columns.strings import TEXT, StringColumn

WORD, QUOTED, BRACKETED, UNCLOSED = range(4)

_SPACE, _EQUALS, _COMMA, _COLON, _OPEN, _CLOSE = b" =,:[]"
_ESCAPE = re.compile(r'(?:\\x[0-9a-fA-F]{2})+|\\u(?![dD][89a-fA-F])[0-9a-fA-F]{4}|\\["\\nrt]')


class Tokens:
    """The tokens of all lines, in order. `lines` has the line of each."""

    def __init__(self, texts: StringColumn) -> None:
        self.size = len(texts)
        table = np.empty((int(texts.lengths.sum()) // 2 + len(texts), 6), np.int64)
        count = _split(texts.data, texts.starts, texts.ends, table)
        self.lines, self.kinds, *bounds = table[:count].T.copy()
        types = np.full(count, TEXT, np.uint8)
        self.names = StringColumn(texts.data, bounds[0], bounds[1], types)
        self.values = StringColumn(texts.data, bounds[2], bounds[3], types)

    def column(self, chosen: np.ndarray) -> StringColumn:
        """For each line, the value of its last token among the positions `chosen`."""
        values = StringColumn.concatenate([self.values.take(chosen)])
        escaped = holding(values, values.data == BACKSLASH) & (self.kinds[chosen] == QUOTED)
        values = respelled(values, escaped, lambda text: _ESCAPE.sub(_unescaped, text))
        return replaced(absent(self.size), self.lines[chosen], values)

    def having(self, which: np.ndarray) -> np.ndarray:
        """Which lines have one of the tokens that `which` selects."""
        return np.bincount(self.lines[which], minlength=self.size) > 0


def _unescaped(found: re.Match[str]) -> str:
    text = found[0]
    if text[1] == "x":
        return bytes.fromhex(text.replace("\\x", "")).decode(errors="replace")
    return text.encode().decode("unicode_escape")


@kernel(allocates=False)
def _split(data: np.ndarray, starts: np.ndarray, ends: np.ndarray, table: np.ndarray) -> int:
    count = 0
    for i in range(len(starts)):
        at, end, may_close = starts[i], ends[i], True
        while at < end and count < len(table):
            if data[at] <= _SPACE:
                at += 1
                continue
            name = name_end = at
            byte = byte_at(data, at, end)
            while byte > _SPACE and byte != _EQUALS and byte != QUOTE and byte != _OPEN:
                name_end += 1
                byte = byte_at(data, name_end, end)
            if byte == _EQUALS and name_end > name:
                at = name_end + 1
            else:
                name_end = name
            opener, kind, stop = byte_at(data, at, end), WORD, at + 1
            if opener == QUOTE:
                while stop < end and data[stop] != QUOTE:
                    stop += 2 if data[stop] == BACKSLASH else 1
                kind = QUOTED if stop < end else UNCLOSED
            elif opener == _OPEN and may_close:
                while stop < end and data[stop] != _CLOSE:
                    stop += 1
                may_close = stop < end  # or each bracket would be followed to the line's end
                if may_close and byte_at(data, stop + 1, end) <= _SPACE:
                    kind = BRACKETED
            if kind == WORD:
                stop = _word_end(data, stop if opener == _OPEN and may_close else at, end)
            first = at + (kind != WORD)
            table[count, 0], table[count, 1], table[count, 2] = i, kind, name
            table[count, 3], table[count, 4], table[count, 5] = name_end, first, min(stop, end)
            count, at = count + 1, stop + (kind != WORD)
    return count


@kernel(allocates=False)
def _word_end(data: np.ndarray, at: int, end: int) -> int:
    """A proxy writes the tries of one request as `0.001, 0.020` or `502 : 200`: one word."""
    first = at
    while True:
        while byte_at(data, at, end) > _SPACE:
            at += 1
        if at == first or at >= end:
            return at
        following = at + 1
        if data[at - 1] != _COMMA:
            if byte_at(data, at + 1, end) != _COLON or byte_at(data, at + 2, end) != _SPACE:
                return at
            following = at + 3
        byte = byte_at(data, following, end)
        if not (ZERO <= byte <= NINE or byte == MINUS):
            return at
        at = following
