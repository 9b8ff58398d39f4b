"""Operations on whole columns of text."""

from collections.abc import Callable, Sequence

import numpy as np

from shiftwatch_agents.engine.columns.strings import MISSING, NULL, TEXT, StringColumn


def absent(count: int, of_type: int | np.ndarray = MISSING) -> StringColumn:
    """A column without values."""
    nowhere = np.zeros((2, count), np.int64)
    return StringColumn(np.empty(0, np.uint8), nowhere[0], nowhere[1], np.full(count, of_type))


def compacted(texts: StringColumn) -> StringColumn:
    """The column without the bytes of others, if those are most of its array."""
    is_sparse = len(texts.data) > 2 * texts.lengths.sum()
    return StringColumn.concatenate([texts]) if is_sparse else texts


def cut(texts: StringColumn, lengths: np.ndarray | int) -> tuple[StringColumn, StringColumn]:
    """The first `lengths` bytes of each element, and the rest."""
    data, cuts = texts.data, np.minimum(texts.starts + lengths, texts.ends)
    head = StringColumn(data, texts.starts, cuts, texts.types)
    return head, StringColumn(data, cuts, texts.ends, texts.types)


def filled(texts: StringColumn) -> np.ndarray:
    """Which elements are text, and not empty."""
    return (texts.types == TEXT) & (texts.ends > texts.starts)


def equal_to(texts: StringColumn, word: bytes) -> np.ndarray:
    """Which elements are that text."""
    rows = np.flatnonzero((texts.lengths == len(word)) & (texts.types == TEXT))
    for place, byte in enumerate(word):
        rows = rows[texts.data[texts.starts[rows] + place] == byte]
    found = np.zeros(len(texts), np.bool_)
    found[rows] = True
    return found


def first_bytes(texts: StringColumn) -> np.ndarray:
    """Each element's first byte; -1 if it has none."""
    if not len(texts.data):
        return np.full(len(texts), -1, np.int16)
    return np.where(texts.lengths > 0, texts.data.take(texts.starts, mode="clip"), np.int16(-1))


def first_present(choices: Sequence[StringColumn]) -> StringColumn:
    """For each row, the first of `choices` that is not missing."""
    texts, *others = choices
    for other in others:
        gaps = np.flatnonzero((texts.types == MISSING) & (other.types != MISSING))
        texts = other if len(gaps) == len(texts) else replaced(texts, gaps, other.take(gaps))
    return texts


def replaced(texts: StringColumn, positions: np.ndarray, others: StringColumn) -> StringColumn:
    """The column with `others` at `positions`."""
    if not len(positions):
        return texts
    if len(positions) == len(texts) and (np.diff(positions) > 0).all():
        return others
    texts, others = compacted(texts), compacted(others)
    starts, ends, types = texts.starts.copy(), texts.ends.copy(), texts.types.copy()
    starts[positions] = others.starts + len(texts.data)
    ends[positions] = others.ends + len(texts.data)
    types[positions] = others.types
    return StringColumn(np.concatenate([texts.data, others.data]), starts, ends, types)


def respelled(
    texts: StringColumn, which: np.ndarray, respell: Callable[[str], str | None]
) -> StringColumn:
    """Calls `respell` once for each distinct text where `which` is true."""
    positions = np.flatnonzero(which)
    if not len(positions):
        return texts
    codes, spellings = texts.take(positions).distinct()
    return replaced(texts, positions, StringColumn.of(map(respell, spellings)).take(codes))


def emptied(
    texts: StringColumn, which: np.ndarray, to_type: int | np.ndarray = NULL
) -> StringColumn:
    """The column without a value where `which` is true."""
    if not which.any():
        return texts
    ends, types = np.where(which, texts.starts, texts.ends), np.where(which, to_type, texts.types)
    return StringColumn(texts.data, texts.starts, ends, types)


def translated(texts: StringColumn, old: bytes, new: bytes) -> StringColumn:
    """The column with each byte of `old` turned into that of `new`."""
    texts = compacted(texts)
    data = texts.data.tobytes().translate(bytes.maketrans(old, new))
    return StringColumn(np.frombuffer(data, np.uint8), texts.starts, texts.ends, texts.types)


def holding(texts: StringColumn, flagged: np.ndarray) -> np.ndarray:
    """Which elements hold a byte that is flagged. There is a flag for each byte of `texts.data`."""
    at = np.flatnonzero(flagged)
    if not len(at):
        return np.zeros(len(texts), np.bool_)
    return np.searchsorted(at, texts.starts) < np.searchsorted(at, texts.ends)


def glued(parts: Sequence[StringColumn | bytes], count: int) -> StringColumn:
    """Each row's parts, end to end. Bytes stand for the same text in every row."""
    columns = [
        StringColumn.of([part]).take(np.zeros(count, np.int64)) if isinstance(part, bytes) else part
        for part in parts
    ]
    by_row = np.arange(len(parts) * count).reshape(len(parts), count).T.ravel()
    lengths = np.sum([column.lengths for column in columns], axis=0)
    return StringColumn.packed(
        StringColumn.concatenate(columns).take(by_row).joined_bytes(), lengths
    )
