"""A monitor: what to read from each record, and how to track it."""

import hashlib
from pathlib import Path
from typing import Annotated, Any

import msgspec

from shiftwatch.internal import InvalidInput, make_method
from shiftwatch_agents.engine.classifier import TextConfig, load_classifier
from shiftwatch_agents.engine.columns.conditions import Condition, Scalar, as_condition
from shiftwatch_agents.engine.columns.json_fields import WHOLE_VALUE
from shiftwatch_agents.engine.columns.times import read_span
from shiftwatch_agents.engine.kinds import ValueSource, kind_named

Field = Annotated[str, msgspec.Meta(min_length=1)]
FINGERPRINT_SIZE = 8


class MonitorConfig(msgspec.Struct, frozen=True, forbid_unknown_fields=True, kw_only=True):
    """One entry under `monitors`, as docs/config.md describes it."""

    topic: str = ""
    kind: str
    value: Field | None = None
    match: Condition | Scalar | list[Scalar] | None = None
    text: TextConfig | None = None
    where: dict[Field, Condition | Scalar | list[Scalar]] = {}
    key: Field | list[Field] | None = None
    time: Field | None = None
    method: str = "auto"
    options: dict[str, Any] = {}
    warnings: bool = False
    silence: bool = False
    expire_after: Any = None
    max_keys: Annotated[int, msgspec.Meta(ge=1, le=500_000_000)] = 2_000_000


class Monitor:
    """A validated config, with its method and spans resolved."""

    def __init__(self, name: str, config: MonitorConfig, folder: Path = Path()) -> None:
        self.name, self.config, self.kind = name, config, kind_named(config.kind)
        options = dict(config.options)
        self.budget_span: int | None = None
        if isinstance(options.get("false_alarm_every"), str):
            self.budget_span = read_span("false_alarm_every", options["false_alarm_every"])
            options["false_alarm_every"] = 1_000_000  # replaced before each event
        self.method = make_method(config.kind, config.method, options)
        if config.match is not None and not self.kind.takes_match:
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
        self.value_source = ValueSource(self.value_field, self.match, self.classifier, self.method)
        self.expire_after: int | None = None
        if config.expire_after is not None:
            self.expire_after = read_span("expire_after", config.expire_after)

    @property
    def fields(self) -> list[str]:
        """All that it reads of a record."""
        time = [self.config.time] if self.config.time else []
        return list(dict.fromkeys([self.value_field, *(self.key_fields or []), *time, *self.where]))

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

    @property
    def events_fingerprint(self) -> bytes:
        """Changes when the same record would become another event."""
        classifier = self.classifier and self.classifier.fingerprint
        return _digest(
            self.kind.name, self.value_field, self.match, self.where, self.key_fields, classifier
        )

    @property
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


def _digest(*parts: object) -> bytes:
    return hashlib.sha256(msgspec.json.encode(parts, order="sorted")).digest()[:FINGERPRINT_SIZE]
