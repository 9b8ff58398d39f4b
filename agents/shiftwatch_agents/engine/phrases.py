"""Small parts of sentences and tables, worded alike wherever they stand."""

from collections.abc import Mapping

_LONGEST_QUOTE = 60


def counted(count: int, noun: str) -> str:
    """Such as "1 row" or "1,200 rows"."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def quoted(text: str) -> str:
    """Users' text, for a message."""
    return repr(text if len(text) <= _LONGEST_QUOTE else f"{text[:_LONGEST_QUOTE]}...")


def pairs(fields: Mapping[str, str], separator: str = ", ") -> str:
    """Such as "country=DE, bank=north"."""
    return separator.join(f"{name}={value}" for name, value in fields.items())


def moment(rfc3339: str | None) -> str:
    """A record's time to the second, without its zone."""
    return (rfc3339 or "")[:19].replace("T", " ")
