"""The config file: read, checked, and with its monitors ready to run."""

import logging
import re
from pathlib import Path
from typing import Any

import msgspec

from shiftwatch.internal import InvalidInput, ShiftwatchError
from shiftwatch_agents.config.mute import Mute, MuteConfig
from shiftwatch_agents.config.sections import Config, ConfigFile, WebConfig, WorkerConfig
from shiftwatch_agents.config.yaml_reader import read_yaml
from shiftwatch_agents.engine.monitor import Monitor, MonitorConfig
from shiftwatch_agents.engine.problems.labels import Labels
from shiftwatch_agents.engine.problems.settings import ProblemsConfig, ProblemSettings
from shiftwatch_agents.inputs.encoding import encoding_of

__all__ = ["Config", "WebConfig", "WorkerConfig", "load_config"]

log = logging.getLogger(__name__)

MOST_MONITORS = 1000
_LARGEST_FILE = 16 * 2**20
_KAFKA_NAME = re.compile(r"[A-Za-z0-9._-]+")
_LONGEST_NAMES = 249 - len("..repartition.changelog")  # of the app and a topic together
_MONITOR_NAME = re.compile(r"[^/\x00-\x1f\x7f]{1,200}")


def load_config(path: Path | str, *, on_kafka: bool = True) -> Config:
    """A config that is only used on files needs neither `app` nor topics."""
    path = Path(path)
    text = _read_text(path)
    try:
        given = read_yaml(text, ConfigFile)
        if not given.monitors:
            raise InvalidInput("`monitors` is empty. Add one.")
        if len(given.monitors) > MOST_MONITORS:
            raise InvalidInput(
                f"It has {len(given.monitors):,} monitors, and an app takes at most"
                f" {MOST_MONITORS:,}. Share them among several apps."
            )
        monitors = [_monitor(name, each, path.parent) for name, each in given.monitors.items()]
        mutes = [_mute(number, each, monitors) for number, each in enumerate(given.mute, 1)]
        labels, problems = Labels(given.labels, monitors), _problems(given.problems, monitors)
        if on_kafka:
            _check_kafka_names(given, [*monitors, *(problems.readers if problems else ())])
    except ShiftwatchError as error:
        is_placed = str(error).startswith(("line ", "monitor ", "mute ", "label ", "problems"))
        separator = ", " if is_placed else ": "
        raise InvalidInput(f"{path}{separator}{error}") from None
    sections = (given.kafka, given.schema_registry, given.web)
    kafka, registry, web = (_anchored(section, path.parent) for section in sections)
    return Config(given.app, kafka, registry, web, given.worker, monitors, mutes, labels, problems)


def _read_text(path: Path) -> str:
    try:
        with path.open("rb") as file:
            raw = file.read(_LARGEST_FILE + 1)
    except OSError as error:
        raise InvalidInput(f"Cannot read the config {path}: {error.strerror}.") from None
    if len(raw) > _LARGEST_FILE:
        raise InvalidInput(f"{path} is larger than 16 MiB. Is it data rather than a config?")
    encoding = encoding_of(raw)
    if not encoding.startswith("utf"):
        log.warning("%s is not UTF-8, and was read as %s. Save it as UTF-8.", path, encoding)
    return raw.decode(encoding, "replace")


def _monitor(name: str, config: MonitorConfig, folder: Path) -> Monitor:
    try:
        if not _MONITOR_NAME.fullmatch(name):
            raise InvalidInput("A name has 1 to 200 characters, and no `/`. Rename it.")
        return Monitor(name, config, folder)
    except ShiftwatchError as error:
        raise InvalidInput(f"monitor {name!r}: {error}") from None


def _mute(number: int, config: MuteConfig, monitors: list[Monitor]) -> Mute:
    try:
        return Mute(config, monitors)
    except ShiftwatchError as error:
        raise InvalidInput(f"mute {number}: {error}") from None


def _problems(config: ProblemsConfig | bool, monitors: list[Monitor]) -> ProblemSettings | None:
    if config is False:
        return None
    try:
        return ProblemSettings(ProblemsConfig() if config is True else config, monitors)
    except ShiftwatchError as error:
        raise InvalidInput(f"problems: {error}") from None


def _check_kafka_names(given: ConfigFile, readers: list[Monitor]) -> None:
    rule = "Kafka allows only letters, digits, `.`, `_` and `-` in a name."
    if not given.app:
        raise InvalidInput("`app` is missing. It names the consumer group and the output topics.")
    if not _KAFKA_NAME.fullmatch(given.app):
        raise InvalidInput(f"`app` is {given.app!r}. {rule}")
    for each in readers:
        topic = each.config.topic
        place = f"monitor {each.name!r}" if each.name in given.monitors else each.name
        if not topic:
            raise InvalidInput(f"{place}: `topic` is missing. Name the one to read.")
        if not _KAFKA_NAME.fullmatch(topic):
            raise InvalidInput(f"{place}: `topic` is {topic!r}. {rule}")
        if len(given.app) + len(topic) > _LONGEST_NAMES:
            raise InvalidInput(
                f"{place}: `app` and `topic` together have more than {_LONGEST_NAMES}"
                " characters, too many for the changelog's name. Shorten `app`."
            )
        if topic == f"{given.app}.rejected":
            raise InvalidInput(
                f"{place}: It would feed on its own rejects. Watch them from another app."
            )


def _anchored(section: Any, folder: Path) -> Any:
    """The section with its `..._file` paths counted from the config's folder."""
    if not isinstance(section, msgspec.Struct):
        return section
    changed = {}
    for name, value in msgspec.structs.asdict(section).items():
        is_path = name.endswith("_file") and value
        changed[name] = (
            str(folder / Path(value).expanduser()) if is_path else _anchored(value, folder)
        )
    return msgspec.structs.replace(section, **changed)
