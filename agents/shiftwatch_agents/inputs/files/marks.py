"""Reads the marks for a replay."""

from datetime import UTC, datetime
from pathlib import Path

import msgspec

from shiftwatch.internal import InvalidInput
from shiftwatch_agents.engine.bucketing.marks import VERDICTS, MarkRecord
from shiftwatch_agents.inputs.encoding import encoding_of


def read_marks(path: Path | str) -> list[MarkRecord]:
    """JSON lines, as `mark --list --json` prints them. A time without a zone is in UTC."""
    try:
        raw = Path(path).read_bytes()
    except OSError as error:
        raise InvalidInput(f"Cannot read {path}: {error.strerror}.") from None
    marks, lines = [], raw.decode(encoding_of(raw), "replace").split("\n")
    for number, line in enumerate(lines, 1):
        try:
            marks += [_read_line(line)] if line.strip() else []
        except (ValueError, OverflowError, RecursionError) as error:
            raise InvalidInput(
                f"{path}, line {number}: {error}. Each line is JSON with an `id`, a `mark`"
                f" ({', '.join(VERDICTS)}), and `at`, such as 2026-03-01T12:00:00Z."
            ) from None
    return marks


def _read_line(line: str) -> MarkRecord:
    given = msgspec.json.decode(line, type=dict)
    if isinstance(given.get("mark"), str):
        given["mark"] = given["mark"].replace("_", "-")  # as an `outcome` spells it
    mark = msgspec.convert(given, MarkRecord)
    at = datetime.fromisoformat(mark.at)
    return (
        mark if at.tzinfo else msgspec.structs.replace(mark, at=f"{at.replace(tzinfo=UTC):%FT%TZ}")
    )
