"""Patterns with named groups. They run on RE2, through Arrow, so time is linear in the line."""

import re

import numpy as np

from shiftwatch.internal import InvalidInput
from shiftwatch_agents.engine.columns.operations import emptied
from shiftwatch_agents.engine.columns.strings import TEXT, StringColumn

# An escape, a class of characters, or the bracket that opens a group which captures.
_PARTS = re.compile(
    r"\\.|\[\^?\]?(?:\[:\w+:\]|\\.|[^\]\\])*\]|(\((?!\?))|(\(\?P?<(\w+)>)", re.DOTALL
)


class Pattern:
    """`names` are those of its groups."""

    def __init__(self, text: str) -> None:
        self.names = [part[3] for part in _PARTS.finditer(text) if part[3]]
        # Arrow takes only named groups, and only in Python's spelling.
        self._text = _PARTS.sub(
            lambda part: "(?:" if part[1] else f"(?P<{part[3]}>" if part[3] else part[0], text
        )
        if not self.names or len(set(self.names)) < len(self.names):
            raise InvalidInput(
                "`pattern` needs groups with distinct names, such as (?P<status>\\d+)."
            )
        try:
            self.read(StringColumn.of(["line"]))
        except ValueError as error:
            raise InvalidInput(
                f"`pattern` cannot be used ({error}). It is in RE2's syntax, which has no"
                " lookaround and no backreferences."
            ) from None

    def read(self, lines: StringColumn) -> tuple[np.ndarray, dict[str, StringColumn]]:
        """Which lines hold a match, and each group's text."""
        import pyarrow.compute  # slow to import, and large

        from shiftwatch_agents.engine.columns.arrow import from_arrow, to_arrow

        found = pyarrow.compute.extract_regex(to_arrow(lines), pattern=self._text)
        fits = from_arrow(found.flatten()[0]).types == TEXT
        columns = (from_arrow(found.field(name)) for name in self.names)
        return fits, {n: emptied(c, ~fits) for n, c in zip(self.names, columns, strict=True)}
