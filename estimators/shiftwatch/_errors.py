"""The errors that Shiftwatch raises on purpose."""

from collections.abc import Iterable
from difflib import get_close_matches


class ShiftwatchError(Exception):
    """The root of all errors whose message is meant for a person: fact, cause and remedy."""


class InvalidInput(ShiftwatchError, ValueError):
    """A value, an option or saved state that cannot be used. Nothing was changed."""


def suggestion(given: object, known: Iterable[str]) -> str:
    """A sentence that names the closest of `known`, or nothing if none is close."""
    by_folded = {name.casefold(): name for name in known}
    close = get_close_matches(str(given).casefold(), by_folded, n=1)
    return f" Did you mean {by_folded[close[0]]!r}?" if close else ""
