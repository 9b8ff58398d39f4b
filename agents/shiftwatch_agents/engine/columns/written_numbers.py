"""Numbers as people and logs write them: 1.234,5 or $1,234.50 or 160.2ms.

Each value is read by itself, so a file and a topic agree. What a value cannot show, its
`NumberStyle` says: a monitor gives that, or a whole file settles it.
"""

import math
import re
import unicodedata
from collections import Counter
from collections.abc import Iterable
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from shiftwatch.internal import InvalidInput
from shiftwatch_agents.engine.columns.numbers import read_numbers
from shiftwatch_agents.engine.columns.operations import filled, translated
from shiftwatch_agents.engine.columns.strings import StringColumn
from shiftwatch_agents.engine.columns.units import ratio, seconds_in

MARKS = {"point": ".", "comma": ","}
MARK_NAMES = {mark: name for name, mark in MARKS.items()}
_UNIT = re.compile(r"[^\s0-9.,()+-]{1,12}")

_LONGEST = 100
_WRITTEN = re.compile(
    r"(?P<open>\()?(?P<sign>[-+]?) ?(?P<symbol>(?:[A-Z]{0,2}\$|[€£¥₹₩₽])?) ?(?P<late_sign>-?)"
    r"(?P<digits>[.,]?[0-9](?:[0-9.,'’ ]*[0-9.,])?)(?P<power>[eE][-+]?[0-9]+)?"
    rf" ?(?P<unit>(?:{_UNIT.pattern})?)(?(open)\)|(?P<last_sign>-?))"
)
# Thousands go in threes; in India, in twos before the last three.
_GROUPED = r"[1-9][0-9]{{0,2}}(?:[{0}'’ ][0-9]{{2,3}})*[{0}'’ ][0-9]{{3}}"
_DIGITS = {
    mark: re.compile(rf"([0-9]*|{_GROUPED.format(other)})(?:[{mark}]([0-9]*))?")
    for mark, other in (".,", ",.")
}
# A proxy that retries a request lists the time and the status of each try.
_TRIES = r"(?:{0}|-)(?:(?:, | : )(?:{0}|-))+"
_SECONDS, _STATUS = r"[0-9]+\.[0-9]+", "[1-5][0-9][0-9]"
_IS_LETTER = np.array([chr(byte).isalpha() or byte > 127 for byte in range(256)])


class NumberStyle(NamedTuple):
    """A column's decimal mark, and the unit that its values are converted to."""

    decimal: str | None = None  # without it, a point; or a comma where nothing else is possible
    unit: str | None = None  # without it, a value that names a unit is no number


PLAIN = NumberStyle()


def checked_unit(given: str | None) -> str | None:
    """A `unit`, or an error."""
    if given is not None and not _UNIT.fullmatch(given):
        raise InvalidInput(f"`unit` is {given!r}. Give one without a number, such as ms or MiB.")
    return given


def read_written(texts: StringColumn, style: NumberStyle) -> np.ndarray:
    """Floats in the style's unit; NaN for what is no finite number."""
    plain = translated(texts, b",.", b".,") if style.decimal == "," else texts
    numbers = read_numbers(plain)
    if not np.isnan(numbers).any():
        return numbers
    left = np.flatnonzero(np.isnan(numbers) & filled(texts) & (texts.lengths <= _LONGEST))
    if style.unit and len(left):
        numbers[left] = _read_with_suffix(plain.take(left), style.unit)
        left = left[np.isnan(numbers[left])]
    if len(left):
        codes, spellings = texts.take(left).distinct()
        numbers[left] = np.array([_read(spelling, style) for spelling in spellings])[codes]
    return np.where(np.isfinite(numbers), numbers, np.nan)


def obstacle(text: str, style: NumberStyle) -> str | None:
    """Why `text` was not read, if a setting is the cause."""
    unit, marks = unit_of(text), possible_marks(text)
    if unit and not style.unit:
        return f"the monitor has no unit to convert it to; add {unit_setting(unit)}"
    if unit and style.unit and ratio(unit, style.unit) is None:
        return f"that cannot be converted to {style.unit} (see `unit`)"
    if style.decimal and marks and style.decimal not in marks:
        return f"the decimal mark is a {MARK_NAMES[style.decimal]} (see `decimal`)"
    if not style.decimal and len(marks) == 2 and "," in text:
        return "the comma may mark decimals or thousands; add `decimal: comma` or `decimal: point`"
    return None


def unit_of(text: str) -> str | None:
    """Empty for a bare number, and None for what is no number."""
    if seconds_in(text := _normal(text)) is not None:
        return "s"
    found = _WRITTEN.fullmatch(text)
    return found["symbol"] + found["unit"] if found else None


def commonest_unit(cells: Iterable[str]) -> str:
    """Empty if most numbers name none."""
    units = Counter(unit for unit in map(unit_of, cells) if unit is not None)
    return max(units, key=units.__getitem__, default="")


def unit_setting(unit: str) -> str:
    """The line for a config."""
    return f"`unit: {unit}`" if unit.isalpha() else f'`unit: "{unit}"`'


def possible_marks(text: str) -> list[str]:
    """The decimal marks under which `text` is a number."""
    found = _WRITTEN.fullmatch(_normal(text))
    return [mark for mark in _DIGITS if found and _DIGITS[mark].fullmatch(found["digits"])]


def evident_mark(cells: Iterable[str]) -> str | None:
    """The decimal mark of most of the cells that can be read only one way."""
    votes = Counter(marks[0] for marks in map(possible_marks, cells) if len(marks) == 1)
    return max(votes, key=votes.__getitem__, default=None)


def _normal(text: str) -> str:
    if len(text) > _LONGEST:
        return ""
    if not text.isascii():
        text = unicodedata.normalize("NFKC", text).replace("\u2212", "-")
    return text.strip()


def _read_with_suffix(texts: StringColumn, wanted: str) -> np.ndarray:
    """A plain number and then a unit: the usual case, read in bulk."""
    cuts = texts.ends.copy()
    while (is_letter := (cuts > texts.starts) & _IS_LETTER[texts.data[cuts - 1]]).any():
        cuts -= is_letter
    numbers = read_numbers(StringColumn(texts.data, texts.starts, cuts, texts.types))
    codes, units = StringColumn(texts.data, cuts, texts.ends, texts.types).distinct()
    factors = np.array([_as_pair(ratio(unit, wanted)) for unit in units])
    with np.errstate(over="ignore"):
        return numbers * factors[codes, 0] / factors[codes, 1]


def _as_pair(factor: Fraction | None) -> Any:
    """Dividing by 1,000 is exact more often than multiplying by 0.001."""
    return (float(factor.numerator), float(factor.denominator)) if factor else (math.nan, 1.0)


def _read(text: str, style: NumberStyle) -> float:
    text = _normal(text)
    if ", " in text or " : " in text:
        if re.fullmatch(_TRIES.format(_SECONDS), text) and (tries := re.findall(_SECONDS, text)):
            return float(sum(map(Fraction, tries)))
        if re.fullmatch(_TRIES.format(_STATUS), text) and (tries := re.findall(_STATUS, text)):
            return float(tries[-1])
    if style.unit and (factor := ratio("s", style.unit)) and (span := seconds_in(text)) is not None:
        return float(span * factor)
    if not (found := _WRITTEN.fullmatch(text)):
        return math.nan
    mark = style.decimal or "."
    if not style.decimal:
        marks = possible_marks(text)
        if not marks or (len(marks) == 2 and "," in text):
            return math.nan
        mark = marks[0]
    if not (digits := _DIGITS[mark].fullmatch(found["digits"])):
        return math.nan
    signs = f"{found['sign']}{found['late_sign']}{found['last_sign'] or ''}"
    sign = "-" if found["open"] or "-" in signs else ""
    whole = re.sub("[^0-9]", "", digits[1]) or "0"
    number = float(f"{sign}{whole}.{digits[2] or 0}{found['power'] or ''}")
    unit = found["symbol"] + found["unit"]
    times, by = _as_pair(ratio(unit, style.unit or "") if unit else Fraction(1))
    return number * times / by
