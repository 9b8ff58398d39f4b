"""A monitor: what to read from each record, and how to track it."""

import hashlib
from functools import cached_property
from pathlib import Path
from typing import Annotated, Any, Literal

import msgspec

from shiftwatch.internal import InvalidInput, make_method
from shiftwatch_agents.engine.classifier import TextConfig, load_classifier
from shiftwatch_agents.engine.columns.conditions import Condition, Scalar, as_condition
from shiftwatch_agents.engine.columns.json_fields import WHOLE_VALUE
from shiftwatch_agents.engine.columns.point_reading import PointReading
from shiftwatch_agents.engine.columns.times import SECOND, read_span
from shiftwatch_agents.engine.columns.unpacking import OTLP_METRICS, Unpacking
from shiftwatch_agents.engine.columns.written_numbers import MARKS, NumberStyle, checked_unit
from shiftwatch_agents.engine.columns.written_times import (
    TimeStyle,
    checked_time_format,
    zone_named,
)
from shiftwatch_agents.engine.incidents.settings import IncidentsConfig, IncidentSettings
from shiftwatch_agents.engine.kinds import LEVEL, Kind, ValueSource, kind_named

Field = Annotated[str, msgspec.Meta(min_length=1)]
FINGERPRINT_SIZE = 8
DEFAULT_MAX_WAIT = 600 * SECOND


class MonitorConfig(msgspec.Struct, frozen=True, forbid_unknown_fields=True, kw_only=True):
    """One entry under `monitors`, as docs/reference/config.md describes it."""

    topic: str = ""
    kind: str
    value: Field | None = None
    match: Condition | Scalar | list[Scalar] | None = None
    out_of: Field | None = None
    counter: bool = False
    text: TextConfig | None = None
    where: dict[Field, Condition | Scalar | list[Scalar]] = {}
    key: Field | list[Field] | None = None
    time: Field | None = None
    time_format: str | None = None
    timezone: str | None = None
    unit: str | None = None
    decimal: Literal["point", "comma"] | None = None
    format: str | None = None
    each: Field | None = None
    pattern: str | None = None
    line: Field | None = None
    method: str = "auto"
    options: dict[str, Any] = {}
    incidents: IncidentsConfig | bool = False
    warnings: bool = False
    silence: bool = False
    expire_after: Any = None
    max_keys: Annotated[int, msgspec.Meta(ge=1, le=500_000_000)] = 2_000_000


class Monitor:
    """A validated config, with its method and spans resolved."""

    def __init__(self, name: str, config: MonitorConfig, folder: Path = Path()) -> None:
        if config.format == OTLP_METRICS and not config.time:
            config = msgspec.structs.replace(config, time="time")
        self.name, self.config, self.kind = name, config, kind_named(config.kind)
        options = dict(config.options)
        self.budget_span: int | None = None
        if isinstance(budget := options.get("false_alarm_every"), str):
            try:
                options["false_alarm_every"] = float(budget)  # templates quote their numbers
            except ValueError:
                self.budget_span = read_span("false_alarm_every", budget.strip())
                options["false_alarm_every"] = 1_000_000  # replaced before each event
        self.incidents = _incident_settings(config, self.kind)
        wait = getattr(config.incidents, "max_wait", None)
        self.max_wait = None if wait is None else read_span("max_wait", wait)
        self.point_reading = _point_reading(config, self.kind, self.incidents)
        self.is_weighed = bool(self.point_reading and self.point_reading.is_weighed)
        # Running totals are told apart only by bucket, so they too have incidents only.
        self.has_changes = self.kind.has_changes and not (config.counter or self.is_weighed)
        _check_counts(config, self.kind, self.has_changes)
        if self.quoted and (config.counter or self.is_weighed):
            raise InvalidInput("`examples` quotes single events, but this monitor reads totals.")
        if self.has_changes:
            self.method = make_method(config.kind, config.method, options, bool(config.out_of))
        else:
            self.method = make_method(LEVEL.name, "mean", {})  # only its range of values counts
        if config.match is not None and not self.kind.counts_yeses:
            raise InvalidInput(f"`match` is for a rate. To filter a {config.kind}, use `where`.")
        if config.text is not None and not self.kind.has_categories:
            raise InvalidInput("`text` turns text into categories, so it needs `kind: mix`.")
        try:
            self.match = None if config.match is None else as_condition(config.match)
            self.where = {field: as_condition(given) for field, given in config.where.items()}
        except ValueError as error:
            raise InvalidInput(f"{error}.") from None
        self.value_field = config.value or WHOLE_VALUE
        self.key_fields = [config.key] if isinstance(config.key, str) else config.key
        self.classifier = load_classifier(config.text, folder) if config.text else None
        self.value_source = ValueSource(
            self.value_field, self.match, self.classifier, self.method, config.out_of
        )
        self.unpacking = Unpacking(
            config.format, config.each, config.pattern, config.line
        ).checked()
        self.number_style = NumberStyle(MARKS.get(config.decimal or ""), checked_unit(config.unit))
        self.time_style = TimeStyle.of(
            None if config.time_format is None else checked_time_format(config.time_format),
            None if config.timezone is None else zone_named(config.timezone),
        )
        self.expire_after: int | None = None
        if config.expire_after is not None:
            self.expire_after = read_span("expire_after", config.expire_after)

    @property
    def fields(self) -> list[str]:
        """All that it reads of a record."""
        time = [self.config.time] if self.config.time else []
        value = [self.value_field] if self.value_field or self.kind.needs_value else []
        value += [self.config.out_of] if self.config.out_of else []
        value += [] if self.event_field is None else [self.event_field]
        others = [*(self.key_fields or []), *time, *self.where, *self.by, *self.quoted]
        return list(dict.fromkeys([*value, *others]))

    @property
    def conditions(self) -> list[tuple[str, Condition]]:
        """Each with its field."""
        return [*([(self.value_field, self.match)] if self.match else []), *self.where.items()]

    @property
    def numeric_fields(self) -> list[str]:
        """Those that it reads as numbers."""
        has_number = not (self.kind.has_categories or self.match)
        found = (
            [self.value_field] if has_number and (self.value_field or self.kind.needs_value) else []
        )
        found += [self.config.out_of] if self.config.out_of else []
        return [*found, *(field for field, condition in self.conditions if condition.is_numeric)]

    @property
    def event_field(self) -> str | None:
        """What must be there for an event, where even a monitor without `value` has to look."""
        if self.unpacking.each:
            return self.unpacking.each
        counts_only = not (self.value_field or self.kind.needs_value)
        return WHOLE_VALUE if self.unpacking.is_used and counts_only else None

    @property
    def by(self) -> list[str]:
        """The fields that an incident's scope may name, besides the key's."""
        return self.incidents.by if self.incidents else []

    @property
    def quoted(self) -> list[str]:
        """The fields of an incident's examples."""
        return self.incidents.examples if self.incidents else []

    @property
    def watches_clock(self) -> bool:
        """Whether things happen to a key between its events."""
        return self.config.silence or self.expire_after is not None

    @property
    def needs_time(self) -> bool:
        """Whether it cannot work on events that have no time."""
        return self.watches_clock or self.budget_span is not None

    @property
    def is_merged(self) -> bool:
        """Whether a worker must bring its events, or the time, together from all partitions."""
        return self.key_fields is not None or self.watches_clock

    @cached_property
    def events_fingerprint(self) -> bytes:
        """Changes when the same record would become another event."""
        config = self.config
        counts = [config.out_of, config.counter] if config.out_of or config.counter else []
        settings = self.unpacking._asdict() | self.number_style._asdict()
        reading = {name: given for name, given in settings.items() if given}
        classifier = self.classifier and self.classifier.fingerprint
        return _digest(
            self.kind.name,
            self.value_field,
            self.match,
            self.where,
            self.key_fields,
            classifier,
            *counts,
            *([reading] if reading else []),
        )

    @cached_property
    def fingerprint(self) -> bytes:
        """Changes when saved trackers would mean something else."""
        method = self.method
        # Only what the config says counts: a later version may have more options.
        given = self.config.options.keys() - method.reporting_options
        options = {
            name: method.chosen[name]
            for name in given
            if method.chosen[name] != method.options[name].default
        }
        return _digest(self.events_fingerprint, method.name, options)


def _incident_settings(config: MonitorConfig, kind: Kind) -> IncidentSettings | None:
    if isinstance(config.incidents, IncidentsConfig):
        if config.incidents.quantile is not None and not kind.takes_quantile:
            raise InvalidInput(f"`quantile` is for a level, not a {kind.name}. Remove it.")
        settings = IncidentSettings(config.incidents)
        if settings.limit and kind.has_categories:
            raise InvalidInput("A mix has no one value for a `limit`. Use a rate with `match`.")
        if settings.limit and kind.is_share and not 0 <= settings.limit.value <= 1:
            raise InvalidInput("A rate's `limit` is between 0 and 1, or a percentage such as 5%.")
        return settings
    is_implied = config.counter or not kind.has_changes
    return IncidentSettings(IncidentsConfig()) if config.incidents or is_implied else None


def _point_reading(
    config: MonitorConfig, kind: Kind, incidents: IncidentSettings | None
) -> PointReading | None:
    if config.format != OTLP_METRICS:
        return None
    if config.out_of or (kind.is_total and config.value not in (None, "value", "count", "sum")):
        raise InvalidInput(
            f"In {OTLP_METRICS}, a volume takes `value: value`, `count` or `sum`, and a rate takes"
            " `match` on an attribute in place of `out_of`."
        )
    has_quantile = bool(incidents and incidents.quantile)
    return PointReading(
        field=config.value or "",
        is_total=kind.is_total,
        is_share=kind.is_share,
        is_weighed=bool(incidents) and (has_quantile or not kind.takes_quantile),
        has_quantile=has_quantile or "quantile" in config.options,
        is_counter=config.counter,
        unit=config.unit,
    )


def _check_counts(config: MonitorConfig, kind: Kind, has_changes: bool) -> None:
    if config.out_of and not (kind.counts_yeses and config.value and config.match is None):
        raise InvalidInput(
            "`out_of` is for a rate whose `value` is a count. It takes `value`, and no `match`."
        )
    if config.counter and not (
        kind.takes_counter and config.value and (config.out_of or not kind.counts_yeses)
    ):
        raise InvalidInput(
            "`counter` says that `value` is a running total. It is for a volume with `value`,"
            " or a rate with `out_of`."
        )
    for name in () if has_changes else ("options", "warnings", "silence", "expire_after"):
        if getattr(config, name):
            raise InvalidInput(f"`{name}` is for changes, but this monitor has incidents only.")
    if not has_changes and config.method != "auto":
        raise InvalidInput("`method` is for changes, but this monitor has incidents only.")


def _digest(*parts: object) -> bytes:
    return hashlib.sha256(msgspec.json.encode(parts, order="sorted")).digest()[:FINGERPRINT_SIZE]
