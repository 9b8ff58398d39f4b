"""Takes dates apart, however they are spelled.

With each digit made a 9, a column has only a few shapes, such as "99/9/9999 9:99 pm". Each shape
is matched once, which tells where its parts stand, and the digits are then read in bulk.
"""

import re
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from shiftwatch.internal import kernel
from shiftwatch_agents.engine.columns.operations import emptied, translated
from shiftwatch_agents.engine.columns.strings import StringColumn
from shiftwatch_agents.engine.columns.times import NO_TIME, SECOND

# Each month's first letters in English, German, French, Spanish, Italian, Portuguese and Dutch.
_MONTHS = [
    "jan|jän|ene|gen", "feb|fév|fev", "mar|mär|mrz|maa|mrt", "apr|avr|abr", "may|mai|mag|mei",
    "jun|juin|giu", "jul|juil|lug", "aug|aoû|ago", "sep|set", "oct|okt|ott|out", "nov",
    "dec|dez|déc|dic",
]  # fmt: skip
_NAME = rf"(?P<name>(?:{'|'.join(_MONTHS)})[^\W\d]{{0,7}})\.?"
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*[.,]* )?"
_CLOCK = (
    r"(?P<hour>99?)(?:[:.h ]?(?P<minute>99)(?:[:. ]?(?P<second>99)(?:[.,:](?P<fraction>9+))?)?)?"
    r"(?: ?(?P<half>[ap])(?:\. ?)?m\.?)?"
)
_ZONE = r" ?(?P<aside>\()?(?:(?P<utc>z|utc|gmt)|(?P<letters>[a-z]{2,4}t|msk))? ?"
_ZONE += r"(?:(?P<sign>[-+])(?P<zone_hour>99?):?(?P<zone_minute>99)?)?(?(aside)\))"
# Go, Java and JavaScript name the zone after its offset, which is all that counts.
_ZONE_NAME = r"(?(sign)(?: [a-z]{2,5}| [-+]9{2,4}|\[[\w/+-]+\]| \([\w ]+\))?|(?(utc)(?:\[\w+\])?))"
_UPTIME = r"(?: m=[-+]9+\.9+)?"  # Go's monotonic clock
_DAY, _YEAR = r"(?P<day>99?)(?:st|nd|rd|th|\.)?", "(?P<year>9999|99)"
_DATES = [
    r"(?P<year>9999)[-/. 年년] ?(?P<month>99?)(?:[-/. 月월] ?(?P<day>99?)[日일.]?)?",
    rf"(?P<first>99?)(?P<by>[-/.]) ?(?P<middle>99?)(?P=by) ?{_YEAR}",
    rf"{_DAY}[-/ ]?{_NAME}[-/, ]*{_YEAR}",
    rf"{_NAME}[-/ ]?{_DAY}[-/, ]+{_YEAR}",
    rf"(?P<year>9999)[-/ ]{_NAME}[-/ ]{_DAY}",
    r"(?P<year>9999)(?P<month>99)(?P<day>99)",
]
_TIME_OF_DAY = f"{_CLOCK}{_ZONE}{_ZONE_NAME}{_UPTIME}"
_SPELLINGS = [
    *(rf"{_WEEKDAY}{date}(?:(?:t|,? +|[:_]|,? at | [-@] ){_TIME_OF_DAY})?" for date in _DATES),
    *(rf"(?=99?:){_CLOCK}{_ZONE},? {date}" for date in _DATES),
    rf"{_WEEKDAY}{_NAME} +{_DAY} {_CLOCK}{_ZONE} (?P<year>9999)",  # as `date` prints it
    rf"{_NAME}[-/ ](?P<year>9999)",
    r"(?P<month>99?)[-/.](?P<year>9999)",
    r"(?P<year>9999)(?:(?P<month>99)(?P<day>99)(?P<hour>99)(?P<minute>99)(?P<second>99)?)?",
]
_NUMBERS = (
    "year", "month", "day", "first", "middle", "hour", "minute", "second", "fraction",
    "zone_hour", "zone_minute",
)  # fmt: skip
_FACTS = ("known", "name", "half", "zone", "dotted", "letters")
_LONGEST = 80


class Moments(NamedTuple):
    """Times as they are written: those without a zone are still local."""

    times: np.ndarray  # NO_TIME where the text is no date
    has_zone: np.ndarray


class Dates:
    """A column's dates in parts. `first` and `middle` are a day and a month in an unknown order."""

    def __init__(self, texts: StringColumn) -> None:
        texts = emptied(texts, texts.lengths > _LONGEST)
        codes, shapes = translated(texts, b"012345678", b"9" * 9).distinct()
        layouts = np.array([_layout(shape) for shape in shapes], np.int64)
        layouts = layouts.reshape(len(shapes), 2 * len(_NUMBERS) + len(_FACTS))
        numbers = np.empty((len(_NUMBERS), len(texts)), np.int64)
        _read_parts(texts.data, texts.starts, codes, layouts, numbers)
        self.parts = dict(zip(_NUMBERS, numbers, strict=True))  # -1 where there is none
        self.facts = dict(zip(_FACTS, layouts[:, -len(_FACTS) :].T[:, codes], strict=True))
        digits = layouts[:, 1::2][:, : len(_NUMBERS)] - layouts[:, ::2][:, : len(_NUMBERS)]
        self.has_short_year = digits[codes, _NUMBERS.index("year")] == 2
        self._fraction_digits = digits[codes, _NUMBERS.index("fraction")]
        self.needs_order = self.parts["first"] >= 0

    def are_likely(self) -> bool:
        """Whether these bare numbers, such as 2024 and 20240131, are dates rather than counts."""
        years = np.where(self.moments("dmy").times == NO_TIME, 0, self.parts["year"])
        return bool(np.mean((years >= 1500) & (years <= 2100)) > 0.9)

    def evident_moments(self) -> Moments:
        """Without a known order, a date counts only if it shows its own. Dots mean day first."""
        first, middle, is_dotted = self.parts["first"], self.parts["middle"], self.facts["dotted"]
        times, has_zone = self.moments("dmy")
        if self.needs_order.any():
            shows_day = ((first > 12) | (first == middle)) & ~self.has_short_year
            times[self.needs_order & ~shows_day & (is_dotted == 0)] = NO_TIME
            times = np.where(middle > 12, self.moments("mdy").times, times)
        return Moments(times, has_zone)

    def moments(self, order: str) -> Moments:
        """`order` is dmy, mdy or ymd."""
        parts, facts = self.parts, self.facts
        written = dict(zip(order, (parts["first"], parts["middle"], parts["year"]), strict=True))
        year, month, day = (
            np.where(self.needs_order, written[name[0]], parts[name])
            for name in ("year", "month", "day")
        )
        year = year + self.has_short_year * np.where(year < 69, 2000, 1900)
        month = np.where(facts["name"], facts["name"], np.abs(month))  # none: -1, so January
        hour, minute, second, fraction, zone_hour, zone_minute = (
            np.maximum(parts[name], 0) for name in _NUMBERS[5:]
        )
        valid = (facts["known"] == 1) & (year >= 1) & (month >= 1) & (month <= 12) & (day != 0)
        valid &= (hour * 60 + minute <= 24 * 60) & (minute < 60) & (second <= 60)
        valid &= (zone_hour < 24) & (zone_minute < 60) & ((facts["half"] == 0) | (hour <= 12))
        hour = np.where(facts["half"], hour % 12 + 12 * (facts["half"] - 1), hour)
        months = (year - 1970) * 12 + month - 1
        days = _first_day(months) + np.abs(day) - 1
        valid &= days < _first_day(months + 1)
        minutes = (days * 24 + hour) * 60 + minute - facts["zone"] * (zone_hour * 60 + zone_minute)
        micros = fraction * SECOND // 10**self._fraction_digits
        times = (minutes * 60 + second) * SECOND + micros
        return Moments(np.where(valid, times, NO_TIME), facts["zone"] != 0)


def zone_code(letters: str) -> int:
    """An abbreviation such as CET, as `Dates.facts["letters"]` has it."""
    return int.from_bytes(letters.lower().encode()[:7])


def _first_day(months: np.ndarray) -> np.ndarray:
    return months.astype("datetime64[M]").astype("datetime64[D]").astype(np.int64)


@lru_cache(maxsize=2**12)
def _layout(shape: str) -> list[int]:
    """The start and end of each of _NUMBERS, in bytes, and then the _FACTS."""
    padded = (rf"\s*(?P<bracket>\[)?(?:{each})(?(bracket)\])\s*" for each in _SPELLINGS)
    spaced = re.sub("[\xa0\u202f]", " ", shape)
    found = next(filter(None, (re.fullmatch(each, spaced, re.IGNORECASE) for each in padded)), None)
    if not found:
        return [0] * (2 * len(_NUMBERS) + len(_FACTS))
    said = {name: text.lower() for name, text in found.groupdict().items() if text}
    layout = []
    for name in _NUMBERS:
        start = len(shape[: found.start(name)].encode()) if name in said else 0
        layout += [start, start + min(len(said.get(name, "")), 6)]
    month = next((n for n, m in enumerate(_MONTHS, 1) if re.match(m, said.get("name", ""))), 0)
    half = {"a": 1, "p": 2}.get(said.get("half", ""), 0)
    zone = -1 if said.get("sign") == "-" else int("sign" in said or "utc" in said)
    letters = 0 if zone else zone_code(said.get("letters", ""))
    return [*layout, 1, month, half, zone, said.get("by") == ".", letters]


@kernel(allocates=False)
def _read_parts(
    data: np.ndarray, starts: np.ndarray, codes: np.ndarray, layouts: np.ndarray, out: np.ndarray
) -> None:
    for part in range(len(out)):
        for i in range(len(starts)):
            start, end = layouts[codes[i], 2 * part], layouts[codes[i], 2 * part + 1]
            number = 0
            for at in range(starts[i] + start, starts[i] + end):
                number = number * 10 + data[at] - 48
            out[part, i] = number if start < end else -1
