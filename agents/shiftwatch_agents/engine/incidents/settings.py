"""The `incidents` section of a monitor."""

import math
from datetime import date
from typing import Annotated, Any, Literal, NamedTuple
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

import msgspec

from shiftwatch.internal import InvalidInput
from shiftwatch_agents.engine.columns.times import SECOND, read_span
from shiftwatch_agents.engine.incidents.calendar import Calendar

_FEWEST_BUCKETS_TO_NEW_NORMAL = 24
_MOST_QUOTED = 4  # fields


class LimitConfig(msgspec.Struct, frozen=True, forbid_unknown_fields=True, kw_only=True):
    """`incidents.limit`, as it is written."""

    above: float | str | None = None
    below: float | str | None = None
    span: Any = msgspec.field(default=None, name="for")


class Limit(NamedTuple):
    """A value that is wrong, whatever is usual."""

    value: float
    side: int  # 1 if it is wrong to be above it, -1 below
    buckets: int


class IncidentsConfig(msgspec.Struct, frozen=True, forbid_unknown_fields=True, kw_only=True):
    """The section as it is written; docs/reference/config.md describes it."""

    by: str | list[Annotated[str, msgspec.Meta(min_length=1)]] = []
    bucket: Any = "1m"
    false_alarm_every: Any = "30d"
    direction: Literal["up", "down", "both"] = "both"
    min_change: float | str = 0
    timezone: str = "UTC"
    new_normal_after: Any = "1d"
    quantile: Annotated[float, msgspec.Meta(gt=0, lt=1)] | None = None
    holidays: str | list[str] = []
    unusual_days: list[Any] = []
    limit: LimitConfig | None = None
    examples: str | list[Annotated[str, msgspec.Meta(min_length=1)]] = []
    max_wait: Any = None


class IncidentSettings:
    """The section, checked. Spans are in microseconds."""

    def __init__(self, config: IncidentsConfig) -> None:
        self.by, self.examples = listed(config.by), listed(config.examples)
        if len(self.examples) > _MOST_QUOTED:
            raise InvalidInput(f"`examples` takes at most {_MOST_QUOTED} fields, such as an id.")
        self.joins_siblings = True  # or leaves that to problems, which know the call graph
        self.service_fields = set[str]()  # by which problems want a scope broken down
        self.direction, self.quantile = config.direction, config.quantile
        self.side = {"up": 1, "down": -1, "both": 0}[config.direction]
        self.bucket = read_span("bucket", config.bucket)
        if self.bucket < SECOND:
            raise InvalidInput(f"`bucket` must be at least 1s, but it is {config.bucket!r}.")
        self.false_alarm_every = read_span("false_alarm_every", config.false_alarm_every)
        self.new_normal_after = max(
            read_span("new_normal_after", config.new_normal_after),
            _FEWEST_BUCKETS_TO_NEW_NORMAL * self.bucket,
        )
        self.min_change, self.min_change_is_relative = _read_number("min_change", config.min_change)
        if self.min_change < 0:
            raise InvalidInput(f"`min_change` cannot be negative, but it is {config.min_change!r}.")
        self.limit = _read_limit(config.limit, self.bucket) if config.limit else None
        try:
            self.timezone = ZoneInfo(config.timezone)
        except (ZoneInfoNotFoundError, ValueError, OSError):
            raise InvalidInput(
                f"There is no time zone {config.timezone!r}. Give a name such as Europe/Berlin."
            ) from None
        spans = [_read_days(each) for each in config.unusual_days]
        self.calendar = Calendar(self.bucket, self.timezone, listed(config.holidays), spans)


def listed(given: str | list[str]) -> list[str]:
    """A config may give one name in place of a list."""
    return list(dict.fromkeys([given] if isinstance(given, str) else given))


def _read_number(name: str, given: float | str) -> tuple[float, bool]:
    """Its value, and whether it is a percentage."""
    text = str(given).strip()
    try:
        size = float(text.removesuffix("%"))
    except ValueError:
        size = math.nan
    if not math.isfinite(size):
        raise InvalidInput(
            f"`{name}` must be a number or a percentage such as 30%, but it is {given!r}."
        )
    return (size / 100, True) if text.endswith("%") else (size, False)


def _read_limit(given: LimitConfig, bucket: int) -> Limit:
    sides = [(value, side) for value, side in ((given.above, 1), (given.below, -1))]
    sides = [each for each in sides if each[0] is not None]
    if len(sides) != 1:
        raise InvalidInput("`limit` needs either `above` or `below`, as in {above: 5%, for: 5m}.")
    [(value, side)] = sides
    span = bucket if given.span is None else read_span("for", given.span)
    return Limit(_read_number("limit", value or 0)[0], side, max(-(-span // bucket), 1))


def _read_days(given: Any) -> tuple[date, date]:
    """The first and the last."""
    is_span = isinstance(given, dict) and set(given) == {"from", "until"}
    ends = (given["from"], given["until"]) if is_span else (given, given)
    try:
        first, last = (date.fromisoformat(str(each)) for each in ends)
    except ValueError:
        raise InvalidInput(
            "Each of `unusual_days` must be a date such as 2026-11-27, or"
            f" {{from: 2026-12-24, until: 2026-12-28}}, but one is {given!r}."
        ) from None
    if last < first:
        raise InvalidInput(f"In `unusual_days`, {last} is before {first}. Swap them.")
    return first, last
