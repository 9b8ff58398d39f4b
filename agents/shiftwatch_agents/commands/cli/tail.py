"""`shiftwatch tail`: the changes on a terminal, and to a webhook."""

import asyncio
import json
import logging
import re
from collections.abc import Callable, Iterable
from contextlib import suppress
from pathlib import Path

import click
import msgspec

from shiftwatch.internal import ShiftwatchError, suggestion
from shiftwatch_agents.commands.cli.stopping import stop_as_on_ctrl_c
from shiftwatch_agents.config import Config, load_config
from shiftwatch_agents.engine.columns.times import SECOND, read_span
from shiftwatch_agents.engine.printable import printable
from shiftwatch_agents.engine.tracking.outputs import ChangeRecord
from shiftwatch_agents.notify.forms import FORMS
from shiftwatch_agents.notify.reader import open_reader
from shiftwatch_agents.notify.webhook import Webhook, read_address
from shiftwatch_agents.notify.webhook_sender import deliver

log = logging.getLogger(__name__)

_LAST_SHOWN = 10
Show = Callable[[Iterable[ChangeRecord]], None]


@click.command("tail")
@click.argument("path", metavar="CONFIG", type=click.Path(path_type=Path))
@click.option("--json", "as_json", is_flag=True, help="Print records as on the topic, one a line.")
@click.option("--monitor", "monitors", multiple=True, metavar="NAME", help="Only this; repeatable.")
@click.option("--from-start", is_flag=True, help="Begin with the earliest change on the topic.")
@click.option("--exit", "stops_at_end", is_flag=True, help="Stop at the topic's present end.")
@click.option("--webhook-env", metavar="VARIABLE", help="Post to the address in this variable.")
@click.option("--webhook-file", metavar="FILE", help="Post to the address in this file.")
@click.option(
    "--format", "form", type=click.Choice(list(FORMS)), help="What to post.  [default: json]"
)
@click.option(
    "--name", metavar="NAME", help="Save the position under this name, to outlast the address."
)
@click.option(
    "--gather",
    metavar="SPAN",
    help="Changes that come this close together are posted as one digest.  [default: 2s]",
)
def command(
    path: Path,
    as_json: bool,
    monitors: tuple[str, ...],
    from_start: bool,
    stops_at_end: bool,
    webhook_env: str | None,
    webhook_file: str | None,
    form: str | None,
    name: str | None,
    gather: str | None,
) -> None:
    """Print the last ten changes of CONFIG's app, and then each new one.

    With a webhook, post each change at least once. The first start begins with new changes, and
    every later one resumes where the last stopped. A webhook's address is a secret, so it is read
    from the environment or a file, and never shown.
    """
    posts = webhook_env is not None or webhook_file is not None
    if not posts and (form or name or gather):
        raise click.UsageError(
            "--format, --name and --gather need --webhook-env or --webhook-file."
        )
    if name is not None and not re.fullmatch(r"[A-Za-z0-9._-]{1,100}", name):
        raise click.UsageError("--name takes 1 to 100 letters, digits, `.`, `_` and `-`.")
    config = load_config(path)
    _require_known(monitors, config)
    show = _print_json if as_json else _print_sentences
    if posts:
        webhook = Webhook(
            read_address(webhook_env, webhook_file), FORMS[form or "json"], config.app
        )
        quiet = read_span("--gather", gather or "2s") / SECOND
        group = f"{config.app}.delivery.{name or webhook.fingerprint(monitors)}"
        job = _post(config, monitors, from_start, stops_at_end, show, webhook, group, quiet)
    else:
        job = _follow(config, monitors, from_start, stops_at_end, show)
    logging.basicConfig(level=logging.INFO, format="%(message)s")
    logging.getLogger("aiokafka").setLevel(logging.CRITICAL)  # the reader reports an outage once
    stop_as_on_ctrl_c()
    with suppress(KeyboardInterrupt):
        asyncio.run(job)


def _require_known(monitors: Iterable[str], config: Config) -> None:
    known = [monitor.name for monitor in config.monitors]
    for name in monitors:
        if name not in known:
            raise ShiftwatchError(
                f"The config has no monitor {name!r}.{suggestion(name, known)}"
                f" It has: {', '.join(known)}."
            )


async def _follow(
    config: Config, monitors: tuple[str, ...], from_start: bool, stops_at_end: bool, show: Show
) -> None:
    async with open_reader(config, monitors=monitors) as reader:
        await reader.rewind(None if from_start else _LAST_SHOWN)
        if not stops_at_end:
            log.info("Following %s. Stop with Ctrl-C.", config.changes_topic)
        while not (stops_at_end and await reader.reached_end()):
            show(await reader.read(0.1))


async def _post(
    config: Config,
    monitors: tuple[str, ...],
    from_start: bool,
    stops_at_end: bool,
    show: Show,
    webhook: Webhook,
    group: str,
    quiet: float,
) -> None:
    async with open_reader(config, group, monitors) as reader:
        if await reader.resume():
            where = "from the saved position"
        else:
            where = "from its start" if from_start else "from now on"
            if from_start:
                await reader.rewind(None)
            await reader.save_position()
        log.info("Posting %s %s, as the group %s.", config.changes_topic, where, group)
        await deliver(reader, webhook, quiet, stops_at_end, show)


def _print_sentences(changes: Iterable[ChangeRecord]) -> None:
    for change in changes:
        detected = (change.detected_at or "")[:19].replace("T", " ")
        click.echo(printable(f"{detected}  {change.summary}"))


def _print_json(changes: Iterable[ChangeRecord]) -> None:
    for change in changes:
        line = msgspec.json.encode(change).decode()
        if not line.isprintable():  # JSON leaves some of a terminal's control codes as they are
            line = "".join(c if c.isprintable() else json.dumps(c)[1:-1] for c in line)
        click.echo(line)
