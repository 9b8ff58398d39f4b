"""Users' text on a terminal."""


def printable(text: str) -> str:
    """Spells out what a terminal would act on or hide: escapes, line ends, direction marks."""
    if text.isprintable():
        return text
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)
