"""The config's own sections, as docs/reference/config.md describes them."""

import ipaddress
import re
from dataclasses import dataclass, field
from typing import Annotated
from urllib.parse import quote

import msgspec

from shiftwatch_agents.config.mute import Mute, MuteConfig
from shiftwatch_agents.config.worker_section import WorkerConfig
from shiftwatch_agents.engine.incidents.records import IncidentRecord
from shiftwatch_agents.engine.monitor import Monitor, MonitorConfig
from shiftwatch_agents.engine.problems.labels import LabelConfig, Labels
from shiftwatch_agents.engine.problems.records import ProblemRecord
from shiftwatch_agents.engine.problems.settings import ProblemsConfig, ProblemSettings
from shiftwatch_agents.inputs.formats import RegistryConfig
from shiftwatch_agents.kafka.connection import KafkaConfig
from shiftwatch_agents.kafka.security import read_secret, require_one_source

_PUBLIC_URL = re.compile(r"https?://[\w.:\[\]-]+(/[\w.~%/-]*)?")


class WebConfig(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    host: Annotated[str, msgspec.Meta(min_length=1)] = "127.0.0.1"
    port: Annotated[int, msgspec.Meta(ge=0, le=65535)] = 6066
    advertise: str | None = None  # the URL by which other workers reach this one
    token_env: str | None = None
    token_file: str | None = None
    public_url: str | None = None  # the URL at which people open the page

    def __post_init__(self) -> None:
        if self.token_env or self.token_file:
            require_one_source("token", self.token_env, self.token_file)
        if self.advertise and not re.fullmatch(r"https?://[^/@\s]+/?", self.advertise):
            raise ValueError("`advertise` must be a URL without a path, such as http://host:6066")
        if self.public_url and not _PUBLIC_URL.fullmatch(self.public_url):
            raise ValueError(
                "`public_url` must be a URL without a login or a query, such as"
                " https://shiftwatch.example.org"
            )

    def link_to(self, id_: str, noun: str = "incident") -> str | None:
        """Where the page shows that incident or problem, if the config gives it an address."""
        if not (page := self.public_url or self.advertise):
            return None
        return f"{page.rstrip('/')}/#{noun}={quote(id_, safe='')}"

    def token(self) -> str | None:
        if not (self.token_env or self.token_file):
            return None
        return read_secret("web.token", self.token_env, self.token_file)


class ConfigFile(msgspec.Struct, frozen=True, forbid_unknown_fields=True, kw_only=True):
    app: str = ""
    kafka: KafkaConfig = KafkaConfig()
    schema_registry: RegistryConfig | None = None
    web: WebConfig = WebConfig()
    worker: WorkerConfig = WorkerConfig()
    monitors: dict[str, MonitorConfig]
    mute: list[MuteConfig] = []
    labels: list[LabelConfig] = []
    problems: ProblemsConfig | bool = False


@dataclass(frozen=True)
class Config:
    app: str
    kafka: KafkaConfig
    schema_registry: RegistryConfig | None
    web: WebConfig
    worker: WorkerConfig
    monitors: list[Monitor]
    mutes: list[Mute] = field(default_factory=list)
    labels: Labels = field(default_factory=Labels)
    problems: ProblemSettings | None = None

    def is_muted(self, record: IncidentRecord | ProblemRecord, time: float) -> bool:
        """A problem is muted when all of its incidents are."""
        parts = record.affected if isinstance(record, ProblemRecord) else [record]
        return all(any(mute.covers(each, time) for mute in self.mutes) for each in parts)

    def sums_topic(self, source: str) -> str:
        return f"{self.app}.{source}.sums"

    @property
    def has_incidents(self) -> bool:
        return any(monitor.incidents for monitor in self.monitors)

    @property
    def incident_monitors(self) -> list[str]:
        """The names that an incident's `monitor` can have."""
        return [monitor.name for monitor in self.monitors if monitor.incidents]

    @property
    def changes_topic(self) -> str:
        return f"{self.app}.changes"

    @property
    def estimates_topic(self) -> str:
        return f"{self.app}.estimates"

    @property
    def incidents_topic(self) -> str:
        return f"{self.app}.incidents"

    @property
    def problems_topic(self) -> str:
        return f"{self.app}.problems"

    @property
    def findings_topic(self) -> str:
        """Where incidents, calls and deploys meet."""
        return f"{self.app}.problems.findings"

    @property
    def rejected_topic(self) -> str:
        return f"{self.app}.rejected"


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host.lower().rstrip(".").rpartition(".")[2] == "localhost"
