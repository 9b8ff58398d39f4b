"""`shiftwatch tail`: problems, incidents or changes on a terminal, and to a webhook."""

import asyncio
import logging
import re
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, get_args

import click

from shiftwatch.internal import ShiftwatchError, suggestion
from shiftwatch_agents.commands.cli.stopping import stop_as_on_ctrl_c
from shiftwatch_agents.config import Config, load_config
from shiftwatch_agents.engine.columns.times import SECOND, read_span
from shiftwatch_agents.engine.incidents.records import Severity
from shiftwatch_agents.engine.printable import json_line
from shiftwatch_agents.engine.problems.records import Record
from shiftwatch_agents.engine.tracking.outputs import ChangeRecord
from shiftwatch_agents.notify import terminal
from shiftwatch_agents.notify.change_sender import ChangeSender
from shiftwatch_agents.notify.forms import FORMS
from shiftwatch_agents.notify.incident_forms import INCIDENT_FORMS, PAGERDUTY_ADDRESS
from shiftwatch_agents.notify.incident_sender import IncidentSender
from shiftwatch_agents.notify.reader import open_incidents, open_problems, open_reader
from shiftwatch_agents.notify.records import monitors_of, noun_of
from shiftwatch_agents.notify.secrets import read_address, read_routing_key
from shiftwatch_agents.notify.webhook import Webhook

log = logging.getLogger(__name__)

_LAST_SHOWN = 10


@dataclass(frozen=True)
class _Flags:
    incidents: bool
    problems: bool
    as_json: bool
    monitors: tuple[str, ...]
    severity: Severity | None
    labels: tuple[str, ...]
    from_start: bool
    stops_at_end: bool
    webhook_env: str | None
    webhook_file: str | None
    form: str | None
    routing_key_env: str | None
    routing_key_file: str | None
    name: str | None
    gather: str | None

    @property
    def has_address(self) -> bool:
        return self.webhook_env is not None or self.webhook_file is not None

    @property
    def is_pagerduty(self) -> bool:
        return self.form == "pagerduty"

    @property
    def is_critical_only(self) -> bool:
        return self.severity == "critical"

    @property
    def has_alerts(self) -> bool:
        """Whether its records open and resolve, which changes do not."""
        return self.incidents or self.problems

    def wants(self, record: Record) -> bool:
        """Of several values for one label, any will do."""
        is_named = not self.monitors or any(name in self.monitors for name in monitors_of(record))
        met = {name for name, value in record.labels.items() if f"{name}={value}" in self.labels}
        has_labels = all(label.partition("=")[0] in met for label in self.labels)
        is_severe = record.severity == "critical" or not self.is_critical_only
        return is_named and has_labels and is_severe


@click.command("tail")
@click.argument("path", metavar="CONFIG", type=click.Path(path_type=Path))
@click.option("--incidents", is_flag=True, help="Follow incidents in place of changes.")
@click.option("--problems", is_flag=True, help="Follow problems: one alert for each fault.")
@click.option("--json", "as_json", is_flag=True, help="Print records as on the topic, one a line.")
@click.option("--monitor", "monitors", multiple=True, metavar="NAME", help="Only this; repeatable.")
@click.option(
    "--severity",
    type=click.Choice(get_args(Severity)),
    help="Only those that are at least this severe, from when they are.  [default: warning]",
)
@click.option(
    "--label", "labels", multiple=True, metavar="NAME=VALUE", help="Only with this; repeatable."
)
@click.option("--from-start", is_flag=True, help="Begin with the earliest record on the topic.")
@click.option("--exit", "stops_at_end", is_flag=True, help="Stop at the topic's present end.")
@click.option("--webhook-env", metavar="VARIABLE", help="Post to the address in this variable.")
@click.option("--webhook-file", metavar="FILE", help="Post to the address in this file.")
@click.option(
    "--format",
    "form",
    type=click.Choice(list(INCIDENT_FORMS)),
    help="What to post.  [default: json]",
)
@click.option("--routing-key-env", metavar="VARIABLE", help="PagerDuty's key is in this variable.")
@click.option("--routing-key-file", metavar="FILE", help="PagerDuty's key is in this file.")
@click.option(
    "--name", metavar="NAME", help="Save the position under this name, to outlast the address."
)
@click.option(
    "--gather",
    metavar="SPAN",
    help="Post records that come this close together as one message.  [default: 2s for changes]",
)
def command(path: Path, **given: Any) -> None:
    """Print the last ten records of CONFIG's changes, incidents or problems, and each new one.

    With a webhook, post each at least once. The first start begins with new changes, or with
    what is open. Every later one resumes where the last stopped. A webhook's address and a
    routing key are secrets, so they are read from the environment or a file, and never shown.

    \b
    shiftwatch tail shop.yml --incidents
    shiftwatch tail shop.yml --problems --label team=money --format slack --webhook-env SLACK_URL
    shiftwatch tail shop.yml --problems --format pagerduty --routing-key-env PD_KEY
    """
    flags = _Flags(**given)
    _check_flags(flags)
    config = load_config(path)
    _check_monitors(flags, config)
    _check_labels(flags, config)
    tail = _Tail(config, flags)
    logging.basicConfig(level=logging.INFO, format="%(message)s")
    logging.getLogger("aiokafka").setLevel(logging.CRITICAL)  # the reader reports an outage once
    stop_as_on_ctrl_c()
    with suppress(KeyboardInterrupt):
        asyncio.run(tail.post() if flags.has_address or flags.is_pagerduty else tail.follow())


def _check_flags(flags: _Flags) -> None:
    if flags.incidents and flags.problems:
        raise click.UsageError("Give --incidents or --problems, not both.")
    for flag, given in (("--severity", flags.severity), ("--label", flags.labels)):
        if given and not flags.has_alerts:
            raise click.UsageError(f"{flag} needs --incidents or --problems: a change has none.")
    if flags.is_pagerduty and not flags.has_alerts:
        raise click.UsageError(
            "--format pagerduty needs --incidents or --problems: a change never resolves."
        )
    if not flags.is_pagerduty and (flags.routing_key_env or flags.routing_key_file):
        raise click.UsageError("A routing key is for --format pagerduty.")
    if not (flags.has_address or flags.is_pagerduty) and (flags.form or flags.name or flags.gather):
        raise click.UsageError(
            "--format, --name and --gather need --webhook-env or --webhook-file."
        )
    if flags.name is not None and not re.fullmatch(r"[A-Za-z0-9._-]{1,100}", flags.name):
        raise click.UsageError("--name takes 1 to 100 letters, digits, `.`, `_` and `-`.")


def _check_monitors(flags: _Flags, config: Config) -> None:
    """Otherwise `tail` would wait in silence for records that never come."""
    with_changes = [each.name for each in config.monitors if each.has_changes]
    known = list(dict.fromkeys([*(m.name for m in config.monitors), *config.incident_monitors]))
    for name in flags.monitors:
        if name not in known:
            raise ShiftwatchError(
                f"The config has no monitor {name!r}.{suggestion(name, known)}"
                f" It has: {', '.join(known)}."
            )
        if flags.has_alerts and name not in config.incident_monitors:
            raise ShiftwatchError(f"{name!r} has no incidents. Give it `incidents: true`.")
        if not flags.has_alerts and name not in with_changes:
            raise ShiftwatchError(f"{name!r} has incidents only. Add --incidents.")
    if flags.problems and not config.problems:
        raise ShiftwatchError("The config has no problems. Add `problems: true` to it.")
    if flags.has_alerts and not config.has_incidents:
        raise ShiftwatchError("No monitor has incidents. Give one `incidents: true`.")
    if not flags.has_alerts and not with_changes:
        raise ShiftwatchError("The config's monitors have incidents only. Add --incidents.")


def _check_labels(flags: _Flags, config: Config) -> None:
    known = sorted({f"{name}={value}" for name, value in config.labels.given})
    for label in flags.labels:
        if label not in known:
            choice = f"It has: {', '.join(known)}." if known else "Add a `labels` section."
            raise ShiftwatchError(
                f"The config sets no label {label!r}.{suggestion(label, known)} {choice}"
            )


class _Tail:
    def __init__(self, config: Config, flags: _Flags) -> None:
        self._config, self._flags = config, flags
        self._topic = config.incidents_topic if flags.incidents else config.changes_topic
        if flags.problems:
            self._topic = config.problems_topic

    async def follow(self) -> None:
        flags = self._flags
        async with self._open() as reader:
            await reader.rewind(None if flags.from_start or flags.has_alerts else _LAST_SHOWN)
            if flags.has_alerts and not flags.from_start:
                history: list[Record] = []
                while not await reader.reached_end():
                    history += filter(flags.wants, await reader.read(0.1))
                self._show(terminal.last_and_open(history, _LAST_SHOWN))
            if not flags.stops_at_end:
                log.info("Following %s. Stop with Ctrl-C.", self._topic)
            while not (flags.stops_at_end and await reader.reached_end()):
                self._show(await reader.read(0.1))

    async def post(self) -> None:
        config, flags = self._config, self._flags
        keys, address = [], PAGERDUTY_ADDRESS
        if flags.is_pagerduty:
            keys = [read_routing_key(flags.routing_key_env, flags.routing_key_file)]
        if flags.has_address:
            address = read_address(flags.webhook_env, flags.webhook_file)
        name = flags.form or "json"
        form: Any = INCIDENT_FORMS[name](config, *keys) if flags.has_alerts else FORMS[name]
        webhook = Webhook(address, form.path)
        quiet = 0.0 if flags.has_alerts else 2.0
        if flags.gather:
            quiet = read_span("--gather", flags.gather) / SECOND
        more = [*keys, "critical"] if flags.is_critical_only else keys
        more = [*more, *sorted(set(flags.labels))]
        group = f"{config.app}.delivery.{flags.name or webhook.fingerprint(flags.monitors, *more)}"
        async with self._open(group) as reader:
            sender: IncidentSender | ChangeSender
            if flags.has_alerts:
                sender = IncidentSender(
                    config, reader, webhook, form, quiet, self._show, flags.wants
                )
            else:
                sender = ChangeSender(config.app, reader, webhook, form, quiet, self._show)
            where = "from its start" if flags.from_start else "from now on"
            if await sender.start(flags.from_start):
                where = "from the saved position"
            log.info("Posting %s %s, as the group %s.", self._topic, where, group)
            await sender.run(flags.stops_at_end)

    def _open(self, group: str | None = None) -> Any:
        if self._flags.has_alerts:
            return (open_problems if self._flags.problems else open_incidents)(self._config, group)
        return open_reader(self._config, group, self._flags.monitors)

    def _show(self, records: Iterable[Any]) -> None:
        for record in filter(self._flags.wants, records) if self._flags.has_alerts else records:
            if self._flags.as_json:
                click.echo(json_line(record))
            elif isinstance(record, ChangeRecord):
                click.echo(terminal.change_line(record))
            else:
                link = self._config.web.link_to(record.id, noun_of(record))
                click.echo(terminal.incident_line(record, link))
