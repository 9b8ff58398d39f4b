"""Removes the differences between cells that a person cannot see."""

import unicodedata
from collections.abc import Sequence

import numpy as np

from shiftwatch.internal import kernel
from shiftwatch_agents.engine.columns.numbers import read_numbers
from shiftwatch_agents.engine.columns.operations import emptied, holding, respelled, translated
from shiftwatch_agents.engine.columns.strings import TEXT, StringColumn

_PLAIN_SPACES = {0xA0: " ", 0x2007: " ", 0x202F: " ", 0x200B: None, 0xFEFF: None}


def tidied(texts: StringColumn) -> StringColumn:
    """Without spaces around it, with plain spaces in it, and with its accents composed."""
    texts = trimmed(texts)
    return respelled(texts, holding(texts, texts.data >= 0x80) & (texts.types == TEXT), tidy)


def tidy(text: str) -> str:
    return unicodedata.normalize("NFC", text.translate(_PLAIN_SPACES)).strip()


def trimmed(texts: StringColumn) -> StringColumn:
    starts, ends = texts.starts.copy(), texts.ends.copy()
    _trim(texts.data, starts, ends)
    return StringColumn(texts.data, starts, ends, texts.types)


def without_markers(texts: StringColumn, markers: Sequence[str]) -> StringColumn:
    """Null where a cell is one of `markers`. The marker -200 also stands for -200.0 and -200,0."""
    if not markers:
        return texts
    found = np.zeros(len(texts), np.bool_)
    for marker in markers:
        raw = np.frombuffer(tidy(marker).encode(errors="replace"), np.uint8)
        at = np.flatnonzero(texts.lengths == len(raw))
        found[at] |= (texts.data[texts.starts[at, None] + np.arange(len(raw))] == raw).all(axis=1)
    numbers = _in_either_spelling(StringColumn.of(m.encode(errors="replace") for m in markers))
    if not np.isnan(numbers).all():
        # A comma before three digits may group thousands: 1,000 is not the marker 1.
        fourth_last = texts.data.take(texts.ends - 4, mode="clip") if len(texts.data) else 0
        may_group = (texts.lengths > 4) & (fourth_last == ord(","))
        found |= np.isin(_in_either_spelling(texts), numbers) & ~may_group
    return emptied(texts, found)


def _in_either_spelling(texts: StringColumn) -> np.ndarray:
    return read_numbers(translated(texts, b",", b"."))


@kernel(allocates=False)
def _trim(data: np.ndarray, starts: np.ndarray, ends: np.ndarray) -> None:
    for i in range(len(starts)):
        while starts[i] < ends[i] and _is_padding(data[starts[i]]):
            starts[i] += 1
        while starts[i] < ends[i] and _is_padding(data[ends[i] - 1]):
            ends[i] -= 1


@kernel(allocates=False, forceinline=True)
def _is_padding(byte: int) -> bool:
    return byte == 32 or 9 <= byte <= 13 or byte == 0
