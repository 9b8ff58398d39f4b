"""What people have said of incidents."""

from collections.abc import Iterable
from typing import Literal, get_args

import msgspec

Verdict = Literal["not-a-fault", "new-normal", "take-back"]
VERDICTS: tuple[Verdict, ...] = get_args(Verdict)
TAKE_BACK = VERDICTS[-1]
REFUSALS: dict[Verdict, str] = {  # why each may do nothing to an incident
    "not-a-fault": "is no longer among the latest incidents of its monitor",
    "new-normal": "is not open, so it has no level to adopt",
    "take-back": "has no mark",
}
MOST_MARKS = 500  # that a monitor lists


class MarkRecord(msgspec.Struct, frozen=True):
    """It took effect after the buckets that end by `at`, a time in RFC 3339."""

    id: str  # of an incident
    mark: Verdict
    at: str
    monitor: str = ""
    summary: str = ""


def in_force(marks: Iterable[MarkRecord]) -> list[MarkRecord]:
    """Each incident's last one, unless that takes it back."""
    latest: dict[str, MarkRecord] = {}
    for each in marks:
        latest.pop(each.id, None)
        latest[each.id] = each
    return [each for each in latest.values() if each.mark != TAKE_BACK]
