"""The `incidents` section of a monitor."""

import math
from typing import Annotated, Any, Literal
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

import msgspec

from shiftwatch.internal import InvalidInput
from shiftwatch_agents.engine.columns.times import SECOND, read_span

_FEWEST_BUCKETS_TO_NEW_NORMAL = 24


class IncidentsConfig(msgspec.Struct, frozen=True, forbid_unknown_fields=True, kw_only=True):
    """The section as it is written; docs/config.md describes it."""

    by: str | list[Annotated[str, msgspec.Meta(min_length=1)]] = []
    bucket: Any = "1m"
    false_alarm_every: Any = "30d"
    direction: Literal["up", "down", "both"] = "both"
    min_change: float | str = 0
    timezone: str = "UTC"
    new_normal_after: Any = "1d"
    quantile: Annotated[float, msgspec.Meta(gt=0, lt=1)] | None = None


class IncidentSettings:
    """The section, checked. Spans are in microseconds."""

    def __init__(self, config: IncidentsConfig) -> None:
        self.by = list(dict.fromkeys([config.by] if isinstance(config.by, str) else config.by))
        self.direction, self.quantile = config.direction, config.quantile
        self.bucket = read_span("bucket", config.bucket)
        if self.bucket < SECOND:
            raise InvalidInput(f"`bucket` must be at least 1s, but it is {config.bucket!r}.")
        self.false_alarm_every = read_span("false_alarm_every", config.false_alarm_every)
        self.new_normal_after = max(
            read_span("new_normal_after", config.new_normal_after),
            _FEWEST_BUCKETS_TO_NEW_NORMAL * self.bucket,
        )
        self.min_change, self.min_change_is_relative = _read_min_change(config.min_change)
        try:
            self.timezone = ZoneInfo(config.timezone)
        except (ZoneInfoNotFoundError, ValueError, OSError):
            raise InvalidInput(
                f"There is no time zone {config.timezone!r}. Give a name such as Europe/Berlin."
            ) from None


def _read_min_change(given: float | str) -> tuple[float, bool]:
    text = str(given).strip()
    try:
        size = float(text.removesuffix("%"))
    except ValueError:
        size = math.nan
    if not 0 <= size < math.inf:
        raise InvalidInput(
            f"`min_change` must be a number or a percentage such as 30%, but it is {given!r}."
        )
    return (size / 100, True) if text.endswith("%") else (size, False)
