"""Users' text on a terminal."""

import json

import msgspec


def printable(text: str) -> str:
    """Spells out what a terminal would act on or hide: escapes, line ends, direction marks."""
    if text.isprintable():
        return text
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)


def json_line(record: object) -> str:
    """The same for JSON, which would leave some of these as they are."""
    line = msgspec.json.encode(record).decode()
    if line.isprintable():
        return line
    return "".join(c if c.isprintable() else json.dumps(c)[1:-1] for c in line)
