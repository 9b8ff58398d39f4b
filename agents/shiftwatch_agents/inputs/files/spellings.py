"""Notices words that nearly match. The engine compares exactly, as it must on a topic."""

import re
import unicodedata
from collections.abc import Iterable

import numpy as np

from shiftwatch.internal import suggestion
from shiftwatch_agents.engine.columns.strings import StringColumn
from shiftwatch_agents.engine.phrases import quoted
from shiftwatch_agents.inputs.files.settings import Settings

_MOST_SPELLINGS = 2000  # a column with more holds ids or prose, not words


class Spellings:
    """Watches one column. `words` are those that conditions look for in it."""

    def __init__(self, name: str, words: Iterable[str], is_mix: bool) -> None:
        self._name, self._words, self._is_mix = name, list(words), is_mix
        self._first_lines: dict[str, int] = {}

    def see(self, texts: StringColumn, lines: np.ndarray) -> None:
        if len(self._first_lines) <= _MOST_SPELLINGS:
            codes, spellings = texts.distinct()
            for code, spelling in enumerate(spellings[: _MOST_SPELLINGS + 1]):
                if spelling and spelling not in self._first_lines:
                    self._first_lines[spelling] = int(lines[np.argmax(codes == code)])

    def report(self, settings: Settings, unit: str) -> None:
        name, seen = quoted(self._name), self._first_lines
        usual = {_loosely(word): word for word in self._words}
        for spelling, line in seen.items():
            loose = _loosely(spelling)
            other = usual.setdefault(loose, spelling) if self._is_mix else usual.get(loose)
            if other not in (None, spelling) and spelling not in self._words:
                place = f" ({unit} {seen[other]:,})" if other in seen else ""
                settings.note(
                    f"spelling in {name}",
                    f"In {name}, {quoted(spelling)} ({unit} {line:,}) and {quoted(other or '')}"
                    f"{place} count as different: letter case and punctuation matter.",
                )
        if self._words and 0 < len(seen) <= _MOST_SPELLINGS and seen.keys().isdisjoint(self._words):
            word = self._words[0]
            note = f"No row has {quoted(word)} in {name}.{suggestion(word, seen)}"
            settings.note(f"spelling in {name}", note)


def _loosely(text: str) -> str:
    return re.sub(
        r"[.!,;:]+$", "", " ".join(unicodedata.normalize("NFKC", text).casefold().split())
    )
