"""Tells the code page of text that is not UTF-8, where the text leaves little doubt."""

import re

from shiftwatch.internal import InvalidInput
from shiftwatch_agents.inputs.files.settings import Settings, quoted

_CODE_PAGES = ["cp1251", "gb18030", "cp932", "cp949", "cp950", "cp1253", "cp1250", "cp1252"]
_FOREIGN_WORD = re.compile(rb"[A-Za-z]{0,20}[\x80-\xff][\x40-\xff]{0,60}")
_MOST_WORDS = 2000
# Three such bytes in a row, or two in a word without plain letters side by side.
_NOT_LATIN = re.compile(rb"[\x80-\xff]{3}|^(?!.*[A-Za-z]{2})[\x80-\xff]{2}")
_POLISH = re.compile(rb"[a-z][\xb3\xb9\xbf][a-z]")  # in cp1252, ³, ¹ or ¿ inside a word
_KANA, _HANGUL = re.compile("[\u3041-\u30fc]"), re.compile("[\uac00-\ud7a3]")


def guess_code_page(block: bytes, name: str, settings: Settings) -> str:
    found = _FOREIGN_WORD.findall(block, 0, 2**18) or _FOREIGN_WORD.findall(block)
    words = list(dict.fromkeys(found))[:_MOST_WORDS]
    sample, example = b" ".join(words), max(words[:20], key=len)
    readings = {page: sample.decode(page, "replace") for page in _CODE_PAGES}
    readings = {p: text for p, text in readings.items() if text.count("\ufffd") <= len(text) / 200}
    page = _by_script(words, readings) or _by_language(sample, list(readings))
    if page is None:
        shown = ", ".join(f"{quoted(example.decode(p, 'replace'))} in {p}" for p in readings)
        raise InvalidInput(
            f"{name} is not UTF-8, and its encoding is unclear. Name it with --encoding, or save"
            f" the file as UTF-8.{shown and f' One word reads {shown}.'}"
        )
    settings.note(
        "encoding",
        f"The file is not UTF-8, and was read as {page}:"
        f" {quoted(example.decode(page, 'replace'))}. If that is wrong, give --encoding.",
    )
    return page


def _by_script(words: list[bytes], readings: dict[str, str]) -> str | None:
    japanese, korean = readings.get("cp932", ""), readings.get("cp949", "")
    if len(set(_KANA.findall(japanese))) >= 3 + len(set(japanese)) / 10:
        return "cp932"
    # Chinese also reads as Korean, but with a third of its signs left as Chinese ones.
    foreign = {sign for sign in korean if not sign.isascii()}
    if len(foreign) >= 25 and len(set(_HANGUL.findall(korean))) > 0.95 * len(foreign):
        return "cp949"
    if sum(bool(_NOT_LATIN.search(word)) for word in words) > len(words) / 5:
        return None
    page = "cp1250" if any(map(_POLISH.search, words)) else "cp1252"
    return page if page in readings else None


def _by_language(sample: bytes, code_pages: list[str]) -> str | None:
    from charset_normalizer import from_bytes

    best = from_bytes(sample, cp_isolation=code_pages).best() if code_pages else None
    # A few words look like some language in almost any code page.
    is_clear = best and len(sample) >= 100 and best.coherence >= 0.2 and best.chaos <= 0.05
    return best.encoding if best and is_clear else None
