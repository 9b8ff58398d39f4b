"""Units of time and of size, and how one converts to another."""

import re
import unicodedata
from fractions import Fraction
from functools import lru_cache

_TIME, _SIZE, _SPEED = "time", "size", "size a second"
_SECONDS = {
    "ns nsec nanos nanosecond": Fraction(1, 10**9),
    "us μs usec μsec micros microsecond": Fraction(1, 10**6),
    "ms msec millis millisecond": Fraction(1, 1000),
    "s sec second": Fraction(1),
    "m min minute": Fraction(60),
    "h hr hour": Fraction(3600),
    "d day": Fraction(86_400),
    "w week": Fraction(604_800),
}
_PREFIXES = "kmgtp"
_BYTES = re.compile(
    rf"(?i:(?P<prefix>[{_PREFIXES}])(?P<binary>i)?)?"
    r"(?P<base>B|b|[Bb]ytes?|bits?)?(?P<per_second>/s|/sec|ps)?"
)
_AMOUNT = r"[0-9]+(?:\.[0-9]+)?"
_PART = re.compile(rf"({_AMOUNT}) ?([^\W\d_]+),? ?")
_ISO = re.compile(
    rf"P(?:({_AMOUNT})D)?(?:T(?:({_AMOUNT})H)?(?:({_AMOUNT})M)?(?:({_AMOUNT})S)?)?(?<=[DHMS])"
)
_CLOCK = re.compile(r"(?:([0-9]+)(?:\.| days?,? ))?([0-9]+):([0-5][0-9]):([0-5][0-9](?:\.[0-9]+)?)")


@lru_cache(maxsize=1024)
def ratio(written: str, wanted: str) -> Fraction | None:
    """How many of `wanted` make one of `written`; None if they measure different things."""
    written, wanted = (unicodedata.normalize("NFKC", unit) for unit in (written, wanted))
    if written == wanted:
        return Fraction(1)
    ours, theirs = _measure(written, wanted), _measure(wanted, written)
    return ours[1] / theirs[1] if ours and theirs and ours[0] == theirs[0] else None


def is_convertible(unit: str) -> bool:
    """Whether it is a unit of time or of size."""
    return _measure(unicodedata.normalize("NFKC", unit)) is not None


def seconds_in(text: str) -> Fraction | None:
    """A duration in several parts: 1m30.5s, PT1M30.5S or 00:01:30.5."""
    sign, text = (-1, text[1:]) if text.startswith("-") else (1, text)
    if found := _ISO.fullmatch(text) or _CLOCK.fullmatch(text):
        parts = [(count or "0", unit) for count, unit in zip(found.groups(), "dhms", strict=True)]
    elif len(parts := _PART.findall(text)) < 2 or _PART.sub("", text):
        return None
    total = Fraction()
    for count, unit in parts:
        if (seconds := ratio(unit, "s")) is None:
            return None
        total += Fraction(count) * seconds
    return sign * total


def _measure(unit: str, beside: str = "") -> tuple[str, Fraction] | None:
    # A lone m is a minute, but M is a megabyte and W a watt.
    name = unit if unit in ("M", "W") else unit.lower()
    for names, seconds in _SECONDS.items():
        if name in names.split() or (len(name) > 2 and name.removesuffix("s") in names.split()):
            return _TIME, seconds
    found = _BYTES.fullmatch(unit)
    if not found or not (found["base"] or (found["prefix"] and not found["per_second"])):
        return None
    power = _PREFIXES.index(found["prefix"].lower()) + 1 if found["prefix"] else 0
    is_bits = _are_bits(unit)
    if is_bits is None:
        other = _are_bits(beside) if re.match("[a-zA-Z]{0,2}b(?!yte)", beside) else None
        is_bits = bool(found["per_second"]) if other is None else other
    size = Fraction((1024 if found["binary"] else 1000) ** power, 8 if is_bits else 1)
    return _SPEED if found["per_second"] else _SIZE, size


def _are_bits(unit: str) -> bool | None:
    """A small b is a bit, but not where all is in small letters, as in 512mb.

    b and kb belong to both ways of writing, so the unit beside them decides. Failing that, they
    are bits in a speed and bytes in a size.
    """
    found = _BYTES.fullmatch(unit)
    if not found or found["base"] != "b":
        return bool(found) and "bit" in unit
    if found["per_second"] == "ps" or not unit.islower():
        return True
    return None if unit.startswith(("b", "kb")) else False
