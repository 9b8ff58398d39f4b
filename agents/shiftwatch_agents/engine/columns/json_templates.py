"""A quicker way through JSON records that one program wrote, and that differ only in their values.

A template is a record's text between its values. Comparing that text 8 bytes at a time does the
work of parsing it. The values are still checked, so a record that fits is valid JSON.
"""

import re
from typing import NamedTuple

import numpy as np

from shiftwatch.internal import kernel
from shiftwatch_agents.engine.columns.json_tokens import (
    BROKEN,
    QUOTE,
    byte_at,
    copy_string,
    skip_plain,
    skip_scalar,
)
from shiftwatch_agents.engine.columns.strings import MISSING, TEXT
from shiftwatch_agents.engine.columns.words import append_bytes, word_at

_LONGEST = 2**14
_TOKEN = re.compile(rb'"(?:[^"\\]++|\\.)*+"?(\s*:)?|[-\w][-+.\w]*')


class Template(NamedTuple):
    """A piece is a row: the field of the value after it or -1, its length, and its last word."""

    pieces: np.ndarray
    words: np.ndarray  # each with a mask for the bytes that count


def pieces_of(record: bytes) -> tuple[bytes, ...]:
    """The text around a record's strings, numbers and words; nothing if it is long."""
    if len(record) > _LONGEST:
        return ()
    values = (token for token in _TOKEN.finditer(record) if not token[1])
    cuts = [0, *(cut for token in values for cut in token.span()), len(record)]
    return tuple(record[start:end] for start, end in zip(cuts[::2], cuts[1::2], strict=True))


def make_template(pieces: tuple[bytes, ...], fields: dict[int, int]) -> Template:
    """`fields` says for some values which field they are."""
    sizes = [-(-len(piece) // 8) for piece in pieces]
    padded = (
        b"".join(each.ljust(8 * size, b"\0") for each, size in zip(texts, sizes, strict=True))
        for texts in (pieces, [b"\xff" * len(piece) for piece in pieces])
    )
    words = np.stack([np.frombuffer(each, np.int64) for each in padded], axis=1)
    places = [fields.get(value, -1) for value in range(len(pieces))]
    return Template(np.stack([places, list(map(len, pieces)), np.cumsum(sizes)], axis=1), words)


@kernel(allocates=False, nogil=True)
def apply_template(
    pieces: np.ndarray,
    words: np.ndarray,
    data: np.ndarray,
    record_starts: np.ndarray,
    record_ends: np.ndarray,
    rows: np.ndarray,
    out: np.ndarray,
    put: int,
    starts: np.ndarray,
    ends: np.ndarray,
    types: np.ndarray,
) -> tuple[int, int]:
    """Moves the `rows` that do not fit to the front. Returns their count, and the end of `out`."""
    left = 0
    for i in rows:
        at, end, first, word, fits = record_starts[i], record_ends[i], put, 0, False
        for p in range(len(pieces) if end + 8 <= len(data) else 0):
            if at + pieces[p, 1] > end:
                break
            difference, place = 0, at
            while word < pieces[p, 2]:
                w = np.uint64(word)
                difference |= (word_at(data, place) ^ words[w, 0]) & words[w, 1]
                word, place = word + 1, place + 8
            at += pieces[p, 1]
            if difference or p == len(pieces) - 1:
                fits = not difference and at == end
                break
            value, kind, value_end = at, TEXT, put
            if byte_at(data, at, end) == QUOTE:
                value, stop = at + 1, skip_plain(data, at + 1, end)
                at = stop + 1
                if byte_at(data, stop, end) != QUOTE:
                    at, value_end = copy_string(data, value, end, out, put)
                    stop = value
            else:
                at, kind = skip_scalar(data, at, end)
                stop = at if kind == TEXT else value
            if at == BROKEN:
                break
            f = pieces[p, 0]
            if f >= 0:
                value_end = append_bytes(data, value, stop, out, value_end)
                starts[f, i], ends[f, i], types[f, i], put = put, value_end, kind, value_end
        if not fits:
            for f in range(len(types)):
                starts[f, i], ends[f, i], types[f, i] = 0, 0, MISSING
            rows[left], left, put = i, left + 1, first
    return left, put
