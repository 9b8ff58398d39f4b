"""Splits text into words. Saved models depend on these rules, so they must not change."""

import re
import unicodedata
from functools import cache
from typing import Any

from shiftwatch._errors import InvalidInput

_ASCII_WORD = re.compile(r"[a-z0-9]+")
# Thai, Lao, Myanmar, Khmer, kana and Han use no spaces, so each letter stands for a word.
_UNSPACED = "\u0e00-\u0eff\u1000-\u109f\u1780-\u17ff\u3040-\u30ff\u3400-\u9fff\U00020000-\U000323af"


def words(text: Any) -> list[str]:
    """The runs of letters and digits in `text`, without case.

    >>> words("Can't log-in: STRAẞE_7")
    ['can', 't', 'log', 'in', 'strasse', '7']
    """
    if not isinstance(text, str):
        raise InvalidInput(f"Cannot find words in {text!r:.60}: it is not text. Pass a str.")
    if text.isascii():
        return _ASCII_WORD.findall(text.lower())
    folded = unicodedata.normalize("NFKC", unicodedata.normalize("NFKC", text).casefold())
    return _any_word().findall(folded)


@cache
def _any_word() -> re.Pattern[str]:
    # `\w` leaves out combining marks, and would cut Hindi or Tamil words at every vowel sign.
    signs = (sign for sign in map(chr, range(0xFE00)) if unicodedata.category(sign)[0] == "M")
    mark, letter = f"[{''.join(signs)}]", rf"[^\W_{_UNSPACED}]"
    return re.compile(rf"{letter}+(?:{mark}+{letter}*)*|[^\W_]{mark}*")
